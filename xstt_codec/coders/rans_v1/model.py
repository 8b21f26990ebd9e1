"""Which neighbours predict a pixel and its size."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xstt_codec.coders.rans_v1.prediction import SIZES
from xstt_codec.kernels.taps import taps_near
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

Neighbours = list[tuple[int, int]]


def _rows_above(*reaches: int) -> Neighbours:
    return [(-up, x) for up, reach in enumerate(reaches, 1) for x in range(-reach, reach + 1)]


# The filters that predict a value: neighbours in its own plane, as (down, right), and the squared
# distance in the mosaic within which earlier planes count. Streams name one by its position here.
FILTERS = ((_rows_above(2, 1), 5), (_rows_above(3, 2, 1, 0), 10))
_NEAR = [(-1, -1), (-1, 0), (-1, 1), (-2, 0)]
_FURTHER = [(-1, -2), (-1, 2), (-2, -1), (-2, 1), (-1, -3), (-1, 3), (-3, -1), (-3, 1)]


@dataclass(frozen=True)
class PlaneModel:
    """The taps of one plane."""

    site: int
    value_taps: Array
    size_taps: Array

    @property
    def parameter_counts(self) -> tuple[int, int, int]:
        """How many value weights, limits and size weights a stream holds for the plane."""
        return len(self.value_taps) + 4, 2, len(self.size_taps) // 4 + 1


@lru_cache(maxsize=64)
def plane_models(red: int, width: int) -> tuple[PlaneModel, ...]:
    """The models of G1, G2, R and B in turn."""
    order = [site ^ red for site in CODING_ORDER]
    return tuple(_model(site, order[:at], width) for at, site in enumerate(order))


def _model(site: int, earlier: list[int], width: int) -> PlaneModel:
    def within(plane: int, neighbours: Neighbours) -> list[tuple[int, int, int]]:
        return [(plane, down, right) for down, right in neighbours]

    above, reach = FILTERS[width]
    values = within(site, above) + taps_near(site, earlier, reach)
    # Shot noise grows with the signal, so the first group is of values.
    sizes = within(site, _NEAR) + within(SIZES + site, _NEAR + _FURTHER)
    for plane in earlier:
        nearest = [(SIZES + plane, *tap[1:]) for tap in taps_near(site, [plane], 2)]
        sizes += nearest * (4 // len(nearest))
    return PlaneModel(site, np.array(values), np.array(sizes))
