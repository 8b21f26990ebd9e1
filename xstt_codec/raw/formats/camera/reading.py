"""Camera files other than DNG, unpacked by LibRaw."""

import io
from collections.abc import Iterator
from itertools import count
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

Mosaic = NDArray[np.uint16]

# Enough to reach the samples of a file that was cut within the previews before them.
_PADDING = 2**23
_NOISE = bytes(step * step % 251 for step in range(1, 2**10 + 1))  # 255 would end a JPEG.


def read(data: bytes) -> RawFrame:
    """Takes bytes, since LibRaw cannot open every file name, nor say why it failed to."""
    with parsing("camera"):
        shots, metadata = _unpack_all(data)
        metadata |= describe_exif(data)
    pattern = pattern_of(metadata.get("cfa", []))
    return RawFrame(stack_frames(shots), pattern, metadata)


def knows_header(data: bytes) -> bool:
    """LibRaw also guesses a camera from a file's size alone, which one more byte spoils."""
    try:
        _open(data + b"\0", shot=0).close()
    except rawpy.LibRawError:
        return False
    return True


@fork_safe
def _unpack_all(data: bytes) -> tuple[list[Mosaic], dict[str, Any]]:
    try:
        with _open(data, shot=0) as raw:
            first = _mosaic(raw)
            metadata = describe(raw)
        shots = [first, *_later_shots(data)]
    except rawpy.LibRawFileUnsupportedError as error:
        raise XSTTError("not a camera file that LibRaw knows, or its header is damaged") from error
    except (rawpy.LibRawIOError, rawpy.LibRawDataError) as error:
        raise XSTTError("the camera file is cut short, damaged or not a raw") from error
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise XSTTError(f"LibRaw cannot read the camera file: {cause}") from error
    if any(_reads_past_the_end(data, shot, mosaic) for shot, mosaic in enumerate(shots)):
        raise XSTTError("the camera file is cut short: its samples go on past its end")
    return shots, metadata


def _open(data: bytes, shot: int) -> rawpy.RawPy:
    raw = rawpy.RawPy()
    raw.set_unpack_params(shot_select=shot)  # `rawpy.imread` does this too late, after opening.
    raw.open_buffer(io.BytesIO(data))
    return raw


def _mosaic(raw: rawpy.RawPy) -> Mosaic:
    raw.unpack()
    if raw.raw_type != rawpy.RawType.Flat:
        raise XSTTError(
            "the raw is already demosaiced (small raw or Foveon), so it holds no mosaic"
        )
    return raw.raw_image.copy()  # A view would outlive LibRaw's memory.


def _later_shots(data: bytes) -> Iterator[Mosaic]:
    """The other exposures of a pixel-shift, dual-pixel or burst file."""
    for shot in count(1):
        try:
            with _open(data, shot) as raw:
                yield _mosaic(raw)
        except rawpy.LibRawRequestForNonexistentImageError:
            return


def _reads_past_the_end(data: bytes, shot: int, mosaic: Mosaic) -> bool:
    """Many decoders make up what a file lacks. Their result then depends on bytes added to it.

    Added bytes can also mislead LibRaw on a sound file: it finds a CRW's directory from the end,
    and picks the decoder of early Panasonics by the size. Then it fails, or its first row is wrong.
    """

    def padded_with(filler: bytes) -> Mosaic | None:
        try:
            with _open(data + filler * (_PADDING // len(filler)), shot) as raw:
                return _mosaic(raw)
        except (rawpy.LibRawError, XSTTError):
            return None

    noisy = padded_with(_NOISE)
    if noisy is not None and noisy.shape == mosaic.shape and np.array_equal(noisy[0], mosaic[0]):
        return not np.array_equal(noisy, mosaic)
    blank = padded_with(b"\0")
    if blank is None or blank.shape != mosaic.shape:
        return False
    if noisy is None:  # The decoder has tripped over the noise.
        return np.array_equal(blank[0], mosaic[0])
    return not np.array_equal(blank[0], noisy[0])
