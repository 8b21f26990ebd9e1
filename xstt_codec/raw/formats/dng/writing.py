"""Writing a mosaic as a DNG file that photo editors open."""

import io
import math
import os
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from xstt_codec import __version__
from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.frames import Picture, RawFrame
from xstt_codec.raw.formats.dng import development
from xstt_codec.raw.formats.dng.tags import Entry, dng_tags, integers, settings, text
from xstt_codec.raw.model.clips import Clip, as_mosaic
from xstt_codec.raw.model.errors import parsing
from xstt_codec.raw.tiff.directories import Directory, code_of, pack
from xstt_codec.raw.tiff.pages import first_page
from xstt_codec.stream.losses import history_of
from xstt_codec.support.arrays import check_counts
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.bayer import MONO_CFA
from xstt_codec.support.parallel import ordered_map

with needs_extra("raw"):
    import tifffile
    from PIL import Image
    from tifffile import DATATYPE

SMALLEST_SIDE = 22  # LibRaw takes anything smaller for a thumbnail.
_SOFTWARE = "xstt-codec"
_TILE_SIDE = 256
_PLAIN, _JPEG = tifffile.COMPRESSION.NONE, tifffile.COMPRESSION.JPEG
_SRGB = 2


def write_dng(
    target: str | os.PathLike[str] | BinaryIO, frame: Picture, *, lossless_jpeg: bool = False
) -> None:
    """Write one frame as a DNG, with a preview and every tag of its source that still holds.

    `target` is a binary file, or a path, which is replaced only once the new file is complete.
    The frame needs a Bayer `pattern`, or `cfa` in its metadata. `lossless_jpeg` compresses the
    mosaic as Adobe's converter does.
    """
    data = dng_bytes(as_mosaic(frame), lossless_jpeg=lossless_jpeg)
    with (
        atomic_write(target)
        if isinstance(target, str | os.PathLike)
        else nullcontext(target) as file
    ):
        file.write(data)


def dng_bytes(
    frame: RawFrame,
    *,
    lossless_jpeg: bool = False,
    preview: bool = True,
    threads: int | None = None,
) -> bytes:
    mosaic, known = _as_uint16(frame.mosaic), settings(frame)
    if "cfa" not in known:
        raise XSTTError(
            "a DNG needs the sensor's colour pattern, and none is recorded: give one, "
            'as with --pattern or raw.RawFrame(mosaic, "RGGB")'
        )
    if "white_level" not in known:
        known["white_level"] = full_scale(int(mosaic.max()))
    tags = dng_tags(known, mosaic.shape)  # This checks the keys, so it comes before their use.
    if known["cfa"] != MONO_CFA and "white_balance" not in known:
        known["white_balance"] = development.estimate_white_balance(mosaic, known)
        tags = dng_tags(known, mosaic.shape)
    # The mosaic is the first image, where readers of plain TIFF look.
    tags.tags.update(
        [*_image(mosaic.shape, bits=[16]), text("Software", f"{_SOFTWARE} {__version__}")]
    )
    if history := history_of(frame.lossless, frame.loss):
        earlier = tags.text("ImageHistory")
        tags.tags.update([text("ImageHistory", f"{earlier}; {history}" if earlier else history)])
    if lossless_jpeg:
        _store_jpeg_tiles(tags, mosaic, threads)
    else:
        _store_strip(
            tags, mosaic.astype(tags.order + "u2", copy=False).ravel().view("u1").data, _PLAIN
        )
    if preview:
        tags.children[code_of("SubIFDs")] = [_preview(development.thumbnail(mosaic, known))]
    return pack(tags)


def steadied(clip: Clip) -> Clip:
    """With one white level and balance for all frames. Estimates for each would flicker."""
    first = clip.mosaic(0)
    mosaic, known, shared = _as_uint16(first.mosaic), settings(first), dict[str, Any]()
    if "cfa" not in known:
        return clip
    if "white_level" not in known:
        brightest = max(int(clip.frames(batch).max()) for batch in clip.batches())
        known["white_level"] = shared["white_level"] = full_scale(brightest)
    if known["cfa"] != MONO_CFA and "white_balance" not in known:
        dng_tags(known, mosaic.shape)  # This checks the keys.
        shared["white_balance"] = development.estimate_white_balance(mosaic, known)
    return replace(clip, metadata=clip.metadata | shared)


def full_scale(brightest: int) -> int:
    """The white level of a frame that records none: the top of the bit depth in use."""
    return (1 << max(brightest.bit_length(), 8)) - 1


