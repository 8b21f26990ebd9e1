"""Camera files other than DNG, unpacked by LibRaw."""

import io
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats.camera.exif import describe_exif
from xstt_codec.raw.formats.camera.metadata import describe
from xstt_codec.raw.formats.camera.openmp import fork_safe
from xstt_codec.raw.model.errors import parsing
from xstt_codec.raw.model.shapes import stack_frames
from xstt_codec.support.bayer import pattern_of

with needs_extra("raw"):
    import rawpy


def read(path: Path) -> RawFrame:
    data = path.read_bytes()  # LibRaw cannot open every file name, nor say why it failed to.
    with parsing("camera"):
        shots, metadata = _unpack_all(data)
        metadata |= describe_exif(data)
    pattern = pattern_of(metadata.get("cfa", []))
    return RawFrame(stack_frames(shots), pattern, metadata)


@fork_safe
def _unpack_all(data: bytes) -> tuple[list[NDArray[np.uint16]], dict[str, Any]]:
    try:
        with _unpack(data, shot=0) as raw:
            first = _mosaic(raw)
            metadata = describe(raw)
        return [first, *_later_shots(data)], metadata
    except rawpy.LibRawFileUnsupportedError as error:
        raise XSTTError("not a camera file that LibRaw knows, or its header is damaged") from error
    except (rawpy.LibRawIOError, rawpy.LibRawDataError) as error:
        raise XSTTError("the camera file is cut short, damaged or not a raw") from error
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise XSTTError(f"LibRaw cannot read the camera file: {cause}") from error


def _unpack(data: bytes, shot: int) -> rawpy.RawPy:
    raw = rawpy.RawPy()
    raw.set_unpack_params(shot_select=shot)  # `rawpy.imread` does this too late, after opening.
    raw.open_buffer(io.BytesIO(data))
    raw.unpack()
    return raw


def _mosaic(raw: rawpy.RawPy) -> NDArray[np.uint16]:
    if raw.raw_type != rawpy.RawType.Flat:
        raise XSTTError(
            "the raw is already demosaiced (small raw or Foveon), so it holds no mosaic"
        )
    return raw.raw_image.copy()  # A view would outlive LibRaw's memory.


def _later_shots(data: bytes) -> Iterator[NDArray[np.uint16]]:
    """The other exposures of a pixel-shift, dual-pixel or burst file."""
    for shot in count(1):
        try:
            with _unpack(data, shot) as raw:
                yield _mosaic(raw)
        except rawpy.LibRawRequestForNonexistentImageError:
            return
