"""How often each token occurs in each context."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec.coders.rans.entropy import CODE, CONTEXTS, FIRST_BIN, PRECISION, TOKENS
from xstt_codec.kernels.jit import inlined, kernel
from xstt_codec.stream.fields import Cursor, expect, fold, numbers, uints, unfold
from xstt_codec.support.arrays import Array

# The quietest and the busiest bins are merged until they hold this many pixels.
_FEWEST_PIXELS = 200
# For x < 2^63, x // f is the upper half of 2x * _RECIPROCALS[f], shifted right by _SHIFTS[f].
_DIVISORS = [1, *range(1, 2**PRECISION + 1)]
_SHIFTS = np.array([(f - 1).bit_length() for f in _DIVISORS], np.uint8)
_RECIPROCALS = np.array([-(-(2**63 << (f - 1).bit_length()) // f) for f in _DIVISORS], np.uint64)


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
    def fit(cls, counts: Array) -> Self:
        counts = counts.reshape(CONTEXTS, TOKENS)
        below = np.cumsum(counts[FIRST_BIN:].sum(axis=1))
        edge = min(_FEWEST_PIXELS, below[-1] / 2)
        lowest, highest = FIRST_BIN + np.searchsorted(below, [edge, below[-1] - edge])
        starts = [*range(FIRST_BIN + 1), *range(lowest + 1, highest + 1)]
        merged = np.add.reduceat(counts, starts)
        merged = merged[:, : np.flatnonzero(merged.any(axis=0))[-1] + 1]
        # A count of n is uncertain by sqrt(n), so finer steps than these would not pay.
        scale = 1 / np.maximum(3, merged.sum(axis=1, keepdims=True) / 2**14)
        return cls(
            int(lowest), np.maximum(np.rint(np.sqrt(merged * scale)), merged > 0).astype(int)
        )

    def pack(self) -> bytes:
        steps = self.roots.copy()
        steps[:, 1:] -= self.roots[:, :-1]
        return uints(self.lowest - FIRST_BIN, steps.shape[1]) + numbers(fold(steps.ravel()))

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

    def codes(self) -> Array:
        """For the encoder: the code of each symbol."""
        codes = np.empty(CONTEXTS * TOKENS, CODE)
        _fill_codes(self._frequencies(), self.lowest, codes)
        return codes

    def slots(self) -> Array:
        """For the decoder: the entry of each slot, in the contexts that have a table."""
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
def _fill_codes(frequencies: Array, lowest: int, codes: Array) -> None:
    for context in range(CONTEXTS):
        table = context if context < FIRST_BIN else FIRST_BIN + max(context - lowest, 0)
        start = 0
        for token, frequency in enumerate(frequencies[min(table, len(frequencies) - 1)]):
            code, bits = codes[context * TOKENS + token], _raw_bits(token)
            code.start, code.others, code.bits = start, 2**PRECISION - frequency, bits
            code.limit = np.uint64(frequency) << 63 - PRECISION - bits
            code.reciprocal, code.shift = _RECIPROCALS[frequency], _SHIFTS[frequency]
            start += frequency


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