def _image(shape: tuple[int, ...], bits: list[int], *, is_preview: bool = False) -> list[Entry]:
    return [
        integers("NewSubfileType", DATATYPE.LONG, int(is_preview)),
        integers("ImageWidth", DATATYPE.LONG, shape[1]),
        integers("ImageLength", DATATYPE.LONG, shape[0]),
        integers("BitsPerSample", DATATYPE.SHORT, bits),
        integers("SamplesPerPixel", DATATYPE.SHORT, len(bits)),
        integers("PlanarConfiguration", DATATYPE.SHORT, tifffile.PLANARCONFIG.CONTIG),
    ]


def _store_strip(image: Directory, data: bytes | memoryview, compression: int) -> None:
    image.pixels = [data]
    image.tags[code_of("RowsPerStrip")] = image.tags[code_of("ImageLength")]
    image.tags.update([integers("Compression", DATATYPE.SHORT, compression)])


def _store_jpeg_tiles(image: Directory, mosaic: NDArray[np.uint16], threads: int | None) -> None:
    """Two components and predictor 1, so that a pixel is predicted from its own colour."""
    height, width = mosaic.shape
    # LibRaw 0.22 scrambles tiles that are wider than the mosaic, or exactly half as wide.
    rows, columns = _tile_side(height, at_least=1), _tile_side(width, at_least=2)
    if 2 * columns == width:
        columns = width

    def encode(corner: tuple[int, int]) -> bytes:
        tile = mosaic[corner[0] :, corner[1] :][:rows, :columns]
        tile = np.pad(tile, [(0, rows - tile.shape[0]), (0, columns - tile.shape[1])], "edge")
        pairs = tile.reshape(rows, -1, 2)
        return bytes(imagecodecs.jpeg8_encode(pairs, lossless=True, predictor=1, bitspersample=16))

    corners = product(range(0, height, rows), range(0, width, columns))
    image.pixels = list(ordered_map(encode, corners, threads))
    image.tags.update(
        [
            integers("Compression", DATATYPE.SHORT, _JPEG),
            integers("TileWidth", DATATYPE.LONG, columns),
            integers("TileLength", DATATYPE.LONG, rows),
        ]
    )


def _tile_side(length: int, at_least: int) -> int:
    """The multiple of 16 that covers a length with the least padding."""
    tiles = max(at_least, math.ceil(length / _TILE_SIDE))
    return 16 * math.ceil(length / tiles / 16)


def _preview(picture: Image.Image) -> Directory:
    picture.save(jpeg := io.BytesIO(), "JPEG", quality=85, subsampling="4:2:0")
    entries = [
        *_image(picture.size[::-1], bits=[8, 8, 8], is_preview=True),
        integers("PhotometricInterpretation", DATATYPE.SHORT, tifffile.PHOTOMETRIC.YCBCR),
        integers("YCbCrSubSampling", DATATYPE.SHORT, [2, 2]),
        integers("PreviewColorSpace", DATATYPE.LONG, _SRGB),
    ]
    _store_strip(image := Directory(dict(entries)), jpeg.getvalue(), _JPEG)
    return image


def is_original_dng(path: Path) -> bool:
    """Whether this is a DNG that a camera or another program wrote, which we cannot recreate."""
    try:
        with parsing("DNG"), path.open("rb") as file:
            page = first_page(file)
            return page.is_dng and not page.software.startswith(_SOFTWARE)
    except XSTTError:
        return False


def _as_uint16(mosaic: NDArray[Any]) -> NDArray[np.uint16]:
    check_counts(mosaic.dtype, "a DNG")
    if mosaic.ndim != 2 or min(mosaic.shape) < SMALLEST_SIDE:
        raise XSTTError(
            f"a DNG holds one frame of at least {SMALLEST_SIDE}x{SMALLEST_SIDE} pixels, not shape "
            f"{mosaic.shape}: use TIFF or .npy"
        )
    if mosaic.size > 2**31 - 2**26:
        raise XSTTError(f"a DNG holds 4 GB, too little for shape {mosaic.shape}: use TIFF or .npy")
    if not np.can_cast(mosaic.dtype, np.uint16) and (mosaic.min() < 0 or mosaic.max() > 65535):
        raise XSTTError(
            f"a DNG holds values from 0 to 65535, not {mosaic.min()} to {mosaic.max()}: "
            "use TIFF or .npy"
        )
    return np.ascontiguousarray(mosaic, np.uint16)
