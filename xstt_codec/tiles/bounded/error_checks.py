"""Error checks: whether decoded pixels are as close to their source as the options promise."""

import math

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.noise.model import sigma
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array, same_values

_RMSE_TOLERANCE = 1.1
_ROWS_AT_ONCE = 256


def check_errors(source: Array, decoded: Array, options: Options) -> bool:
    """Raise if `decoded` breaks the promise. Return whether it is exact."""
    if same_values(source, decoded):
        return True
    if options.lossless:
        raise XSTTError("pixels differ")
    if (fill := options.fill_value) is not None and ((source == fill) != (decoded == fill)).any():
        raise XSTTError(f"a pixel has gained or lost the fill value, {fill}")
    squares = 0.0
    wanted, got = (array.reshape(-1, source.shape[-1]) for array in (source, decoded))
    for y in range(0, len(wanted), _ROWS_AT_ONCE):
        values = wanted[y : y + _ROWS_AT_ONCE].astype(np.float64)
        errors = np.abs(values - got[y : y + _ROWS_AT_ONCE])
        if (errors > _bound(values, options)).any():
            raise XSTTError("a pixel is off by more than its bound")
        squares += float(np.square(errors).sum())
    rmse = math.sqrt(squares / source.size)
    if options.rmse and rmse > _RMSE_TOLERANCE * options.rmse:
        raise XSTTError(f"the RMSE is {rmse:.3g}, not {options.rmse:g}")
    return False


def _bound(values: Array, options: Options) -> Array | float:
    if noise := options.noise:
        return np.asarray(noise.sigmas * sigma(noise, values))
    return options.max_error or math.inf
