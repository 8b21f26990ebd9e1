"""The arrays that the codec takes."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xstt_codec.errors import XSTTError

Array = NDArray[Any]
CACHE_LINE = 64


def check_dtype(dtype: DTypeLike) -> None:
    """Refuse all but integers of up to 32 bits, and floats of up to 64."""
    dtype = np.dtype(dtype)
    if dtype.kind in "iuf" and dtype.itemsize <= (8 if dtype.kind == "f" else 4):
        return
    if dtype.kind in "iu":
        advice = "pass integers of 8, 16 or 32 bits, such as array.astype('uint16') if they fit"
    elif dtype.kind == "b":
        advice = "pass array.astype('uint8')"
    else:
        advice = "pass integers of 8, 16 or 32 bits, or floats of 16, 32 or 64"
    raise XSTTError(f"{dtype} is not supported: {advice}")


def check_counts(dtype: DTypeLike, purpose: str) -> None:
    """For what has no meaning with floats."""
    check_dtype(dtype)
    if (dtype := np.dtype(dtype)).kind == "f":
        raise XSTTError(f"{purpose} needs the sensor's integer values, not {dtype.name}")


def bits_of(array: Array) -> Array:
    """A view of floats as unsigned integers. Any other array is itself."""
    return array.view(array.dtype.str.replace("f", "u")) if array.dtype.kind == "f" else array


def same_values(one: Array, other: Array) -> bool:
    """Floats must have the same bits: a NaN equals itself, and -0 is not 0."""
    if "f" in (one.dtype.kind, other.dtype.kind) and not same_type(one.dtype, other.dtype):
        return False
    return np.array_equal(bits_of(one), bits_of(other))


def same_type(one: np.dtype[Any], other: np.dtype[Any]) -> bool:
    """Whatever their byte order."""
    return one.kind == other.kind and one.itemsize == other.itemsize


def as_samples(array: ArrayLike) -> Array:
    """Return `array` as a plain array, without copying it."""
    if getattr(array, "mask", None) is not None and np.ma.is_masked(array):
        raise XSTTError("a mask cannot be stored: pass array.filled(value) or array.data")
    try:
        samples = np.asarray(array)
    except ValueError as error:
        if not isinstance(array, list | tuple):
            raise
        raise XSTTError("the frames or rows differ in shape: encode them one by one") from error
    check_dtype(samples.dtype)
    return samples


def as_declared(block: Any, dtype: np.dtype[Any]) -> Any:
    """Dask never checks a block against the array's dtype, and Zarr would wrap or round it."""
    if block.dtype == dtype:
        return block
    with np.errstate(invalid="ignore", over="ignore"):
        converted = block.astype(dtype)
    if not np.array_equal(converted, block, equal_nan=dtype.kind == "f"):
        raise XSTTError(
            f"the array is declared as {dtype}, but a block holds {block.dtype} values that do "
            "not fit it: declare the true dtype, or convert the blocks"
        )
    return converted


def grid_of(levels: object) -> Array:
    """Of one level or of rows of them. Four in a flat list are the four sites."""
    grid = np.atleast_2d(np.asarray(levels, float))
    return grid.reshape(2, 2) if grid.shape == (1, 4) else grid


def read_only(array: Array) -> Array:
    """A view that cannot be written, so that a kernel sees one type whatever the source."""
    view = array.view()
    view.setflags(write=False)
    return view


def zeros_in_no_memory(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return np.broadcast_to(np.zeros((), dtype), shape)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line, so that no vector in it straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % CACHE_LINE)
