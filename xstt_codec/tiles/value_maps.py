"""Value maps: coding each value's rank among those in use.

Tone curves, digital gain and shifted bits leave most values unused, and sometimes different ones
at each of the four sites. Ranks close those gaps. A few stray pixels, such as repaired defects,
would open them again, so strays take the rank below their value and are listed apart.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN, Planes
from xstt_codec.stream.fields import Cursor, expect, numbers, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array

_KINDS = {0: "none", 1: "shared", 4: "per-site"}
# Ranks bend the scale a little, which costs prediction about this many bits per pixel.
_BENDING_BITS = 0.03
_GAP_BITS = 4
_STRAY_BITS = 20


@dataclass(frozen=True)
class ValueMap:
    """No table, one for all sites, or one for each. A table lists the values in use, rising.

    `strays` are positions in the four planes, and `excess` is what their ranks leave out.
    """

    tables: tuple[Array, ...] = ()
    strays: Array = field(default_factory=lambda: np.empty(0, np.int64))
    excess: Array = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def kind(self) -> str:
        return _KINDS[len(self.tables)]

    @classmethod
    def fit(cls, planes: Planes, span: int) -> Self:
        """Choose the cheapest map for values below `span`, and turn the planes into ranks."""
        tables, has_strays = _choose_tables(planes, span)
        excess = planes.copy() if has_strays else None
        for site, table in _by_site(tables):
            ranks = np.repeat(np.arange(len(table)), np.diff(table, append=span))
            ranks = np.concatenate([np.zeros(table[0], int), ranks])
            _look_up(planes.data[site], ranks.astype(np.int32))
            if excess:
                _look_up(excess.data[site], (np.arange(span) - table[ranks]).astype(np.int32))
        if excess is None:
            return cls(tables)
        strays = np.flatnonzero(excess.stack != 0)
        return cls(tables, strays, excess.stack[np.unravel_index(strays, excess.stack.shape)])

    def restore(self, planes: Planes) -> None:
        """Turn ranks back into values."""
        for site, table in _by_site(self.tables):
            _look_up(planes.data[site], table.astype(np.int32))
        if len(self.strays):
            expect(self.strays[-1] < planes.stack.size, "a stray pixel lies outside its tile")
            where = np.unravel_index(self.strays, planes.stack.shape)
            planes.stack[where] = planes.stack[where] + self.excess

    def pack(self) -> bytes:
        if not self.tables:
            return uints(0)
        gaps = np.concatenate([np.diff(table) for table in self.tables])
        return (
            uints(
                len(self.tables), *(n for table in self.tables for n in (int(table[0]), len(table)))
            )
            + numbers(gaps)
            + numbers(np.diff(self.strays, prepend=0))
            + numbers(self.excess)
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        count = cursor.uint()
        expect(count in _KINDS, "a value map has an impossible number of tables")
        if not count:
            return cls()
        heads = [(cursor.uint(2**16), cursor.uint(2**16)) for _ in range(count)]
        gaps = cursor.numbers(count * 2**16)
        tables = []
        for first, length in heads:
            expect(0 < length <= len(gaps) + 1, "a value map is incomplete")
            tables.append(np.cumsum(np.concatenate([[first], gaps[: length - 1]])))
            gaps = gaps[length - 1 :]
        strays, excess = np.cumsum(cursor.numbers(MAX_TILE_PIXELS)), cursor.numbers(MAX_TILE_PIXELS)
        expect(len(strays) == len(excess) and not len(gaps), "a value map does not add up")
        return cls(tuple(tables), strays, excess)


def _by_site(tables: tuple[Array, ...]) -> list[tuple[int, Array]]:
    return list(enumerate(tables * 4 if len(tables) == 1 else tables))


def _choose_tables(planes: Planes, span: int) -> tuple[tuple[Array, ...], bool]:
    """The tables that save the most bits, if any do, and whether they leave out strays."""
    counts = np.zeros((5, span), np.int32)
    _count_values(planes.data, counts)
    values = np.empty((5, span + 1), np.int64)
    scratch = np.empty(span + 1, np.int32)
    lengths, strays, saved = zip(
        *(_survey(counts[n], values[n], scratch) for n in range(5)), strict=True
    )
    bending = _BENDING_BITS * planes.height * planes.width
    gains = {range(0): 0.0, range(4, 5): saved[4] - bending, range(4): sum(saved[:4]) - 2 * bending}
    best = max(gains, key=gains.__getitem__)
    return tuple(values[n, : lengths[n]] for n in best), any(strays[n] for n in best)


@kernel
def _count_values(data: Array, counts: Array) -> None:
    """A histogram for each site, and a fifth for all together."""
    for y in range(MARGIN, data.shape[1] - MARGIN):
        a, b = data[0, y, MARGIN:-MARGIN], data[1, y, MARGIN:]
        c, d = data[2, y, MARGIN:], data[3, y, MARGIN:]
        for x in range(len(a)):
            counts[0, np.uint32(a[x])] += 1
            counts[1, np.uint32(b[x])] += 1
            counts[2, np.uint32(c[x])] += 1
            counts[3, np.uint32(d[x])] += 1
    for value in range(counts.shape[1]):
        counts[4, value] = counts[0, value] + counts[1, value] + counts[2, value] + counts[3, value]


@kernel
def _survey(histogram: Array, values: Array, counts: Array) -> tuple[int, int, float]:
    """List the values worth a rank. Return how many, the stray pixels, and the bits saved.

    Closing a gap of g saves log2(g) bits for each pixel beside it. A value is a stray when
    listing its pixels costs less than the gap that it leaves would save.
    """
    used = 0
    for value in range(len(histogram)):
        values[used], counts[used] = value, histogram[value]
        used += histogram[value] > 0
    kept, strays, saved, below = 1, 0, 0.0, counts[0]
    for at in range(1, used):
        count = counts[at]
        if count * _STRAY_BITS < below:
            above = 0
            for ahead in range(at + 1, min(at + 5, used)):
                above = max(above, counts[ahead])
            if count * _STRAY_BITS < above:
                strays += count
                continue
        gap = values[at] - values[kept - 1]
        if gap > 1:
            beside = min(count, below) - 1
            saved += (beside * math.log2(gap) if beside else 0.0) - _GAP_BITS
        values[kept], below = values[at], count
        kept += 1
    return kept, strays, saved - strays * _STRAY_BITS


@kernel
def _look_up(plane: Array, table: Array) -> None:
    """x = table[x]. A value outside the table, from a damaged stream, reads its last entry."""
    last = np.uint32(len(table) - 1)
    for y in range(MARGIN, plane.shape[0] - MARGIN):
        row = plane[y, MARGIN:-MARGIN]
        for x in range(len(row)):
            row[x] = table[min(np.uint32(row[x]), last)]
