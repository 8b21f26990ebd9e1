"""rANS with two 32-bit states in each lane, used by blocks in turn, and one list of words.

A state is held as its low and its high half, so that all steps work on 16-bit lanes, like the rest
of the coder. In a payload the states follow the words.
"""

import numpy as np

from xstt_codec.coders.rans.shapes import SLOT_BITS, SLOTS
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    any_lane,
    compress,
    expand,
    halves,
    lanewise,
    load,
    multiply_high,
    pair,
    repeat,
    single,
    store,
    where,
)
from xstt_codec.support.arrays import Array

STATES_SHAPE = 2, 2, LANES  # By turn, half and lane, in uint16.
STATE_WORDS = 4 * LANES
_LOWEST_HALVES = 0, 1  # Of the state that an encoder starts from.


@lanewise
def reset_states(states: Array) -> None:
    for turn in range(2):
        for half, lowest in enumerate(_LOWEST_HALVES):
            store(states[turn][half], 0, lowest)


@lanewise
def are_reset(states: Array) -> Single:
    differs = Variable(single(False, bool))
    for turn in range(2):
        for half, lowest in enumerate(_LOWEST_HALVES):
            differs.value |= any_lane(load(states[turn][half], 0) != lowest)
    return ~differs.value


@lanewise
def write_states(states: Array, lanes: int, words: Array, at: int) -> None:
    """Those of the first `lanes` lanes."""
    for turn in range(2):
        for word in repeat(0, 2 * lanes):
            words[at + 2 * lanes * turn + word] = states[turn][word & 1][word >> 1]


@lanewise
def read_states(words: Array, at: int, lanes: int, states: Array) -> None:
    reset_states(states)
    for turn in range(2):
        for word in repeat(0, 2 * lanes):
            states[turn][word & 1][word >> 1] = words[at + 2 * lanes * turn + word]


def slots_of(states: Array, block: int) -> Vector:
    """The slots that hold a block's tokens, once the block two before it is decoded."""
    return load(states[block & 1][0], 0) & SLOTS - 1


class _States:
    """Those whose turn it is in a block. `at` is a position in the words."""

    def __init__(self, states: Array, block: int, words: Array, at: int) -> None:
        self._halves, self._words, self.at = states[block & 1], words, at
        self._low, self._high = load(self._halves[0], 0), load(self._halves[1], 0)

    def save(self) -> None:
        store(self._halves[0], 0, self._low)
        store(self._halves[1], 0, self._high)

    def _add(self, number: Vector) -> None:
        self._low += number
        self._high += (self._low < number).astype(np.uint16)


class Decoder(_States):
    """It reads words from `at` on. All arguments and results are uint16."""

    def pop(self, start: Vector, count: Vector) -> None:
        """Take out the symbol that owns `count` slots from `start` on. Owning all changes nothing.

        state = count * (state >> SLOT_BITS) + slot - start
        """
        place, top = (self._low & SLOTS - 1) - start, self._high >> SLOT_BITS
        rest = self._high << 16 - SLOT_BITS | self._low >> SLOT_BITS
        self._low, self._high = count * rest, multiply_high(count, rest) + count * top
        self._add(place)
        self._refill()

    def pop_raw(self, bits: Vector) -> Vector:
        """Take out up to 16 bits. They are the lowest of the result."""
        raw = self._low
        self._low, self._high = raw >> bits | self._high << 16 - bits, self._high >> bits
        self._refill()
        return raw

    def _refill(self) -> None:
        empty = self._high == 0
        self._high = where(empty, self._low, self._high)
        self._low, self.at = expand(self._words, self.at, empty, self._low)


class Encoder(_States):
    """The decoder's steps in reverse. It writes words before `at`."""

    def push(self, start: Vector, count: Vector) -> None:
        """state = (state // count << SLOT_BITS) + state % count + start"""
        self._spill(self._high >> 16 - SLOT_BITS >= count)
        low, high, divisor = (pair(it, 0).astype("f4") for it in (self._low, self._high, count))
        # The quotient is below 2^20, so a float estimate that errs low is short by one at most.
        guess = ((high * 2**16 + low) * (0.9999996 / divisor)).astype(np.int32)
        dividend, (self._low, self._high) = self._low, halves(guess << SLOT_BITS)
        remainder = dividend - count * (self._high << 16 - SLOT_BITS | self._low >> SLOT_BITS)
        self._add(start + remainder + where(remainder >= count, SLOTS - count, 0))

    def push_raw(self, number: Vector, bits: Vector) -> None:
        """Put in the lowest bits of a number."""
        self._spill(self._high >> 16 - bits != 0)
        self._high = self._high << bits | self._low >> 16 - bits
        self._low = self._low << bits | number & (1 << bits) - 1

    def _spill(self, full: Vector) -> None:
        self.at = compress(self._words, self.at, full, self._low)
        self._low, self._high = where(full, self._high, self._low), where(full, 0, self._high)
