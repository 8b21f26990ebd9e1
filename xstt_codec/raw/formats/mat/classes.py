"""MATLAB's classes of arrays, which both versions of its file share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xstt_codec.decoding.decoder import MAX_PIXELS
from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.stored_arrays import held_clip
from xstt_codec.raw.formats.variables import Variable
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.support.arrays import Array

HEADER_BYTES = 128
INTEGERS = tuple(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u"))
_TYPES = {"double": "f8", "single": "f4", "logical": "?", "char": "U1"}
_TYPES |= {name: name for name in INTEGERS}


class Contents(NamedTuple):
    """An array with MATLAB's axes and the file's type, and its offset or the reason for none."""

    array: Array
    place: int | NotRestorable


def variable(
    name: str, shape: tuple[int, ...], matlab_class: str, read: Callable[[], Contents]
) -> Variable:
    dtype = np.dtype(_TYPES.get(matlab_class, "O"))

    def value() -> Any:
        array = read().array
        if dtype.kind != "U":
            return _as_class(array, dtype).squeeze()
        rows = ["".join(row) for row in array.reshape(-1, array.shape[-1])] if array.size else [""]
        return rows if rows[1:] else rows[0]

    def clip() -> Clip:
        wanted = mosaic_shape(shape)
        if math.prod(shape) > MAX_PIXELS:
            raise XSTTError(f"shape {shape} is past the limit of {MAX_PIXELS} pixels")
        array, place = read()
        return held_clip(_as_class(array, dtype).reshape(wanted), place, array.dtype)

    return Variable(name, shape, dtype.kind, value, clip)


def _as_class(array: Array, dtype: np.dtype[Any]) -> Array:
    """MATLAB saves whole numbers in the narrowest type that holds them."""
    with np.errstate(all="ignore"):
        converted = array.astype(dtype, copy=False)
    if array.dtype.name != dtype.name and not np.array_equal(converted, array, equal_nan=True):
        raise XSTTError(f"the .mat file is damaged: an array of {dtype.name} has other values")
    return converted
