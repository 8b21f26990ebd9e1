"""Which neighbours predict a pixel and its size, and fitting their weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xstt_codec.coders.rans.prediction import SIZE_SHIFT, SIZES, VALUE_SHIFT
from xstt_codec.kernels import fitting
from xstt_codec.kernels.taps import taps_near
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

Neighbours = list[tuple[int, int]]


def _rows_above(*reaches: int) -> Neighbours:
    return [(-up, x) for up, reach in enumerate(reaches, 1) for x in range(-reach, reach + 1)]


# The filters that predict a value: neighbours in its own plane, as (down, right), and the squared
# distance in the mosaic within which earlier planes count. Streams name one by its position here.
FILTERS = ((_rows_above(2, 1), 5), (_rows_above(3, 2, 1, 0), 10))
NARROW, WIDE = range(2)
_LEFT = [(0, -3), (0, -2), (0, -1)]
_NEAR = [(-1, -1), (-1, 0), (-1, 1), (-2, 0)]
_FURTHER = [(-1, -2), (-1, 2), (-2, -1), (-2, 1), (-1, -3), (-1, 3), (-3, -1), (-3, 1)]
_RING = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]

# A start for the first plane, which has no earlier one to show where it is busy: the mean of the
# left pixel and the one above.
ROUGH_WEIGHTS = np.array(
    [0, 0, 2 ** (VALUE_SHIFT - 1), 0, 0, 0, 0, 2 ** (VALUE_SHIFT - 1)], np.int32
)
NO_LIMITS = np.zeros(2, np.int32)
_QUIET_SIZE = 2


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
    even_size_weights: Array

    @property
    def parameter_counts(self) -> tuple[int, int, int]:
        """How many value weights, limits and size weights a stream holds for the plane."""
        return len(self.value_samples), len(NO_LIMITS), len(self.size_samples)

    def fit_values(self, field: Array, positions: Array, *, robustly: bool) -> tuple[Array, Array]:
        """The weights and the limits."""
        activity = fitting.gather(field, self.activity_samples, positions)[0]
        samples = fitting.gather(field, self.value_samples, positions)
        limits = _limits(field[self.site], samples[-1], activity)
        if robustly:
            return fitting.fit_robustly(samples, activity, VALUE_SHIFT, distrust=16), limits
        return fitting.fit(samples, activity, VALUE_SHIFT), limits

    def fit_sizes(self, field: Array, positions: Array) -> Array:
        samples = fitting.gather(field, self.size_samples, positions)
        around = samples[1:-1].sum(axis=0)
        # The pixel's own size was gathered as a group of four. An outlier counts as merely large.
        np.minimum(samples[-1] / 4, 2 * around / (len(samples) - 2) + 8, out=samples[-1])
        return fitting.fit(samples, around, SIZE_SHIFT)


def _limits(plane: Array, values: Array, activity: Array) -> Array:
    """Limits slow the decoder, so they are set only where many pixels are clipped or quiet."""
    if not len(values):
        return NO_LIMITS
    few = slice(None, None, len(values) // 500 + 1)  # NumPy keeps the GIL for so few.
    values, activity = values[few], activity[few]
    clipped = np.count_nonzero((values == values.min()) | (values == values.max())) / len(values)
    quiet = np.count_nonzero(activity < _QUIET_SIZE * len(_RING)) / len(values)
    if clipped > 0.05 or quiet > 0.35:
        return np.array([plane.min(), plane.max()], np.int32)
    return NO_LIMITS


@lru_cache(maxsize=64)
def plane_models(red: int, width: int, field_shape: tuple[int, ...]) -> tuple[PlaneModel, ...]:
    """The models of G1, G2, R and B in turn."""
    order = [site ^ red for site in CODING_ORDER]
    return tuple(_model(site, order[:at], width, field_shape) for at, site in enumerate(order))


def _model(site: int, earlier: list[int], width: int, field_shape: tuple[int, ...]) -> PlaneModel:
    def within(plane: int, neighbours: Neighbours) -> list[tuple[int, int, int]]:
        return [(plane, down, right) for down, right in neighbours]

    def offsets(taps: list[tuple[int, int, int]], group: int) -> Array:
        return fitting.offsets_of(np.reshape(taps, (-1, group, 3)), field_shape)

    above, reach = FILTERS[width]
    values = within(site, above) + taps_near(site, earlier, reach)
    # Shot noise grows with the signal, so the first group is of values.
    sizes = within(site, _NEAR) + within(SIZES + site, _NEAR + _FURTHER)
    for plane in earlier:
        nearest = [(SIZES + plane, *tap[1:]) for tap in taps_near(site, [plane], 2)]
        sizes += nearest * (4 // len(nearest))
    return PlaneModel(
        site,
        value_taps=np.array(values),
        size_taps=np.array(sizes),
        rough_taps=np.array(within(site, _NEAR)),
        value_samples=offsets(values + within(site, [*_LEFT, (0, 0)]), 1),
        size_samples=offsets(sizes + [(SIZES + site, 0, 0)] * 4, 4),
        activity_samples=offsets(within(SIZES + [site, *earlier][-1], _RING), len(_RING)),
        even_size_weights=np.array(
            [0, 0, *[2**SIZE_SHIFT // (len(sizes) - 4)] * (len(sizes) // 4 - 1)], np.int32
        ),
    )
