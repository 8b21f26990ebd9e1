"""From a pixel's mean, scale and shape to its context, and from its value to a token.

A value is counted from a *centre* near its mean. Where the scale is large, the low bits of that
difference are coded raw, so that contexts repeat from one octave of the scale to the next. A
*token* stands for one of the small numbers that are left, or for a quarter octave of the larger
ones.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import VALUES
from xstt_codec.coders.rans.model import SHAPES
from xstt_codec.coders.rans.prediction import LEAST_SCALE, MEAN_BITS, SCALE_BITS, Block, Forecast
from xstt_codec.kernels.vectors import (
    Variable,
    Vector,
    add_saturating,
    clamp,
    lane_numbers,
    log2,
    maximum,
    minimum,
    narrow,
    pair,
    splat,
    subtract_saturating,
    when,
    where,
)

CONTEXTS_PER_SHAPE, TOKENS = 128, 64
CONTEXTS = SHAPES * CONTEXTS_PER_SHAPE
GROUP = 16  # Contexts. A stream has one bit for each group, to say whether it is in use.
LEAST_CONTEXT = 4  # No pixel has a lower one, so lanes without a pixel can use context 0.
ESCAPE = 0  # The token for a value that has none, or whose token has no slot.
TOP_OCTAVE = 5  # Of the scale. Each one above it has one more raw bit instead of contexts.
FINEST_FRACTION = 3  # The most bits of a mean's fraction that a context tells apart.


class Context(NamedTuple):
    """What is known of a block's pixels before they are coded.

    In a trellis the lowest bit of each value is known too, and only the *number* above it is coded.
    """

    index: Vector  # type: ignore[assignment]
    centre: Vector
    raw_bits: Vector
    parity: Vector


def find_context(block: Block, forecast: Forecast) -> Context:
    whole, fraction = map(Variable, forecast.mean)
    scale, parity = Variable(forecast.scale - LEAST_SCALE), Variable(splat(0, np.int16))
    with when(block.trellis != 0):
        parity.value = _parity(block)
        lowered = subtract_saturating(whole.value, parity.value)
        whole.value, fraction.value = (
            lowered >> 1,
            ((lowered & 1) << MEAN_BITS | fraction.value) >> 1,
        )
        scale.value = maximum(scale.value - 2**SCALE_BITS, 0)

    octave, quarter = scale.value >> SCALE_BITS, scale.value >> SCALE_BITS - 2 & 3
    raw_bits, below_top = maximum(octave - TOP_OCTAVE, 0), maximum(TOP_OCTAVE - octave, 0)
    # Step 0 is to lie evenly around the mean.
    shifted = fraction.value + 2**MEAN_BITS - (2 ** (MEAN_BITS - 1) << raw_bits)
    centre = add_saturating(whole.value, shifted >> MEAN_BITS)

    fraction_bits = minimum(below_top, FINEST_FRACTION)
    both = 4 + quarter << MEAN_BITS | shifted & 2**MEAN_BITS - 1
    index = (both >> MEAN_BITS - fraction_bits) + 32 * (below_top - fraction_bits)
    missed = [(forecast.key < block.model.thresholds[it]).astype("i2") for it in range(SHAPES - 1)]
    index += (SHAPES - 1 - reduce(add, missed)) * CONTEXTS_PER_SHAPE
    return Context(index, centre, raw_bits, parity.value)


def _parity(block: Block) -> Vector:
    """The lowest bit of a value in a trellis, which follows from the three pixels above it."""
    rows = lane_numbers(np.int16) + minimum(block.grid.tops[block.number], 3)
    parity = splat(0, np.int16)
    for up, bit in ((1, 0), (2, 1), (3, 0)):
        parity ^= where(rows >= up, block.own(VALUES, -2 * up, 0) >> bit & 1, 0)
    return parity


def limits(block: Block) -> tuple[Vector, Vector]:
    """The plane's lowest and highest number."""
    return block.low >> block.trellis, block.high >> block.trellis


def find_token(context: Context, number: Vector, below: Vector) -> tuple[Vector, Vector]:
    """A number's token, from -1 to `TOKENS`, and all the raw bits that it leaves open.

    `below` says whether it lies below the centre. That holds even if the number has wrapped.
    """
    sign = where(below, splat(-1, np.int16), 0)
    distance = (number - context.centre ^ sign).view(np.uint16)
    size = minimum(distance >> context.raw_bits.view(np.uint16), 256).view(np.int16)
    quarters = narrow(log2(pair(maximum(size, 1), 0), 2))
    rank = where(size < 16, size, quarters)
    return TOKENS // 2 + (rank ^ sign), where(size < 16, 0, (quarters >> 2) - 2) + context.raw_bits


def tail_boundary(block: Block, context: Context, upper: Vector) -> Vector:
    """The first token of the upper tail, or else the first after the lower tail.

    All tokens that lie at or beyond the plane's highest number stand for that one. So do those at
    or beyond its lowest.
    """
    low, high = limits(block)
    below = upper & (high <= context.centre) | ~upper & (low + 1 < context.centre)
    token, _ = find_token(context, where(upper, high - 1, low + 1), below)
    return clamp(where(upper, token + 1, token), 1, TOKENS)
