"""Writing a mosaic as a DNG file that photo editors open."""

import io
import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from xstt_codec import __version__
from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.dng.tags import dng_tags, integers, settings, text
from xstt_codec.raw.frame import RawFrame, parsing
from xstt_codec.support.arrays import check_dtype
from xstt_codec.support.atomic_files import atomic_write

with needs_extra("raw"):
    import tifffile
    from PIL.TiffImagePlugin import ImageFileDirectory_v2
    from tifffile import DATATYPE

SMALLEST_SIDE = 22  # LibRaw takes anything smaller for a thumbnail.
_SOFTWARE = "xstt-codec"


def write_dng(target: str | os.PathLike[str] | BinaryIO, frame: RawFrame) -> None:
    """Write one frame as an uncompressed DNG, with its levels, colours and exposure data.

    `target` is a binary file, or a path, which is replaced only once the new file is complete.
    The frame needs a Bayer `pattern`, or `cfa` in its metadata.
    """
    data = dng_bytes(frame)
    with (
        atomic_write(target)
        if isinstance(target, str | os.PathLike)
        else nullcontext(target) as file
    ):
        file.write(data)


def dng_bytes(frame: RawFrame) -> bytes:
    mosaic, known = _as_uint16(frame.mosaic), settings(frame)
    if "cfa" not in known:
        raise XSTTError("a DNG needs the sensor's colour pattern, and none is recorded: give one")
    height, width = mosaic.shape
    storage = [
        integers("NewSubfileType", DATATYPE.LONG, 0),
        integers("ImageWidth", DATATYPE.LONG, width),
        integers("ImageLength", DATATYPE.LONG, height),
        integers("BitsPerSample", DATATYPE.SHORT, 16),
        integers("Compression", DATATYPE.SHORT, tifffile.COMPRESSION.NONE),
        integers("SamplesPerPixel", DATATYPE.SHORT, 1),
        integers("PlanarConfiguration", DATATYPE.SHORT, tifffile.PLANARCONFIG.CONTIG),
        integers("RowsPerStrip", DATATYPE.LONG, height),
        integers("StripOffsets", DATATYPE.LONG, 0),  # Pillow adds the length of what it writes.
        integers("StripByteCounts", DATATYPE.LONG, mosaic.nbytes),
        text("Software", f"{_SOFTWARE} {__version__}"),
    ]
    # tifffile writes neither an Exif directory nor a monochrome raw, so Pillow packs the tags.
    directory = ImageFileDirectory_v2()
    for code, kind, value in [*storage, *dng_tags(mosaic, known)]:
        directory.tagtype[code] = kind
        directory[code] = value
    file = io.BytesIO()
    directory.save(file)
    file.write(mosaic.data)
    return file.getvalue()


def is_original_dng(path: Path) -> bool:
    """Whether this is a DNG that a camera or another program wrote, which we cannot recreate."""
    try:
        with parsing("DNG"), tifffile.TiffFile(path) as tiff:
            return tiff.pages.first.is_dng and not tiff.pages.first.software.startswith(_SOFTWARE)
    except XSTTError:
        return False


def _as_uint16(mosaic: NDArray[Any]) -> NDArray[np.uint16]:
    check_dtype(mosaic.dtype)
    if mosaic.ndim != 2 or min(mosaic.shape) < SMALLEST_SIDE:
        raise XSTTError(
            f"a DNG holds one frame of at least {SMALLEST_SIDE}x{SMALLEST_SIDE} pixels, not shape "
            f"{mosaic.shape}: use TIFF or .npy"
        )
    if not np.can_cast(mosaic.dtype, np.uint16) and (mosaic.min() < 0 or mosaic.max() > 65535):
        raise XSTTError(
            f"a DNG holds values from 0 to 65535, not {mosaic.min()} to {mosaic.max()}: "
            "use TIFF or .npy"
        )
    return np.ascontiguousarray(mosaic, "<u2")
