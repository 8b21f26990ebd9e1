"""The strips or tiles of a TIFF image, and how their samples are packed."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import Unsupported
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.placement import Window
from xstt_codec.raw.tiff.walker import Code, Ifd

UNCOMPRESSED, OLD_JPEG, JPEG = 1, 6, 7


class Chunk(NamedTuple):
    """A strip or a tile. A tile's window may reach past the image, and a strip's does not."""

    offset: int
    size: int
    window: Window


def image_shape(tags: Ifd) -> tuple[int, int]:
    return tags.number(Code.ImageLength), tags.number(Code.ImageWidth)


def chunk_shape(tags: Ifd) -> tuple[int, int]:
    """The size of a tile, or of a strip that is not the last."""
    height, width = image_shape(tags)
    strip = min(tags.number(Code.RowsPerStrip) or height, height), width
    tile = tags.number(Code.TileLength), tags.number(Code.TileWidth)
    if Code.TileOffsets in tags:
        return tile
    # Some writers give the size of a tile, but list the places as strips.
    if not all(tile) or tile == strip:
        return strip
    sizes = tags.numbers(Code.StripByteCounts)
    count = len(tags.numbers(Code.StripOffsets))
    as_strips, as_tiles = (_count((height, width), shape) == count for shape in (strip, tile))
    if as_strips and as_tiles and count > 1:
        raise Unsupported("data that could be strips as well as tiles")
    if as_strips and as_tiles:
        padded_size = tile[0] * tiff_packing(tags, tile[1]).stride
        return tile if sizes == [padded_size] else strip
    return tile if as_tiles else strip if count > 1 else (height, width)


def chunks(tags: Ifd, plane: int = 0) -> list[Chunk]:
    """In the image's order. Uncompressed strips that follow each other are joined.

    `plane` picks a channel of an image that stores each on its own.
    """
    (height, width), (rows, columns) = image_shape(tags), chunk_shape(tags)
    if not (height and width and rows and columns):
        raise XSTTError("the file is damaged: an image, strip or tile has no size")
    tiled = Code.TileOffsets in tags
    offsets = tags.numbers(Code.TileOffsets if tiled else Code.StripOffsets)
    sizes = tags.numbers(Code.TileByteCounts if tiled else Code.StripByteCounts)
    if not sizes:  # The standard demands them, but the data shows where it ends.
        places = sorted({*offsets, tags.tiff.size})
        ends = dict(pairwise(places))
        sizes = [ends.get(offset, offset) - offset for offset in offsets]
    count = _count((height, width), (rows, columns))
    offsets, sizes = offsets[plane * count :], sizes[plane * count :]
    if min(len(offsets), len(sizes)) < count or 0 in offsets[:count] + sizes[:count]:
        raise XSTTError("the file is damaged: it lacks some of its strips or tiles")
    windows = (
        Window(top, left, rows if tiled else min(rows, height - top), columns)
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    )
    found = list(map(Chunk, offsets, sizes, windows))
    if columns == width and tags.number(Code.Compression, UNCOMPRESSED) == UNCOMPRESSED:
        return _joined(found, -(-width * tags.number(Code.BitsPerSample, 1) // 8))
    return found


def tiff_packing(tags: Ifd, width: int) -> BitStrings:
    """Whole bytes follow the file's byte order. Other depths always start with the highest bit."""
    depth = tags.number(Code.BitsPerSample, 1)
    if not 1 <= depth <= 32:
        raise Unsupported(f"samples of {depth} bits")
    packing = BitStrings.tight(depth, width, lowest_first=depth % 8 == 0 and tags.tiff.order == "<")
    return replace(packing, mirrored=tags.number(Code.FillOrder) == 2)


def _count(image: tuple[int, int], chunk: tuple[int, int]) -> int:
    return -(-image[0] // max(1, chunk[0])) * -(-image[1] // max(1, chunk[1]))


def _joined(strips: list[Chunk], stride: int) -> list[Chunk]:
    """Thousands of one-row strips would otherwise cost more time than their pixels."""
    joined = strips[:1]
    for strip in strips[1:]:
        offset, size, window = joined[-1]
        if size == window.height * stride and strip.offset == offset + size:
            taller = window._replace(height=window.height + strip.window.height)
            joined[-1] = Chunk(offset, size + strip.size, taller)
        else:
            joined.append(strip)
    return joined
