"""The kinds of tile: coding pixels exactly as one of them, and decoding any."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial

import numpy as np

from xstt_codec.kernels.windows import value_range
from xstt_codec.options import Options
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, numbers, sints, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS, MAX_TILE_SIDE
from xstt_codec.support.arrays import Array, bits_of
from xstt_codec.tiles import floats
from xstt_codec.tiles.arrangements import Folding, Unstacking
from xstt_codec.tiles.exact import pipeline
from xstt_codec.tiles.lossy import rounded, transformed
from xstt_codec.tiles.lossy.masks import Mask
from xstt_codec.tiles.lossy.means import SiteShifts

# A coder's own headers take more than this.
_TINY_BYTES = 64


class Kind(IntEnum):
    CONSTANT = 0  # One value.
    STORED = 1  # The samples as they are.
    LOSSLESS = 2
    WIDE = 3  # Values that span more than 16 bits, as a tile of high and a tile of low halves.
    LOSSY = 4
    PADDED = 5  # A smaller tile, with one value below it and to its right.
    SHIFTED = 6  # A lossy tile, with a number to add to each site.
    ROUNDED = 7  # Rounded to levels, which are coded exactly.
    PERIODIC = 8  # Any other lossy tile, with a number to add to each site of a longer period.
    CHANNELS = 9  # A tile whose samples are those of a picture with channels.
    FOLDED = 10  # A narrow or flat tile, as strips side by side.
    MASKED = 11  # A lossy tile, and which of its pixels have the fill value.
    RANKED = 12  # Floats, as a table of their values and a tile of places in it.
    SPLIT = 13  # Floats, sixteen bits at a time.

    def tag(self, *fields: bytes) -> bytes:
        return b"".join((uints(self), *fields))


_KINDS = tuple(Kind)
LOSSY_KINDS = (Kind.LOSSY, Kind.SHIFTED, Kind.ROUNDED, Kind.PERIODIC)
# No kind holds itself, even by way of another, so nesting ends.
_EXACT_KINDS = {*_KINDS[: Kind.LOSSY], Kind.PADDED}
_HELD_BY = {
    None: _KINDS,
    Kind.CHANNELS: set(Kind) - {Kind.CHANNELS},
    Kind.FOLDED: set(Kind) - {Kind.CHANNELS, Kind.FOLDED},
    Kind.MASKED: _KINDS[: Kind.CHANNELS],
    Kind.RANKED: _EXACT_KINDS,
    Kind.SPLIT: _EXACT_KINDS,
    Kind.PADDED: set(_KINDS[: Kind.CHANNELS]) - {Kind.PADDED},
    Kind.WIDE: _KINDS[: Kind.WIDE],
    Kind.PERIODIC: LOSSY_KINDS[:-1],
}
ARRANGEMENTS: dict[Kind, type[Unstacking | Folding]] = {
    Kind.CHANNELS: Unstacking,
    Kind.FOLDED: Folding,
}
_OF_FLOATS = (Kind.RANKED, Kind.SPLIT)
_OF_ANY_TILE = (Kind.STORED, *ARRANGEMENTS)
# A part of floats that takes more bits than this leaves only noise for the parts below it.
_NOISY_BITS = 8


def trim_padding(tile: Array) -> tuple[bytes, Array]:
    """Cut off the constant rows and columns with which Zarr fills an edge chunk.

    Return the fields that restore them, if there were any, and what is left.
    """
    fill = tile.item(-1, -1)
    if all(edge.item(0) != fill or (edge != fill).any() for edge in (tile[-1], tile[:, -1])):
        return b"", tile
    used = tile != fill
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    if not len(rows):
        return b"", tile
    height, width = int(rows[-1]) + 1, int(columns[-1]) + 1
    return Kind.PADDED.tag(sints(fill), uints(height, width)), tile[:height, :width]


def encode_exactly(tile: Array, options: Options) -> bytes:
    low, high = value_range(tile)
    if low == high:
        return Kind.CONSTANT.tag(sints(low))
    if tile.nbytes <= _TINY_BYTES:
        return stored(tile)
    if high - low < pipeline.MAX_SPAN:
        body = Kind.LOSSLESS.tag(*pipeline.encode(tile, low, high, options))
    else:
        body = _encode_wide(tile, low, options)
    return body if len(body) <= tile.nbytes else stored(tile)


def encode_floats(tile: Array, options: Options) -> bytes:
    def of_integers(numbers: Array) -> bytes:
        prefix, core = trim_padding(numbers)
        return prefix + encode_exactly(core, options)

    bits, bodies = floats.native_bits(tile), [stored(tile)]
    if ranked := floats.rank(floats.in_order(bits)):
        table = floats.pack_table(ranked[0])
        bodies.append(Kind.RANKED.tag(table, of_integers(ranked[1])))
        if len(bodies[1]) <= tile.nbytes / 3 and len(table) <= len(bodies[1]) / 20:
            return bodies[1]
    fields, is_smooth = list[bytes](), True
    for number, part in enumerate(floats.parts_of(bits)):
        ways = [uints(1) + block(floats.squeeze(part, is_top=not number))]
        if is_smooth:
            ways.append(uints(0) + block(of_integers(part if number else floats.in_order(part))))
            is_smooth = 8 * len(ways[1]) < _NOISY_BITS * part.size
        fields.append(min(ways, key=len))
    return min([*bodies, Kind.SPLIT.tag(*fields)], key=len)


def stored(tile: Array) -> bytes:
    return Kind.STORED.tag(tile.astype(tile.dtype.newbyteorder("<")).tobytes())


def _encode_wide(tile: Array, low: int, options: Options) -> bytes:
    values = (tile.astype(np.int64) - low).astype(np.uint32)
    ordered = np.sort(values, axis=None)
    table = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    if len(table) <= values.size // 4 and 2 * len(table) <= table[-1]:
        values = np.searchsorted(table, values).astype(np.uint32)
    else:
        table = table[:0]
    halves = (encode_exactly(half.astype(np.uint16), options) for half in (values >> 16, values))
    return Kind.WIDE.tag(sints(low), numbers(np.diff(table, prepend=0)), *map(block, halves))


def decode_tile(body: Bytes, out: Array, within: Kind | None = None) -> None:
    cursor = Cursor(body)
    if (kind := read_kind(cursor, within)) not in _OF_ANY_TILE:
        expect((out.dtype.kind == "f") == (kind in _OF_FLOATS), "a tile is of another sample type")
        expect(max(out.shape) <= MAX_TILE_SIDE, "a tile is too long")
    _DECODERS[kind](cursor, out)
    cursor.finish()


def read_kind(cursor: Cursor, within: Kind | None) -> Kind:
    kind = cursor.choice(_KINDS, "tile kind")
    expect(kind in _HELD_BY[within], "tiles are nested wrongly")
    return kind


def read_padded(cursor: Cursor, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The fill value, and the height and width of the tile within."""
    fill, height, width = cursor.sint(), cursor.uint(shape[0]), cursor.uint(shape[1])
    expect(height and width, "a padded tile is empty")
    return fill, height, width


