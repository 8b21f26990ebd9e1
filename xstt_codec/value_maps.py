"""Value maps: coding each value's rank among those in use.

Tone curves, digital gain and shifted bits leave most values unused, and sometimes different ones
at each of the four sites. Ranks close those gaps.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.errors import CorruptDataError
from xstt_codec.jit import kernel
from xstt_codec.planes import MARGIN, Planes
from xstt_codec.wire import Cursor, block, expect, uints

_KINDS = {0: "none", 1: "shared", 4: "per-site"}
# Ranks bend the scale a little, which costs prediction about this many bits per pixel.
_LEAST_GAIN = 0.04


@dataclass(frozen=True)
class ValueMap:
    """No table, one for all sites, or one for each. A table lists the values in use, rising."""

    tables: tuple[Array, ...] = ()
    packed: bytes = b"\0"

    @property
    def kind(self) -> str:
        return _KINDS[len(self.tables)]

    @classmethod
    def of(cls, *tables: Array) -> Self:
        return cls(tables, uints(len(tables)) + pack_tables(tables, np.uint16))

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        count = cursor.uint()
        expect(count in _KINDS, "a value map has an impossible number of tables")
        return cls(read_tables(cursor, count, np.uint16, 2**16)) if count else cls()

    @classmethod
    def choose(cls, planes: Planes, span: int) -> Self:
        """The map that saves the most bits, its own size counted, for values below `span`."""
        counts = np.zeros((4, span), np.int32)
        _count_values(planes.data, counts)
        pixels = planes.height * planes.width
        best, best_gain = cls(), 0.0
        for histograms in (counts.sum(axis=0, keepdims=True, dtype=np.int32), counts):
            tables = [np.flatnonzero(histogram) for histogram in histograms != 0]
            gain = sum(map(_bits_saved, tables, histograms)) - _LEAST_GAIN * pixels
            gain -= _LEAST_GAIN * pixels * (len(tables) > 1)
            if gain > best_gain:
                candidate = cls.of(*tables)
                if (gain := gain - 8 * len(candidate.packed)) > best_gain:
                    best, best_gain = candidate, gain
        return best

    def to_ranks(self, planes: Planes) -> None:
        for site, table in self._site_tables():
            ranks = np.zeros(table[-1] + 1, np.int32)
            ranks[table] = np.arange(len(table))
            _look_up(planes.data[site], ranks)

    def to_values(self, planes: Planes) -> None:
        for site, table in self._site_tables():
            _look_up(planes.data[site], table.astype(np.int32))

    def _site_tables(self) -> list[tuple[int, Array]]:
        return list(enumerate(self.tables * (4 if len(self.tables) == 1 else 1)))


def _bits_saved(table: Array, histogram: Array) -> float:
    """A value whose neighbours lie g apart costs log2(g) bits less as a rank.

    Gaps next to rare values are chance, and a wide gap between two crowds of values is no
    lattice. So each value counts the narrower side of its gaps, measured over two steps.
    """
    if len(table) < 3:
        return float(np.log2(table[-1] - table[0] + 1) * histogram[table].min())
    gaps = (table[2:] - table[:-2]) / 2
    gaps = np.concatenate([gaps[:1], gaps[:1], gaps, gaps[-1:], gaps[-1:]])
    spacing = np.median([gaps[:-2], gaps[1:-1], gaps[2:]], axis=0)
    return float(np.sum(np.log2(spacing) * (histogram[table] - 1)))


def pack_tables(tables: Sequence[Array], dtype: type[np.unsignedinteger]) -> bytes:
    """The lengths, then the gaps between values, split into byte planes and deflated."""
    gaps = np.concatenate([np.diff(table, prepend=0) for table in tables])
    planes = gaps.astype(np.dtype(dtype).newbyteorder("<")).view(np.uint8).reshape(len(gaps), -1).T
    deflate = zlib.compressobj(6, wbits=-15, memLevel=6, strategy=zlib.Z_FILTERED)
    return uints(*map(len, tables)) + block(deflate.compress(planes.tobytes()) + deflate.flush())


def read_tables(
    cursor: Cursor, count: int, dtype: type[np.unsignedinteger], longest: int
) -> tuple[Array, ...]:
    lengths = [cursor.uint(longest) for _ in range(count)]
    expect(all(lengths), "a value map is empty")
    stored = np.dtype(dtype).newbyteorder("<")
    size = sum(lengths) * stored.itemsize
    try:
        planes = zlib.decompressobj(wbits=-15).decompress(cursor.block(), size + 1)
    except zlib.error as error:
        raise CorruptDataError(f"the stream is damaged: a value map ({error})") from error
    expect(len(planes) == size, "a value map has the wrong length")
    gaps = np.frombuffer(planes, np.uint8).reshape(stored.itemsize, -1).T.copy().view(stored)
    return tuple(np.cumsum(part, dtype=dtype) for part in np.split(gaps, np.cumsum(lengths[:-1])))


@kernel
def _count_values(data: Array, counts: Array) -> None:
    for y in range(MARGIN, data.shape[1] - MARGIN):
        for x in range(MARGIN, data.shape[2] - MARGIN):
            for site in range(4):
                counts[site, np.uint32(data[site, y, x])] += 1


@kernel
def _look_up(plane: Array, table: Array) -> None:
    """x = table[x]. A value outside the table, from a damaged stream, reads its last entry."""
    last = np.uint32(len(table) - 1)
    for y in range(MARGIN, plane.shape[0] - MARGIN):
        row = plane[y, MARGIN:-MARGIN]
        for x in range(len(row)):
            row[x] = table[min(np.uint32(row[x]), last)]
