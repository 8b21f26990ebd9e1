"""Mosaics saved as greyscale PNG."""

from pathlib import Path
from typing import NoReturn

import imagecodecs

from xstt_codec.errors import XSTTError
from xstt_codec.raw.frame import RawFrame, Reading, not_a_mosaic, parsing
from xstt_codec.raw.originals.placement import NotRestorable

_DEPTH_AND_COLOUR_TYPE = slice(24, 26)
_GREY = 0


def read(path: Path) -> Reading:
    """Decode with libpng, which refuses the short or damaged data that Pillow lets through."""
    data = path.read_bytes()
    with parsing("PNG"):
        image = imagecodecs.png_decode(data)
    depth, colour_type = data[_DEPTH_AND_COLOUR_TYPE]
    if colour_type != _GREY:
        raise not_a_mosaic("an image with colour or alpha channels")
    if _is_animated(data):
        raise XSTTError("animated PNG is not supported: save the frames as TIFF or .npy")
    if image.ndim == 3:  # A grey marked as transparent comes back with an alpha channel.
        image = image[..., 0].copy()
    if depth < 8:  # libpng stretches these to 0..255.
        image //= 255 // (2**depth - 1)
    return Reading(RawFrame(image), _locate)


def _locate(_: object) -> NoReturn:
    raise NotRestorable.packed_with("Deflate")


def _is_animated(data: bytes) -> bool:
    position = 8
    while (kind := data[position + 4 : position + 8]) not in (b"acTL", b"IDAT", b""):
        position += 12 + int.from_bytes(data[position : position + 4])
    return kind == b"acTL"
