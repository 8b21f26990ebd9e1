"""Which neighbours predict a pixel's value, and which the size of its residual."""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import Single, constant, repeat, single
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


def _earlier(plane: int, reach: int) -> list[list[tuple[int, int]]]:
    return [beside(CODING_ORDER[plane] ^ colour, reach) for colour in CODING_ORDER[:plane]]


def beside(step: int, reach: int) -> list[tuple[int, int]]:
    """The offsets that lead from a site to the site `site ^ step`, within a squared distance."""
    return [(y, x) for far, y, x in _SQUARE if far <= reach and 2 * (y % 2) + x % 2 == step]


def along(grid: Grid, site: int, down: int, right: int) -> int:
    """How far an offset in the mosaic leads within a layer."""
    y, x = (site >> 1) + down >> 1, (site & 1) + right >> 1
    return (x + 2 * y) * grid.stride + y


NARROW, WIDE, SIZES = FILTERS = (
    Filter(VALUES, 10, 5),
    Filter(VALUES, 22, 13),
    Filter(RESIDUALS, 6, 2),
)
MOST_TAPS = WIDE.counts[-1]


class Taps(Record):
    """A filter's taps as distances in the field, with a row for each plane."""

    counts: Array = field("i4", 4)  # Always even.
    distances: Array = field("i4", 4, MOST_TAPS)
    anchors: Array = field("i4", 4, MOST_TAPS)  # The number of the first tap in the same plane.


def place_taps(taps: Taps, filter_: Single, red: int, grid: Grid) -> None:
    """For the filter with this number in `FILTERS`."""
    counts, layers = np.array([it.counts for it in FILTERS]), np.array([it.layer for it in FILTERS])
    for plane in repeat(0, 4):
        taps.counts[plane] = constant(counts)[filter_][plane]
        site = constant(np.array(CODING_ORDER))[plane] ^ red
        for tap in repeat(0, taps.counts[plane]):
            listed = constant(_listed_taps())[filter_][plane][tap]
            other, down, right, taps.anchors[plane][tap] = (single(listed[it]) for it in range(4))
            between = (other - plane) * grid.layers + constant(layers)[filter_]
            taps.distances[plane][tap] = between * grid.layer_size + along(grid, site, down, right)


def _listed_taps() -> Array:
    """By filter, plane and tap: the plane that it reads, its offset, and its anchor."""
    listed = np.zeros((len(FILTERS), 4, MOST_TAPS, 4), np.int8)
    for filter_, planes in zip(FILTERS, listed, strict=True):
        for plane, taps in enumerate(planes):
            start = 0
            groups = [(plane, OWN[: filter_.own]), *enumerate(_earlier(plane, filter_.reach))]
            for other, offsets in groups:
                taps[start : start + len(offsets)] = [(other, *it, start) for it in offsets]
                start += len(offsets)
    return listed
