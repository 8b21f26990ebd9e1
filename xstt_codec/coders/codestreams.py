"""What the two JPEG 2000 coders share: planes as the components of standard codestreams."""

import struct
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xstt_codec.errors import CorruptDataError
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import Planes, place
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    lane_numbers,
    lanewise,
    load,
    maximum,
    minimum,
    over_lanes,
    repeat,
    single,
    splat,
    store_within,
    where,
)
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, sints, uints
from xstt_codec.support.arrays import Array

_START, _COMMENT, _FIRST_TILE = b"\xff\x4f\xff\x51", b"\xff\x64", b"\xff\x90"
_SIZ = struct.Struct(">HH8IH")


def centred(
    planes: Planes, sites: Sequence[int], centres: Sequence[int]
) -> tuple[Array, list[int]]:
    """Stack some planes less an offset each: as int16 where they fit, and otherwise as int32.

    An offset is as near to the wanted centre as the narrower type allows.
    """
    stack, offsets = np.empty((len(sites), *planes.plane_shape(0)), np.int16), np.array(centres)
    if _narrow(planes.data, np.array(sites), offsets, stack):
        return stack, offsets.tolist()
    return planes.stack[[*sites]] - np.array(centres, np.int32)[:, None, None], [*centres]


@kernel
def _narrow(data: Array, sites: Array, offsets: Array, stack: Array) -> bool:
    """Move the offsets as far as need be, and fill the stack. Return whether the planes fit."""
    fitting = 0
    for at in range(len(sites)):
        fitting += _narrow_plane(data, sites[at], offsets[at:], stack[at])
    return fitting == len(sites)


@lanewise
def _narrow_plane(data: Array, site: int, offset: Array, out: Array) -> Single:
    lanes, (rows, columns) = LANES // 2, out.shape
    first = splat(load(data, place(data, site, 0, 0), lanes)[0], lanes=lanes)
    lows, highs = Variable(first), Variable(first)
    for y in repeat(0, rows):
        for x in repeat(0, columns, lanes):
            inside = lane_numbers(lanes=lanes) < columns - x
            samples = where(inside, load(data, place(data, site, y, x), lanes), first)
            lows.value, highs.value = minimum(lows.value, samples), maximum(highs.value, samples)
    low, high = single(over_lanes(minimum, lows.value)), single(over_lanes(maximum, highs.value))
    offset[0] = shift = minimum(maximum(offset[0], high - 32767), low + 32768)
    for y in repeat(0, rows):
        for x in repeat(0, columns, lanes):
            samples = load(data, place(data, site, y, x), lanes) - shift
            store_within(out[y], x, samples.astype(np.int16))
    return high - low < 2**16


def as_image(stack: Array) -> Array:
    """The array to hand to imagecodecs, which in 2026.3.6 mistakes the axes of a narrow stack."""
    return stack if len(stack) > 1 and stack.shape[2] > 4 else stack.reshape(-1, stack.shape[2])


def pack(sites: Sequence[int], offsets: Sequence[int], codestream: Bytes) -> bytes:
    """One codestream, with the planes that it holds and what was subtracted from each."""
    return uints(sum(1 << site for site in sites)) + sints(*offsets) + block(_bare(codestream))


def read(cursor: Cursor) -> Iterator[tuple[list[int], list[int], memoryview]]:
    """The sites, offsets and codestream of each `pack`, until all four planes have come."""
    missing = 0b1111
    while missing:
        mask = cursor.uint()
        expect(mask and not mask & ~missing, "the planes of a tile do not add up")
        missing ^= mask
        sites = [site for site in range(4) if mask >> site & 1]
        yield sites, [cursor.sint(2**31 - 1) for _ in sites], cursor.block()


def decode(cursor: Cursor, planes: Planes, decoder: Callable[[memoryview], Array]) -> None:
    rows, columns = planes.plane_shape(0)
    for sites, offsets, codestream in read(cursor):
        _check_size(codestream, len(sites), rows, columns)
        try:
            image = decoder(codestream)
        except (RuntimeError, ValueError) as error:
            raise CorruptDataError(f"the stream is damaged: {error}") from error
        expect(image.size == len(sites) * rows * columns, "a codestream has the wrong size")
        planes.stack[slice(None) if sites[3:] else sites] = image.reshape(-1, rows, columns)
        for site, offset in zip(sites, offsets, strict=True):
            if offset:
                planes[site][...] += offset


def _check_size(codestream: memoryview, count: int, rows: int, columns: int) -> None:
    """Refuse a SIZ marker that disagrees with our header, before a decoder allocates by it."""
    cursor = Cursor(codestream)
    expect(cursor.take(4) == _START, "a payload is not a JPEG 2000 codestream")
    _, _, width, height, x, y, tile_width, tile_height, tile_x, tile_y, components = _SIZ.unpack(
        cursor.take(_SIZ.size)
    )
    sampling = bytes(cursor.take(3 * components))
    expect(
        (components, height, width) in ((count, rows, columns), (1, count * rows, columns))
        and x == y == tile_x == tile_y == 0
        and tile_width >= width
        and tile_height >= height
        and sampling == bytes([sampling[0] | 0x80, 1, 1]) * components,
        "a JPEG 2000 header disagrees with the stream's",
    )


def _bare(codestream: Bytes) -> Bytes:
    """Drop the comment in which the library signs its name."""
    view, position = memoryview(codestream), 2
    while (marker := view[position : position + 2]) != _FIRST_TILE:
        end = position + 2 + int.from_bytes(view[position + 2 : position + 4], "big")
        if marker == _COMMENT:
            return b"".join((view[:position], view[end:]))
        position = end
    return codestream
