"""Value maps: coding each value's rank among those in use.

Tone curves, digital gain and shifted bits leave most values unused, and sometimes different ones
at each of the four sites. Ranks close those gaps. A few stray pixels, such as repaired defects,
would open them again, so strays take the rank below their value and are listed apart.
"""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.stream.fields import Cursor, expect, numbers, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array, read_only
from xstt_codec.tiles.exact.value_loops import Survey, choose_tables, rank, restore

_KINDS = {0: "none", 1: "shared", 4: "per-site"}
# Ranks bend the scale a little, which costs prediction about this many bits per pixel.
_BENDING_BITS = 0.03
_LEAST_TO_SAMPLE, _SAMPLE_STEP = 2**19, 7  # Pixels, and pairs of rows.
_NOTHING = np.empty(0, np.int64)


class ValueMap(NamedTuple):
    """No table, one for all sites, or one for each. A table lists the values in use, rising.

    `heads` has each table's first value and length, and `gaps` leads from each value to the next.
    `skips` leads from stray to stray in the four planes. `excess` is what their ranks leave out.
    """

    heads: Array = _NOTHING
    gaps: Array = _NOTHING
    skips: Array = _NOTHING
    excess: Array = _NOTHING

    @property
    def kind(self) -> str:
        return _KINDS[len(self.heads) // 2]

    @classmethod
    def fit(cls, samples: Array, span: int) -> tuple[Self, Array]:
        """The cheapest map for a uint16 mosaic of values below `span`, and the mosaic's ranks."""
        samples, survey = read_only(samples), Survey.new(span)
        # Some of the rows leave at least the gaps that all do, so they can rule a map out.
        is_large = samples.size >= _LEAST_TO_SAMPLE and len(samples) >= 16 * _SAMPLE_STEP
        if is_large and not choose_tables(samples, _SAMPLE_STEP, _BENDING_BITS / 4, survey)[0]:
            return cls(), samples
        tables, strays = choose_tables(samples, 1, _BENDING_BITS, survey)
        if not tables:
            return cls(), samples
        lists = tuple(
            [np.empty(it, np.int64) for it in (2 * tables, tables * span, strays, strays)]
        )
        ranked = np.empty(samples.shape, np.uint16)
        gaps = rank(samples, survey, lists, np.empty((tables, span), np.uint16), ranked)
        return cls(lists[0], lists[1][:gaps], *lists[2:]), ranked

    def restore(self, samples: Array) -> None:
        """Turn a mosaic of ranks back into values."""
        if lengths := self.heads.tolist()[1::2]:
            is_inside = not len(self.skips) or self.skips.sum() < samples.size
            expect(is_inside, "a stray pixel lies outside its tile")
            restore(tuple(self), np.zeros((len(lengths), max(lengths)), np.uint16), samples)

    def pack(self) -> bytes:
        heads = self.heads.tolist()
        return uints(len(heads) // 2, *heads) + b"".join(map(numbers, self[1:] if heads else ()))

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        count = cursor.uint()
        expect(count in _KINDS, "a value map has an impossible number of tables")
        if not count:
            return cls()
        heads, gaps = cursor.uints(*[2**16] * 2 * count), cursor.numbers(count * 2**16)
        spare = len(gaps) + count - sum(heads[1::2])
        expect(all(heads[1::2]) and spare >= 0, "a value map is incomplete")
        skips, excess = cursor.numbers(MAX_TILE_PIXELS), cursor.numbers(MAX_TILE_PIXELS)
        expect(len(skips) == len(excess) and not spare, "a value map does not add up")
        return cls(np.array(heads, np.int64), gaps, skips, excess)
