"""How often each token occurs in each context."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec.coders.rans_v1.entropy import CONTEXTS, FIRST_BIN, PRECISION, TOKENS
from xstt_codec.kernels.jit import inlined, kernel
from xstt_codec.stream.fields import Cursor, expect, unfold
from xstt_codec.support.arrays import Array


@dataclass(frozen=True)
class Tables:
    """`roots` has a row for each special context, then one for each bin from `lowest` on.

    A token's frequency is in proportion to the square of its root.
    """

    lowest: int
    roots: Array

    @property
    def bins(self) -> tuple[int, int]:
        """The lowest and the highest bin. Those beyond count as these."""
        return self.lowest, self.lowest + len(self.roots) - FIRST_BIN - 1

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        lowest, tokens = FIRST_BIN + cursor.uint(CONTEXTS - FIRST_BIN - 1), cursor.uint(TOKENS)
        steps = unfold(cursor.numbers((CONTEXTS - lowest + FIRST_BIN) * tokens))
        expect(
            len(steps) > FIRST_BIN * tokens and len(steps) % tokens == 0, "a table is incomplete"
        )
        roots = np.cumsum(steps.reshape(-1, tokens), axis=1)
        expect(0 <= roots.min() <= roots.max() < 256, "a table has an impossible frequency")
        return cls(lowest, roots)

    def slots(self) -> Array:
        """The entry of each slot, in the contexts that have a table."""
        slots = np.empty(CONTEXTS << PRECISION, np.uint32)
        _fill_slots(self._frequencies(), self.lowest, slots)
        return slots

    def _frequencies(self) -> Array:
        frequencies = np.empty_like(self.roots)
        _share_out(self.roots, frequencies)
        return frequencies


@kernel
def _share_out(roots: Array, frequencies: Array) -> None:
    """Each token in use gets one slot and its share of the rest. The likeliest gets any left."""
    for table in range(len(roots)):
        row, shares = roots[table], frequencies[table]
        total, free, likeliest = 0, 2**PRECISION, 0
        for token in range(len(row)):
            total += row[token] * row[token]
            free -= row[token] > 0
            likeliest = token if row[token] > row[likeliest] else likeliest
        left = 2**PRECISION
        for token in range(len(row)):
            shares[token] = 1 + row[token] * row[token] * free // total if row[token] else 0
            left -= shares[token]
        shares[likeliest] += left


@inlined
def _raw_bits(token: int) -> int:
    """Tokens below 16 are sizes. Each of the others stands for a quarter of an octave."""
    return 0 if token < 16 else token // 4 - 2


@kernel
def _fill_slots(frequencies: Array, lowest: int, slots: Array) -> None:
    for table in range(len(frequencies)):
        start = (table if table < FIRST_BIN else table - FIRST_BIN + lowest) << PRECISION
        for token, frequency in enumerate(frequencies[table]):
            top = token if token < 16 else 4 + token % 4
            entry, owned = frequency - 1 << 20 | top << 4 | _raw_bits(token), slots[start:]
            for place in range(frequency):
                owned[place] = entry | place << 8
            start += frequency