def read_wide(cursor: Cursor) -> tuple[int, Array, memoryview, memoryview]:
    """The offset, the table of values (empty if unused), and the high and the low tile."""
    return cursor.sint(), np.cumsum(cursor.numbers(MAX_TILE_PIXELS)), cursor.block(), cursor.block()


def read_split(cursor: Cursor) -> list[tuple[int, memoryview]]:
    """For each part, whether it is squeezed or else a tile, and its bytes."""
    parts = []
    while cursor.remaining:
        parts.append((cursor.uint(1), cursor.block()))
    return parts


def _fill(out: Array, value: int) -> None:
    limits = np.iinfo(out.dtype)
    expect(limits.min <= value <= limits.max, "a value does not fit the sample type")
    out[...] = value


def _decode_stored(cursor: Cursor, out: Array) -> None:
    out[...] = cursor.array(out.dtype, out.size).reshape(out.shape)


def _decode_wide(cursor: Cursor, out: Array) -> None:
    offset, table, *bodies = read_wide(cursor)
    halves = np.empty((2, *out.shape), np.uint16)
    for body, half in zip(bodies, halves, strict=True):
        decode_tile(body, half, Kind.WIDE)
    values = halves[0].astype(np.int64) << 16 | halves[1]
    if len(table):
        expect(values.max() < len(table), "a rank lies outside its value map")
        values[...] = table[values]
    out[...] = values + offset


