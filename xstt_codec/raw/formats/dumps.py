"""Headerless dumps, whose layout the user gives."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.errors import XSTTError
from xstt_codec.raw.frame import RawFrame, Reading
from xstt_codec.raw.originals.placement import back_to_back
from xstt_codec.support.arrays import check_dtype


def read_dump(path: Path, shape: Sequence[int], dtype: DTypeLike) -> Reading:
    """Read a file that holds exactly one array in C order, and nothing else."""
    shape, dtype = dump_layout(shape, dtype)
    expected, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size != expected:
        raise XSTTError(
            f"the file has {size} bytes, but shape {shape} of {dtype.name} takes {expected}"
        )
    mosaic = np.fromfile(path, dtype).reshape(shape)
    return Reading(RawFrame(mosaic), partial(back_to_back, 0, dtype))


def dump_layout(shape: Sequence[int], dtype: DTypeLike) -> tuple[tuple[int, ...], np.dtype]:
    """Check the shape and dtype that a user gives for dumps."""
    if np.ndim(shape) != 1 or len(shape) < 2 or not all(_is_length(side) for side in shape):
        raise XSTTError(f"shape must be (height, width) or (frames, height, width), not {shape}")
    try:
        dtype = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise XSTTError(f"unknown dtype {dtype!r}: use a name such as uint16 or >u2") from None
    check_dtype(dtype)
    return tuple(map(int, shape)), dtype


def _is_length(side: object) -> bool:
    return isinstance(side, int | np.integer) and int(side) > 0
