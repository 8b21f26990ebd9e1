"""Bounded errors: every value moves to the middle of its bin, and is then coded losslessly.

The bins depend on the options alone, and each middle lies in its own bin. So coding a decoded
array again changes nothing, and the decoder needs to know nothing about them.
"""

import math
from functools import lru_cache

import numpy as np

from xstt_codec.noise import NoiseModel
from xstt_codec.noise.model import sigma
from xstt_codec.support.arrays import Array

# Values are not rounded up to these, so that 12-bit data stays 12-bit.
_CEILINGS = 2 ** np.arange(7, 34)

# Three things shift the mean of a flat patch whose noise is s. These limits keep it under s / 20.
# Wide bins: by s / 200 at a width of 2s, but by s / 9 at 3s.
_WIDEST = 2
# A step from width a to width b: by (b^2 - a^2) / 30s, and steps less than 3s apart add up.
_STEEPEST, _SPACING = 1.25, 3
# A ceiling that holds n values back by d counts: by 0.4nd / s, and the other way.
_MOST_HELD_BACK = 0.1


def quantise(tile: Array, bound: int | NoiseModel, fill: int | None = None) -> Array:
    """Round to within `bound`: a number of counts, or a share of the noise.

    `fill` stays as it is. What would be rounded to it stops one count short.
    """
    is_wide = tile.itemsize == 4
    rounded = (
        _round(tile.astype(np.int64), bound, tile.dtype)
        if is_wide
        else _table(bound, tile.dtype)[tile]
    )
    if fill is not None and (wrong := (tile == fill) != (rounded == fill)).any():
        rounded[wrong] = fill + np.sign(tile[wrong].astype(np.int64) - fill)
    return rounded


@lru_cache(maxsize=16)
def _table(bound: int | NoiseModel, dtype: np.dtype[np.integer]) -> Array:
    """The result for every value of a narrow type. Negative values index it from the end."""
    return _round(np.arange(256**dtype.itemsize).astype(dtype).astype(np.int64), bound, dtype)


def _round(values: Array, bound: int | NoiseModel, dtype: np.dtype[np.integer]) -> Array:
    ceilings = _harmless_ceilings(bound) if isinstance(bound, NoiseModel) else _CEILINGS
    lowest, half = _bins(values, bound)
    ceiling = ceilings[np.searchsorted(ceilings, values, side="right")]
    limits = np.iinfo(dtype)
    middles: Array = np.minimum(lowest + half, ceiling - 1).clip(limits.min, limits.max)
    return middles.astype(dtype.newbyteorder("="))


def _bins(values: Array, bound: int | NoiseModel) -> tuple[Array, Array]:
    """The lowest value of each value's bin, and how far above it the middle lies."""
    if isinstance(bound, NoiseModel):
        starts, halves = _noise_runs(bound)
        run = np.searchsorted(starts, values, side="right") - 1
        start, half = starts[run], halves[run]
    else:
        half = np.array(min(bound, 2**32))
        start = -half
    return values - (values - start) % (2 * half + 1), half


def _harmless_ceilings(model: NoiseModel) -> Array:
    lowest, half = _bins(_CEILINGS - 1, model)
    held_back = (_CEILINGS - lowest) * (lowest + half + 1.0 - _CEILINGS)
    noise = sigma(model, lowest)
    return np.append(_CEILINGS[held_back <= _MOST_HELD_BACK * noise**2], 2**34)


@lru_cache(maxsize=16)
def _noise_runs(model: NoiseModel) -> tuple[Array, Array]:
    """Runs of equally wide bins: the first value of each run, and half its bins' width.

    A bin's width is odd, so that its middle is whole, and suits its lowest, least noisy value.
    """

    def widest_half(noise: float) -> int:
        return max(0, math.floor(min(model.sigmas * noise, (_WIDEST * noise - 1) / 2)))

    start = -(2**32)
    half = widest_half(sigma(model, start))
    runs = []
    while start < 2**32:
        runs.append((start, half))
        # Go on to where the noise allows bins that are wider, by one step or by 3%.
        width, wider = 2 * half + 1, half + 1 + half // 32
        needed = max(
            wider / model.sigmas,
            (2 * wider + 1) / _WIDEST,
            math.sqrt(((2 * wider + 1) ** 2 - width**2) / _STEEPEST),
        )
        level = model.black_level + (needed * needed * 1.001 - model.read_noise**2) / model.gain
        level = min(max(level, start + _SPACING * sigma(model, start), start + 1), 2**32)
        start += width * math.ceil((level - start) / width)
        darker = sigma(model, start - sigma(model, start) / 2)
        steepest_half = math.floor((math.sqrt(width**2 + _STEEPEST * darker**2) - 1) / 2)
        half = min(widest_half(sigma(model, start)), steepest_half)
    starts, halves = np.array(runs).T
    return starts, halves
