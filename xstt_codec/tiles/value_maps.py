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
from xstt_codec.kernels.planes import by_site
from xstt_codec.stream.fields import Cursor, expect, numbers, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array, read_only

_KINDS = {0: "none", 1: "shared", 4: "per-site"}
# Ranks bend the scale a little, which costs prediction about this many bits per pixel.
_BENDING_BITS = 0.03
_GAP_BITS = 4
_STRAY_BITS = 20
_LEAST_TO_SAMPLE, _SAMPLE_STEP = 2**19, 7  # Pixels, and pairs of rows.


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
    def fit(cls, samples: Array, span: int) -> tuple[Self, Array]:
        """The cheapest map for a uint16 mosaic of values below `span`, and the mosaic's ranks."""
        samples = read_only(samples)
        if not _may_gain(samples, span):
            return cls(), samples
        tables, has_strays = _choose_tables(samples, span, _BENDING_BITS)
        if not tables:
            return cls(), samples
        ranks = np.zeros((len(tables), span), np.uint16)
        for row, table in zip(ranks, tables, strict=True):
            row[table[0] :] = np.repeat(np.arange(len(table)), np.diff(table, append=span))
        ranked = _mapped(samples, ranks, np.empty_like(samples))
        if not has_strays:
            return cls(tables), ranked
        excess = by_site(samples - _mapped(ranked, _padded(tables), np.empty_like(samples))).ravel()
        strays = np.flatnonzero(excess != 0)  # NumPy searches booleans far faster.
        return cls(tables, strays, excess[strays].astype(np.int64)), ranked

    def restore(self, samples: Array) -> None:
        """Turn a mosaic of ranks back into values."""
        if self.tables:
            _mapped(samples, _padded(self.tables), samples)
        if len(self.strays):
            expect(self.strays[-1] < samples.size, "a stray pixel lies outside its tile")
            sites = by_site(samples)
            where = np.unravel_index(self.strays, sites.shape)
            sites[where] = sites[where] + self.excess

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


def _padded(tables: tuple[Array, ...]) -> Array:
    rows = np.zeros((len(tables), max(map(len, tables))), np.uint16)
    for row, table in zip(rows, tables, strict=True):
        row[: len(table)] = table
    return rows


def _mapped(samples: Array, tables: Array, out: Array) -> Array:
    _look_up(read_only(samples), tables, out)
    return out


def _may_gain(samples: Array, span: int) -> bool:
    """Some of the rows leave at least the gaps that all do, so they can rule a map out."""
    if samples.size < _LEAST_TO_SAMPLE or len(samples) < 8 * 2 * _SAMPLE_STEP:
        return True
    some = samples.reshape(-1, 2, samples.shape[1])[::_SAMPLE_STEP].reshape(-1, samples.shape[1])
    return bool(_choose_tables(read_only(some), span, _BENDING_BITS / 4)[0])


def _choose_tables(
    samples: Array, span: int, bending_bits: float
) -> tuple[tuple[Array, ...], bool]:
    """The tables that save the most bits, if any do, and whether they leave out strays."""
    counts = np.zeros((5, span), np.int32)
    _count_values(samples, counts)
    values = np.empty((5, span + 1), np.int64)
    scratch = np.empty(span + 1, np.int32)
    lengths, strays, saved = zip(
        *(_survey(counts[n], values[n], scratch) for n in range(5)), strict=True
    )
    bending = bending_bits * samples.size
    gains = {range(0): 0.0, range(4, 5): saved[4] - bending, range(4): sum(saved[:4]) - 2 * bending}
    best = max(gains, key=gains.__getitem__)
    return tuple(values[n, : lengths[n]] for n in best), any(strays[n] for n in best)


@kernel
def _count_values(samples: Array, counts: Array) -> None:
    """A histogram for each site, and a fifth for all together."""
    first, second, third, fourth = counts[0], counts[1], counts[2], counts[3]
    for y in range(0, len(samples), 2):
        upper, lower = samples[y], samples[y + 1]
        for x in range(len(upper) // 2):
            first[upper[2 * x]] += 1
            second[upper[2 * x + 1]] += 1
            third[lower[2 * x]] += 1
            fourth[lower[2 * x + 1]] += 1
    for value in range(counts.shape[1]):
        counts[4, value] = first[value] + second[value] + third[value] + fourth[value]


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
def _look_up(samples: Array, tables: Array, out: Array) -> None:
    """out = table[sample], by site. A sample from a damaged stream may read the last entry."""
    last = np.uint16(tables.shape[1] - 1)
    for y in range(len(samples)):
        row, target = samples[y], out[y]
        even, odd = tables[2 * y % len(tables)], tables[(2 * y + 1) % len(tables)]
        for x in range(len(row) // 2):
            target[2 * x] = even[min(row[2 * x], last)]
            target[2 * x + 1] = odd[min(row[2 * x + 1], last)]
