"""Which neighbours predict a pixel's value, and which the size of its residual."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, grid_for
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

# Offsets in the mosaic, as (down, right): nearest first, and then row by row.
_SQUARE = sorted((y * y + x * x, y, x) for y in range(-4, 5) for x in range(-4, 5))
OWN = [(2 * y, 2 * x) for _, y, x in _SQUARE if y <= 0 and x + 2 * y < 0]


class Filter(NamedTuple):
    layer: int
    own: int  # The number of taps in the own plane.
    reach: int  # The squared distance in the mosaic within which earlier planes count.

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of taps of each plane."""
        return tuple(self.own + sum(map(len, _earlier(plane, self.reach))) for plane in range(4))


NARROW, WIDE, SIZES = Filter(VALUES, 10, 5), Filter(VALUES, 22, 13), Filter(RESIDUALS, 6, 2)


class Taps(NamedTuple):
    """A filter's taps as distances in the field, with a row for each plane."""

    distances: Array
    counts: Array  # Always even.
    in_use: Array  # Whether each entry of a row is a tap.
    anchors: Array  # For each tap, the number of the first one in the same plane.


@lru_cache(maxsize=64)
def taps_for(shape: tuple[int, int, int], red: int, filter_: Filter) -> Taps:
    """For the grid of this shape."""
    grid = grid_for(*shape)
    distances, anchors = np.zeros((2, 4, filter_.counts[-1]), np.int32)
    for plane, colour in enumerate(CODING_ORDER):
        start = 0
        groups = [(plane, OWN[: filter_.own]), *enumerate(_earlier(plane, filter_.reach))]
        for other, offsets in groups:
            part = slice(start, start + len(offsets))
            between = ((other - plane) * grid.layers + filter_.layer) * grid.layer_size
            distances[plane, part] = [between + along(grid, colour ^ red, *it) for it in offsets]
            anchors[plane, part], start = start, part.stop
    counts = np.array(filter_.counts)
    return Taps(distances, counts, np.arange(counts[-1]) < counts[:, None], anchors)


def _earlier(plane: int, reach: int) -> list[list[tuple[int, int]]]:
    return [beside(CODING_ORDER[plane] ^ colour, reach) for colour in CODING_ORDER[:plane]]


def beside(step: int, reach: int) -> list[tuple[int, int]]:
    """The offsets that lead from a site to the site `site ^ step`, within a squared distance."""
    return [(y, x) for far, y, x in _SQUARE if far <= reach and 2 * (y % 2) + x % 2 == step]


def along(grid: Grid, site: int, down: int, right: int) -> int:
    """How far an offset in the mosaic leads within a layer."""
    y, x = (site >> 1) + down >> 1, (site & 1) + right >> 1
    return (x + 2 * y) * grid.stride + y
