"""From a tile's shapes to the rANS slots of each token in each context.

A *shape* is a distribution of residuals in units of their scale: a share for the escape, and one
for each of 63 segments, which widen away from the mean. A token gets the share of the stretch that
it covers. So a few shapes give the tables of hundreds of contexts.
"""

from collections.abc import Iterator

import numpy as np

from xstt_codec.coders.rans.contexts import (
    CONTEXTS,
    CONTEXTS_PER_SHAPE,
    FINEST_FRACTION,
    GROUP,
    LEAST_CONTEXT,
    TOKENS,
    TOP_OCTAVE,
)
from xstt_codec.coders.rans.model import SEGMENTS, SHAPES, Model
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    constant,
    gather,
    lanewise,
    load,
    maximum,
    repeat,
    single,
    store,
    when,
)
from xstt_codec.support.arrays import Array

SLOT_BITS = 12
SLOTS = 1 << SLOT_BITS
SEGMENT_BITS = 8
BOUNDS = TOKENS + 1  # In each context.

# A token covers the steps from `top << extra` up to `top + 1 << extra`.
_RANKS = np.arange(TOKENS // 2)
EXTRA = np.where(_RANKS < 16, 0, _RANKS // 4 - 2)
TOP = np.where(_RANKS < 16, _RANKS, 4 + _RANKS % 4)
EXTRA, TOP = np.r_[EXTRA[::-1], EXTRA], np.r_[~TOP[::-1], TOP]


def _places() -> Array:
    """Where each token starts in each context: a segment, with `SEGMENT_BITS` fractional bits."""
    number = np.maximum(np.arange(CONTEXTS_PER_SHAPE), 4)[:, None]
    below_top = np.searchsorted([8, 16, 32, 64, 96], number, side="right")
    bits = np.minimum(below_top, FINEST_FRACTION)
    quarter, fraction = number >> bits & 3, number & (1 << bits) - 1
    # In sixteenths of a step, and in 1/256 of a step.
    edge = 16 * (TOP << EXTRA) - (8 * (2 * fraction + 1) >> bits)
    scale = 4 * (9 + 2 * quarter) << TOP_OCTAVE - below_top
    distance = (abs(edge) << 14) // scale + 2048
    octave = np.frexp(distance)[1] - 12
    far = (octave - 1 << 11) + (distance >> octave)
    last = SEGMENTS << SEGMENT_BITS
    places = (last // 2 + np.sign(edge) * far).clip(0, last)
    places[:, :2] = 0  # The first token is the escape, and the second takes over its stretch.
    return np.pad(places, ((0, 0), (0, 1)), constant_values=last).astype(np.uint16)


PLACES = _places()


class Bounds(Record):
    """Filled for the contexts in use alone. Context 0 has one token, which owns all slots."""

    knots: Array = field("u4", SHAPES, SEGMENTS + 2)
    # For each context, the first slot of each token, and then `SLOTS`.
    slots: Array = field("u2", CONTEXTS * BOUNDS + 1)


def contexts_in_use(model: Model) -> Iterator[int]:
    """A loop of vector code over the contexts in the groups whose bits are set."""
    for context in repeat(LEAST_CONTEXT, CONTEXTS):
        with when(model.groups >> context // GROUP & 1 != 0, often=True):
            yield context


@stage
def fill_bounds(model: Model, bounds: Bounds) -> None:
    """The escape and each segment have a share in proportion to the square of their root."""
    _fill_knots(model.roots, bounds.knots)
    _fill_slots(model, bounds)


@lanewise
def _fill_knots(roots: Array, knots: Array) -> None:
    for shape in repeat(0, SHAPES):
        total, below = Variable(single(0)), Variable(single(0))
        for at in repeat(0, SEGMENTS + 1):
            total.value += roots[shape][at] * roots[shape][at]
        for at in repeat(0, SEGMENTS + 1):
            below.value += roots[shape][at] * roots[shape][at]
            knots[shape][at] = knots[shape][at + 1] = (below.value << 20) // maximum(total.value, 1)


@lanewise
def _fill_slots(model: Model, bounds: Bounds) -> None:
    bounds.slots[0], bounds.slots[1] = 0, SLOTS
    for context in contexts_in_use(model):
        below, row = bounds.knots[context // CONTEXTS_PER_SHAPE], context * BOUNDS
        places = constant(PLACES)[context % CONTEXTS_PER_SHAPE]
        segments = constant((PLACES >> SEGMENT_BITS).astype(np.uint8))[context % CONTEXTS_PER_SHAPE]
        for first in repeat(0, TOKENS, LANES):
            start, end = (gather(below, segments, first, beyond) for beyond in (0, 1))
            into = load(places, first).astype(np.uint32) & 2**SEGMENT_BITS - 1
            share = start + ((end - start) * into >> SEGMENT_BITS)
            store(bounds.slots, row + first, 1 + (share * (SLOTS - 1) + 2**19 >> 20))
        bounds.slots[row], bounds.slots[row + TOKENS] = 0, SLOTS
