"""Bounded errors: every value moves to the middle of its bin, and is then coded losslessly.

The bins depend on the options alone, and each middle lies in its own bin. So coding a decoded
array again changes nothing, and the decoder needs to know nothing about them. No value is rounded
up to a power of two from 128 on, so 12-bit data stays 12-bit.
"""

import math
from functools import lru_cache

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.noise import NoiseModel

_CEILINGS = 2 ** np.arange(7, 34)
# Bins up to this many standard deviations wide bias the mean of a flat patch by under 4% of one.
_WIDEST_BIN = 2.5


def quantise(tile: Array, bound: int | NoiseModel) -> Array:
    """Round to within `bound`: a number of counts, or a share of the noise."""
    if tile.itemsize == 4:
        return _middles(tile.astype(np.int64), bound, tile.dtype)
    return _table(bound, tile.dtype)[tile]


@lru_cache(maxsize=16)
def _table(bound: int | NoiseModel, dtype: np.dtype[np.integer]) -> Array:
    """The result for every value of a narrow type. Negative values index it from the end."""
    values = np.arange(256**dtype.itemsize).astype(dtype).astype(np.int64)
    return _middles(values, bound, dtype)


def _middles(values: Array, bound: int | NoiseModel, dtype: np.dtype[np.integer]) -> Array:
    if isinstance(bound, NoiseModel):
        starts, widths = _noise_bins(bound, dtype.itemsize * 8)
        run = np.searchsorted(starts, values, side="right") - 1
        width = widths[run]
        middles = values - (values - starts[run]) % width + width // 2
    else:
        bound = min(bound, 2**32)
        middles = values - (values + bound) % (2 * bound + 1) + bound
        ceilings = _CEILINGS[np.searchsorted(_CEILINGS, values, side="right")]
        middles = np.minimum(middles, ceilings - 1)
    result: Array = np.maximum(middles, np.iinfo(dtype).min).astype(dtype.newbyteorder("="))
    return result


@lru_cache(maxsize=16)
def _noise_bins(model: NoiseModel, bits: int) -> tuple[Array, Array]:
    """Runs of equally wide bins, as the first value and the bin width of each run.

    A bin's width is odd, so that its middle is whole, and suits its lowest, least noisy value.
    """
    starts, widths = [], []
    start = -(2**31)
    for ceiling in (0, *_CEILINGS[: bits - 6].tolist()):
        while start < ceiling:
            sigma = model._sigma(start)
            reach = min(model.sigmas * sigma, (_WIDEST_BIN * sigma - 1) / 2)
            half = max(0, min(math.floor(reach), (ceiling - start - 1) // 2))
            width = 2 * half + 1
            # Move on once the noise allows a bin that is wider, by one step or 3%.
            wider = half + 1 + half // 32
            needed = max(wider / model.sigmas, (2 * wider + 1) / _WIDEST_BIN)
            level = model.black_level + (needed * needed - model.read_noise**2) / model.gain
            bins = math.ceil((min(max(level, start + 1), ceiling) - start) / width)
            starts.append(start)
            widths.append(width)
            start += width * min(bins, (ceiling - start) // width)
    return np.array(starts), np.array(widths)
