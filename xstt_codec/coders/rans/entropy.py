"""rANS with two 32-bit states in each lane, used by blocks in turn, and one list of words."""

import numpy as np

from xstt_codec.coders.rans.shapes import SLOT_BITS, SLOTS
from xstt_codec.kernels.vectors import LANES, Vector, compress, expand, load, splat, store, where
from xstt_codec.support.arrays import Array

STATES, LOWEST_STATE = 2 * LANES, 2**16


class Decoder:
    """The states while a block is decoded. `at` is the next word's position."""

    def __init__(self, states: Array, block: int, words: Array, at: int) -> None:
        self._states, self._words = states, words
        self._first = block * LANES & STATES - 1
        self._state = load(states, self._first)
        self.at = at

    @property
    def slot(self) -> Vector:
        return (self._state & SLOTS - 1).view(np.int32)

    def pop(self, start: Vector, count: Vector, active: Vector) -> None:
        """Take out the symbol that owns `count` slots from `start` on, in the active lanes."""
        rest = count.view(np.uint32) * (self._state >> SLOT_BITS)
        self._refill(where(active, rest + (self.slot - start).view(np.uint32), self._state))

    def pop_raw(self, bits: Vector) -> Vector:
        """Take out up to 16 bits."""
        raw = self._state.view(np.int32) & (1 << bits) - 1
        self._refill(self._state >> bits.view(np.uint32))
        return raw

    def save(self) -> None:
        store(self._states, self._first, self._state)

    def _refill(self, state: Vector) -> None:
        low = state < LOWEST_STATE
        word, self.at = expand(self._words, self.at, low)
        self._state = where(low, state << 16 | word, state)


class Encoder:
    """The decoder's steps in reverse. Words come out in the reverse of the order of reading."""

    def __init__(self, states: Array, block: int, words: Array, at: int) -> None:
        self._states, self._words = states, words
        self._first = block * LANES & STATES - 1
        self._state = load(states, self._first)
        self.at = at

    def push(self, start: Vector, count: Vector) -> None:
        """A symbol that owns all slots changes nothing."""
        self._spill((self._state >> 32 - SLOT_BITS).view(np.int32) >= count)
        quotient, remainder = _divide(self._state, count)
        self._state = ((quotient << SLOT_BITS) + remainder + start).view(np.uint32)

    def push_raw(self, number: Vector, bits: Vector) -> None:
        """Put in the lowest bits of a number."""
        self._spill((self._state >> 16).view(np.int32) >= splat(2**16) >> bits)
        raw = number & (1 << bits) - 1
        self._state = (self._state.view(np.int32) << bits | raw).view(np.uint32)

    def save(self) -> None:
        store(self._states, self._first, self._state)

    def _spill(self, full: Vector) -> None:
        self.at = compress(self._words, self.at, full, self._state)
        self._state = where(full, self._state >> 16, self._state)


def _divide(state: Vector, count: Vector) -> tuple[Vector, Vector]:
    """The quotient is below 2^20, so a float estimate that errs low is short by one at most."""
    guess = (state.astype(np.float32) * (0.9999996 / count.astype(np.float32))).astype(np.int32)
    remainder = state.view(np.int32) - guess * count
    short = remainder >= count
    return where(short, guess + 1, guess), where(short, remainder - count, remainder)
