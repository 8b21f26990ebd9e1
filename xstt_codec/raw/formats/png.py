"""Mosaics saved as PNG, in grey or in three equal channels."""

from pathlib import Path
from typing import NoReturn

import imagecodecs

from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable, colour_picture, parsing
from xstt_codec.raw.model.shapes import only_channel

_DEPTH_AND_COLOUR_TYPE = slice(24, 26)
_GREY, _RGB = 0, 2


def read(path: Path) -> Clip:
    """Decode with libpng, which refuses the short or damaged data that Pillow lets through."""
    data = path.read_bytes()
    with parsing("PNG"):
        image = imagecodecs.png_decode(data)
    depth, colour_type = data[_DEPTH_AND_COLOUR_TYPE]
    if colour_type not in (_GREY, _RGB):
        raise colour_picture("an image with colour or alpha channels")
    if _is_animated(data):
        raise XSTTError("animated PNG is not supported: save the frames as TIFF or .npy")
    if image.ndim == 3:  # A value marked as transparent brings an alpha channel.
        image = only_channel(image[..., : 3 if colour_type == _RGB else 1])
    if depth < 8:  # libpng stretches these to 0..255.
        image //= 255 // (2**depth - 1)
    return Clip.of(RawFrame(image), _locate)


def _locate(_: object) -> NoReturn:
    raise NotRestorable.packed_with("Deflate")


def _is_animated(data: bytes) -> bool:
    position = 8
    while (kind := data[position + 4 : position + 8]) not in (b"acTL", b"IDAT", b""):
        position += 12 + int.from_bytes(data[position : position + 4])
    return kind == b"acTL"
