"""Floats as integers, bit for bit: as ranks in a table of their values, or as 16-bit parts."""

import imagecodecs
import numpy as np

from xstt_codec.errors import CorruptDataError
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, numbers
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array, bits_of

_ZSTD_LEVELS = (1, 9)


def native_bits(tile: Array) -> Array:
    return np.ascontiguousarray(bits_of(tile), f"u{tile.itemsize}")


def in_order(bits: Array) -> Array:
    """Unsigned numbers that rise as their floats do."""
    top = bits.dtype.type(1 << 8 * bits.itemsize - 1)
    return np.where(bits >= top, ~bits, bits | top)


def from_order(keys: Array) -> Array:
    top = keys.dtype.type(1 << 8 * keys.itemsize - 1)
    return np.where(keys >= top, keys ^ top, ~keys)


def rank(keys: Array) -> tuple[Array, Array] | None:
    """The distinct keys and each one's place among them, unless hardly any key recurs."""
    ordered = np.sort(keys, axis=None)
    table = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    if len(table) > 0.8 * keys.size:
        return None
    if keys.itemsize == 2:
        places = np.zeros(2**16, np.uint32)
        places[table] = np.arange(len(table))
        return table, places[keys]
    return table, np.searchsorted(table, keys).astype(np.uint32)


def pack_table(table: Array) -> bytes:
    """Its gaps, as places among the distinct gaps: counts that were scaled have few of those."""
    gaps, places = np.unique(np.diff(table, prepend=table.dtype.type(0)), return_inverse=True)
    steps = np.diff(gaps, prepend=gaps.dtype.type(0)).astype(np.uint64)
    return numbers(steps >> 32) + numbers(steps & 2**32 - 1) + numbers(places)


def read_table(cursor: Cursor) -> Array:
    high, low, places = (cursor.numbers(MAX_TILE_PIXELS).astype(np.uint64) for _ in range(3))
    expect(len(places) and len(high) == len(low) > places.max(), "an impossible table of floats")
    return np.cumsum(np.cumsum(high << 32 | low)[places])


def parts_of(bits: Array) -> list[Array]:
    """Sixteen bits at a time, from the highest."""
    return [(bits >> shift).astype(np.uint16) for shift in range(8 * bits.itemsize - 16, -1, -16)]


def squeeze(part: Array, is_top: bool) -> bytes:
    """Each byte by Zstandard, for noise. The sign goes last, to leave the exponent a byte."""
    part = part << 1 | part >> 15 if is_top else part
    planes = ((part >> shift).astype(np.uint8).tobytes() for shift in (8, 0))
    return b"".join(block(_zstd(plane)) for plane in planes)


def _zstd(plane: bytes) -> bytes:
    quick, slow = _ZSTD_LEVELS
    ways = [imagecodecs.zstd_encode(plane, level=quick)]
    if len(ways[0]) < 0.9 * len(plane):
        ways.append(imagecodecs.zstd_encode(plane, level=slow))
    return bytes(min(ways, key=len))


def unsqueeze(data: Bytes, shape: tuple[int, ...], is_top: bool) -> Array:
    cursor, size, planes = Cursor(data), shape[0] * shape[1], []
    for _ in range(2):
        try:
            plane = imagecodecs.zstd_decode(bytes(cursor.block()), out=size)
        except imagecodecs.ZstdError as error:
            raise CorruptDataError(f"the stream is damaged: {error}") from error
        expect(len(plane) == size, "a plane of bytes has the wrong length")
        planes.append(np.frombuffer(plane, np.uint8).astype(np.uint16).reshape(shape))
    cursor.finish()
    part: Array = planes[0] << 8 | planes[1]
    return part >> 1 | part << 15 if is_top else part
