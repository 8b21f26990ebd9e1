"""Encoding that proves, by decoding, that the options' promise was kept."""

import math
from typing import Any

import numpy as np

from xstt_codec import decode, encode
from xstt_codec.arrays import Array
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options


def encode_and_compare(mosaic: Array, **options: Any) -> tuple[bytes, bool]:
    """Return the stream, and whether it gives back every pixel exactly."""
    stream, promise = encode(mosaic, **options), Options.parse(**options)
    decoded = decode(stream, threads=promise.threads, max_pixels=mosaic.size)
    exact = np.array_equal(mosaic, decoded)
    if not (exact or _is_close_enough(mosaic, decoded, promise)):
        raise XSTTError("the result did not decode to the promised values, so it was not saved")
    return stream, exact


def _is_close_enough(mosaic: Array, decoded: Array, promise: Options) -> bool:
    squares = 0.0
    for row in np.ndindex(mosaic.shape[:-1]):
        values = mosaic[row].astype(float)
        errors = np.abs(decoded[row] - values)
        if np.any(errors > _allowed(values, promise)):
            return False
        squares += errors @ errors
    return promise.rmse is None or squares / mosaic.size <= (1.1 * promise.rmse) ** 2


def _allowed(values: Array, promise: Options) -> Any:
    if model := promise.noise:
        light = np.clip(values - model.black_level, 0, None)
        return model.sigmas * np.sqrt(model.gain * light + model.read_noise**2)
    return math.inf if promise.transform_is_lossy else promise.max_error or 0