def _decode_padded(cursor: Cursor, out: Array) -> None:
    fill, height, width = read_padded(cursor, out.shape)
    _fill(out, fill)
    decode_tile(cursor.rest(), out[:height, :width], Kind.PADDED)


def _decode_periodic(cursor: Cursor, out: Array) -> None:
    shifts, limits = SiteShifts.read(cursor), np.iinfo(out.dtype)
    expect(limits.min <= shifts.low <= shifts.high <= limits.max, "a tile has an impossible range")
    decode_tile(cursor.rest(), out, Kind.PERIODIC)
    shifts.apply(out)


def _decode_arranged(kind: Kind, cursor: Cursor, out: Array) -> None:
    arrangement = ARRANGEMENTS[kind].read(cursor)
    height, width = arrangement.shape_for(out.shape)
    expect(height * width <= MAX_TILE_PIXELS, "a tile is too large")
    decode_tile(cursor.rest(), image := np.empty((height, width), out.dtype), kind)
    arrangement.restore(image, out)


def _decode_masked(cursor: Cursor, out: Array) -> None:
    mask = Mask.read(cursor)
    core = out[: mask.holes.shape[0], : mask.holes.shape[1]]
    expect(core.shape == mask.holes.shape, "a mask does not fit its tile")
    _fill(core[:1, :1], mask.other)  # Only to test its range.
    _fill(out, mask.fill)
    decode_tile(cursor.rest(), core, Kind.MASKED)
    mask.apply(core)


def _decode_ranked(cursor: Cursor, out: Array) -> None:
    table, ranks = floats.read_table(cursor), np.empty(out.shape, np.uint32)
    decode_tile(cursor.rest(), ranks, Kind.RANKED)
    expect(ranks.max() < len(table), "a rank lies outside its value map")
    bits_of(out)[...] = floats.from_order(table.astype(f"u{out.itemsize}"))[ranks]


def _decode_split(cursor: Cursor, out: Array) -> None:
    parts, bits = read_split(cursor), np.zeros(out.shape, np.uint64)
    expect(2 * len(parts) == out.itemsize, "a tile is of another sample type")
    for number, (is_squeezed, body) in enumerate(parts):
        if is_squeezed:
            part = floats.unsqueeze(body, out.shape, is_top=not number)
        else:
            decode_tile(body, part := np.empty(out.shape, np.uint16), Kind.SPLIT)
            part = part if number else floats.from_order(part)
        bits = bits << 16 | part
    bits_of(out)[...] = bits


_DECODERS: dict[Kind, Callable[[Cursor, Array], None]] = {
    Kind.CONSTANT: lambda cursor, out: _fill(out, cursor.sint()),
    Kind.STORED: _decode_stored,
    Kind.LOSSLESS: pipeline.decode,
    Kind.WIDE: _decode_wide,
    Kind.LOSSY: transformed.decode,
    Kind.PADDED: _decode_padded,
    Kind.SHIFTED: transformed.decode_shifted,
    Kind.ROUNDED: rounded.decode,
    Kind.PERIODIC: _decode_periodic,
    **{kind: partial(_decode_arranged, kind) for kind in ARRANGEMENTS},
    Kind.MASKED: _decode_masked,
    Kind.RANKED: _decode_ranked,
    Kind.SPLIT: _decode_split,
}
