"""How often each token occurs in each context."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.coders.rans.kernels import CONTEXTS, FIRST_BIN, PRECISION, TOKENS
from xstt_codec.jit import kernel
from xstt_codec.wire import Cursor, expect, fold, numbers, uints, unfold

# A token stands for the sizes from `smallest` on that `bits` further bits tell apart.
_CODE = np.dtype([(name, np.uint16) for name in ("frequency", "start", "bits", "smallest")])
# The quietest and the busiest bins are merged until they hold this many pixels.
_FEWEST_PIXELS = 200


@dataclass(frozen=True)
class Tables:
    """`roots` has a row for each special context, then one for each bin from `lowest` on.

    A token's frequency is in proportion to the square of its root.
    """

    lowest: int
    roots: Array

    @property
    def bins(self) -> Array:
        return np.array([self.lowest, self.lowest + len(self.roots) - FIRST_BIN - 1], np.int32)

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
        return cls(int(lowest), np.maximum(np.rint(np.sqrt(merged * scale)), merged > 0).astype(int))

    def pack(self) -> bytes:
        steps = self.roots.copy()
        steps[:, 1:] -= self.roots[:, :-1]
        return uints(self.lowest - FIRST_BIN, steps.shape[1]) + numbers(fold(steps.ravel()))

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        lowest, tokens = FIRST_BIN + cursor.uint(CONTEXTS - FIRST_BIN - 1), cursor.uint(TOKENS)
        steps = unfold(cursor.numbers((CONTEXTS - lowest + FIRST_BIN) * tokens))
        expect(len(steps) > FIRST_BIN * tokens and len(steps) % tokens == 0, "a table is incomplete")
        roots = np.cumsum(steps.reshape(-1, tokens), axis=1)
        expect(0 <= roots.min() <= roots.max() < 256, "a table has an impossible frequency")
        return cls(lowest, roots)

    def codes(self) -> tuple[Array, Array]:
        """The code of each symbol, and for each context the token that owns each slot."""
        codes = np.empty(CONTEXTS * TOKENS, _CODE)
        slots = np.empty((CONTEXTS, 2**PRECISION), np.uint8)
        _build(self.roots, self.lowest, codes, slots)
        return codes, slots


@kernel
def _build(roots: Array, lowest: int, codes: Array, slots: Array) -> None:
    """Each token in use gets one slot and its share of the rest; the likeliest gets what is left.

    Bins outside the stored ones get the codes of the nearest, but no slots.
    """
    for context in range(CONTEXTS):
        wanted = context if context < FIRST_BIN else context - lowest + FIRST_BIN
        number = min(max(wanted, min(context, FIRST_BIN)), len(roots) - 1)
        row, own = roots[number], codes[context * TOKENS :]
        total, used, likeliest = 0, 0, 0
        for token in range(len(row)):
            total += row[token] ** 2
            used += row[token] > 0
            if row[token] > row[likeliest]:
                likeliest = token
        spare = 2**PRECISION
        for token in range(len(row)):
            share = 1 + row[token] ** 2 * (2**PRECISION - used) // total if row[token] else 0
            own[token].frequency = share
            spare -= share
        own[likeliest].frequency += spare
        start = 0
        for token in range(len(row)):
            code = own[token]
            code.start = start
            code.bits = 0 if token < 16 else token // 4 - 2
            code.smallest = token if token < 16 else 4 + token % 4 << code.bits
            if number == wanted:
                owned = slots[context, start : start + code.frequency]
                for slot in range(len(owned)):
                    owned[slot] = token
            start += code.frequency
