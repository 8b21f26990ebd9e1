"""Choosing the reader for a file, and checking that what it gave is a mosaic."""

import math
import os
import stat
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import DTypeLike

from xstt_codec.errors import XSTTError
from xstt_codec.raw import formats
from xstt_codec.raw.formats.dumps import read_dump
from xstt_codec.raw.frame import RawFrame, Reading, not_a_mosaic
from xstt_codec.support.arrays import check_dtype


def read(
    path: str | os.PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    stack: bool = False,
) -> RawFrame:
    """Read the sensor values in a camera file, TIFF, PNG, PGM, .npy file or headerless dump.

    Values are never rescaled, and the file is never altered. Threads may call this at once.

    Parameters
    ----------
    shape, dtype
        The layout of a headerless dump. Files with the suffix of a format that describes itself
        do not use them, so one call serves a mixed folder.
    stack
        Accept a file of several frames, as a mosaic of shape (..., height, width). Otherwise
        such a file is an error.

    Raises
    ------
    XSTTError
        If the file is damaged or holds no mosaic.
    OSError
        If it cannot be read.
    """
    return read_with_layout(Path(path), shape=shape, dtype=dtype, stack=stack).frame


def read_with_layout(
    path: Path,
    *,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    stack: bool = False,
) -> Reading:
    """`read`, with the means to find the samples in the file."""
    if (shape is None) != (dtype is None):
        raise XSTTError("a headerless dump needs both its shape and its dtype")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise XSTTError("not a regular file")
    if status.st_size == 0:
        raise XSTTError("the file is empty")
    if known := formats.by_suffix(path):
        reading = known.read(path)
    elif shape is not None and dtype is not None:
        reading = read_dump(path, shape, dtype)
    else:
        reading = formats.by_signature(path).read(path)
    return replace(reading, frame=_checked(reading.frame, stack))


def _checked(frame: RawFrame, stack: bool) -> RawFrame:
    mosaic = frame.mosaic
    check_dtype(mosaic.dtype)
    if mosaic.ndim > 2 and mosaic.shape[-1] in (3, 4):
        raise not_a_mosaic(f"an image of {mosaic.shape[-1]} channels")
    if mosaic.ndim == 3 and mosaic.shape[-1] == 1:
        mosaic = mosaic[..., 0]
    if mosaic.ndim < 2 or mosaic.size == 0:
        raise XSTTError(f"the file holds an array of shape {mosaic.shape}, which is no mosaic")
    if not stack:
        if (frames := math.prod(mosaic.shape[:-2])) > 1:
            raise XSTTError(
                f"the file holds {frames} frames where one is expected: "
                "`xstt compress` and `raw.read(path, stack=True)` take them all"
            )
        mosaic = mosaic.reshape(mosaic.shape[-2:])
    return replace(frame, mosaic=mosaic)
