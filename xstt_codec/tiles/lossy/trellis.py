"""Trellis-coded rounding: twice as many levels for the same bits, but not every sequence of them.

Down each column of a plane, the lowest bit of a level follows from the three levels above it:

    bit0[y] = bit0[y - 1] ^ bit1[y - 2] ^ bit0[y - 3]

That is Ungerboeck's code of eight states, as Marcellin and Fischer use it for quantising. The
Viterbi algorithm finds the nearest such sequence, for `LANES` columns at a time.
"""

from typing import TypeVar

import numpy as np

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Vector,
    lanewise,
    load,
    minimum,
    splat,
    store,
    where,
)
from xstt_codec.support.arrays import Array, aligned

Bits = TypeVar("Bits", int, Vector)
FRACTION_BITS = 5
_STATES = 8
_UNREACHED = 12000  # More than any path costs above the best one.


def follow_trellis(levels: Array, fractions: Array) -> None:
    """Move each level by up to two. Both arrays hold a mosaic, in rows of whole vectors.

    `fractions` say how far above its level each sample lies.
    """
    costs = aligned((2, levels.shape[1] // LANES, _STATES, LANES), np.int16)
    costs[:, :, 0], costs[:, :, 1:] = 0, _UNREACHED
    _search(levels, fractions, costs, np.empty(levels.shape, np.uint8))


@kernel
def _search(levels: Array, fractions: Array, costs: Array, choices: Array) -> None:
    height, width = levels.shape
    for y in range(height):
        for x in range(0, width, LANES):
            _advance(levels[y], fractions[y], choices[y], x, costs[y % 2, x // LANES])
    for y in range(height - 1, -1, -1):
        for x in range(0, width, LANES):
            if y >= height - 2:
                _pick_cheapest(costs[y % 2, x // LANES])
            _go_back(levels[y], fractions[y], choices[y], x, costs[y % 2, x // LANES, 0])


def _origin(state: Bits, bit1: Bits) -> Bits:
    """The state from which a level with this second bit leads here."""
    bit0 = state >> 2  # The level's lowest bit.
    return bit0 | (state & 1 ^ bit0) << 1 | (state >> 1 & 1 ^ bit1) << 2


def _error(levels: Array, fractions: Array, x: int, low_bits: Vector | int) -> Vector:
    """How far the sample lies above the nearest level with these two lowest bits."""
    above = (load(levels, x).view(np.int16) - low_bits << FRACTION_BITS) + load(
        fractions, x
    ).astype("i2")
    return (above + (2 << FRACTION_BITS) & (4 << FRACTION_BITS) - 1) - (2 << FRACTION_BITS)


@lanewise
def _advance(levels: Array, fractions: Array, choices: Array, x: int, costs: Array) -> None:
    """Keep the cheaper of the two ways into each state, and note which it was."""
    errors = [_error(levels, fractions, x, low_bits) for low_bits in range(4)]
    before = [load(costs[state], 0) for state in range(_STATES)]
    after, chosen = [], splat(0, np.int16)
    for state in range(_STATES):
        own = (errors[state >> 2 | bit1 << 1] for bit1 in (0, 1))
        first, second = (
            before[_origin(state, bit1)] + (it * it >> 2) for bit1, it in enumerate(own)
        )
        chosen = where(second < first, chosen | 1 << state, chosen)
        after.append(minimum(first, second))
    for state, cost in enumerate(after):
        store(costs[state], 0, cost - after[0])
    store(choices, x, chosen)


@lanewise
def _pick_cheapest(costs: Array) -> None:
    """Put the number of the cheapest state in place of the first cost."""
    least, best = load(costs[0], 0), splat(0, np.int16)
    for state in range(1, _STATES):
        cost = load(costs[state], 0)
        least, best = minimum(cost, least), where(cost < least, state, best)
    store(costs[0], 0, best)


@lanewise
def _go_back(levels: Array, fractions: Array, choices: Array, x: int, states: Array) -> None:
    state = load(states, 0)
    bit1 = load(choices, x).astype(np.int16) >> state & 1
    error = _error(levels, fractions, x, state >> 2 | bit1 << 1)
    move = load(fractions, x).astype(np.int16) - error >> FRACTION_BITS
    store(levels, x, load(levels, x).view(np.int16) + move)
    store(states, 0, _origin(state, bit1))
