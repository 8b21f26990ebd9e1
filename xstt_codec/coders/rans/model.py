"""Which neighbours predict a pixel and its size, and fitting their weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xstt_codec import fitting
from xstt_codec.arrays import Array
from xstt_codec.coders.rans.prediction import SIZE_SHIFT, SIZES, VALUE_SHIFT
from xstt_codec.transforms.lifting import taps_near
from xstt_codec.transforms.steps import CODING_ORDER

# Neighbours in a pixel's own plane, as (down, right).
_ABOVE = [
    (down, right)
    for down, reach in ((-1, 3), (-2, 2), (-3, 1), (-4, 0))
    for right in range(-reach, reach + 1)
]
_LEFT = [(0, -3), (0, -2), (0, -1)]
_NEAR = [(-1, -1), (-1, 0), (-1, 1), (-2, 0)]
_FURTHER = [(-1, -2), (-1, 2), (-2, -1), (-2, 1), (-1, -3), (-1, 3), (-3, -1), (-3, 1)]
_RING = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
# Squared distances in the mosaic within which earlier planes count.
_VALUE_REACH, _SIZE_REACH = 10, 2

# A start for the first plane, which has no earlier one to show where it is busy: the mean of the
# left pixel and the one above.
ROUGH_WEIGHTS = np.array([0, 0, 2 ** (VALUE_SHIFT - 1), 0, 0, 0, 0, 2 ** (VALUE_SHIFT - 1)], np.int32)


@dataclass(frozen=True)
class PlaneModel:
    """The taps of one plane, and the same as offsets for taking samples of a field."""

    site: int
    value_taps: Array
    size_taps: Array
    rough_taps: Array
    value_samples: Array
    size_samples: Array
    activity_samples: Array

    @property
    def weight_counts(self) -> tuple[int, int]:
        return len(self.value_samples), len(self.size_samples)

    def fit_values(self, field: Array, positions: Array) -> Array:
        activity = fitting.gather(field, self.activity_samples, positions)[0]
        samples = fitting.gather(field, self.value_samples, positions)
        return fitting.fit(samples, activity, VALUE_SHIFT)

    def fit_sizes(self, field: Array, positions: Array) -> Array:
        samples = fitting.gather(field, self.size_samples, positions)
        samples[-1] /= 4
        return fitting.fit(samples, samples[1:-1].sum(axis=0), SIZE_SHIFT)


@lru_cache(maxsize=64)
def plane_models(red: int, field_shape: tuple[int, ...]) -> tuple[PlaneModel, ...]:
    """The models of G1, G2, R and B in turn."""
    order = [site ^ red for site in CODING_ORDER]
    return tuple(_model(site, order[:at], field_shape) for at, site in enumerate(order))


def _model(site: int, earlier: list[int], field_shape: tuple[int, ...]) -> PlaneModel:
    def within(plane: int, neighbours: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
        return [(plane, down, right) for down, right in neighbours]

    def offsets(taps: list[tuple[int, int, int]], group: int) -> Array:
        return fitting.offsets_of(np.reshape(taps, (-1, group, 3)), field_shape)

    values = within(site, _ABOVE) + taps_near(site, earlier, _VALUE_REACH)
    # Shot noise grows with the signal, so the first group is of values.
    sizes = within(site, _NEAR) + within(SIZES + site, _NEAR + _FURTHER)
    for plane in earlier:
        nearest = [(SIZES + plane, *tap[1:]) for tap in taps_near(site, [plane], _SIZE_REACH)]
        sizes += nearest * (4 // len(nearest))
    return PlaneModel(
        site,
        value_taps=np.array(values),
        size_taps=np.array(sizes),
        rough_taps=np.array(within(site, _NEAR)),
        value_samples=offsets(values + within(site, [*_LEFT, (0, 0)]), 1),
        size_samples=offsets(sizes + [(SIZES + site, 0, 0)] * 4, 4),
        activity_samples=offsets(within(SIZES + [site, *earlier][-1], _RING), len(_RING)),
    )
