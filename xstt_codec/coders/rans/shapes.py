"""From a tile's shapes to the rANS slots of each token in each context.

A *shape* is a distribution of residuals in units of their scale: a share for the escape, and one
for each of 63 segments, which widen away from the mean. A token gets the share of the stretch that
it covers. So a few shapes give the tables of hundreds of contexts.
"""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.contexts import (
    CONTEXTS,
    CONTEXTS_PER_SHAPE,
    FINEST_FRACTION,
    GROUP,
    SHAPES,
    TOKENS,
    TOP_OCTAVE,
)
from xstt_codec.kernels.intrinsics import u64
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import LANES, lanewise, repeat, splat, store
from xstt_codec.support.arrays import Array

SLOT_BITS = 12
SLOTS = 1 << SLOT_BITS
SEGMENTS, SEGMENT_BITS = 63, 8
BOUNDS = TOKENS + 1  # In each context.

# A token covers the steps from `top << extra` up to `top + 1 << extra`.
_RANKS = np.arange(TOKENS // 2)
_EXTRA = np.where(_RANKS < 16, 0, _RANKS // 4 - 2)
_TOP = np.where(_RANKS < 16, _RANKS, 4 + _RANKS % 4)
_EXTRA, _TOP = np.r_[_EXTRA[::-1], _EXTRA], np.r_[~_TOP[::-1], _TOP]
ESCAPE_MARK = 7  # In place of the extra bits.
# What the decoder finds for a token, from the highest bit down: its top (5 bits, signed) and
# extra bits (3), the number of the token's slots less one (12), and the first of them (12).
_ENTRY_HEADS = np.r_[ESCAPE_MARK, (_TOP << 3 | _EXTRA)[1:]] << 2 * SLOT_BITS


def _places() -> Array:
    """Where each token starts in each context: a segment, with `SEGMENT_BITS` fractional bits."""
    number = np.maximum(np.arange(CONTEXTS_PER_SHAPE), 4)[:, None]
    below_top = np.searchsorted([8, 16, 32, 64, 96], number, side="right")
    bits = np.minimum(below_top, FINEST_FRACTION)
    quarter, fraction = number >> bits & 3, number & (1 << bits) - 1
    # In sixteenths of a step, and in 1/256 of a step.
    edge = 16 * (_TOP << _EXTRA) - (8 * (2 * fraction + 1) >> bits)
    scale = 4 * (9 + 2 * quarter) << TOP_OCTAVE - below_top
    distance = (abs(edge) << 14) // scale + 2048
    octave = np.frexp(distance)[1] - 12
    far = (octave - 1 << 11) + (distance >> octave)
    last = SEGMENTS << SEGMENT_BITS
    places = (last // 2 + np.sign(edge) * far).clip(0, last)
    places[:, :2] = 0  # The first token is the escape, and the second takes over its stretch.
    return np.pad(places, ((0, 0), (0, 1)), constant_values=last)


PLACES = _places()
_GROUP_BITS = 1 << np.arange(CONTEXTS) // GROUP


class Tables(NamedTuple):
    """The decoder's tables. They are filled for the contexts in use alone."""

    bounds: Array
    tokens: Array  # For each slot of each context.
    entries: Array  # For each token of each context.


def contexts_in(groups: int) -> Array:
    """The contexts in the groups whose bits are set."""
    return np.flatnonzero(groups & _GROUP_BITS)


def token_bounds(roots: Array, contexts: Array) -> Array:
    """For each of these contexts, the first slot of each token, and then `SLOTS`.

    The escape and each segment have a share in proportion to the square of their root.
    """
    bounds = np.empty(CONTEXTS * BOUNDS + 1, np.int16)
    knots = np.zeros((SHAPES, SEGMENTS + 2), np.int64)
    np.cumsum(roots * roots, axis=1, out=knots[:, :-1])
    _fill_bounds((knots << 20) // np.maximum(knots[:, -2:-1], 1), PLACES, contexts, bounds)
    return bounds


@kernel
def _fill_bounds(knots: Array, places: Array, contexts: Array, bounds: Array) -> None:
    for context in contexts:
        below, own = knots[context // CONTEXTS_PER_SHAPE], places[context % CONTEXTS_PER_SHAPE]
        row = bounds[context * BOUNDS :]
        for token in range(1, TOKENS):
            segment, into = u64(own[token] >> SEGMENT_BITS), own[token] & 2**SEGMENT_BITS - 1
            rise = (below[segment + u64(1)] - below[segment]) * into >> SEGMENT_BITS
            row[token] = 1 + ((below[segment] + rise) * (SLOTS - 1) + 2**19 >> 20)
        row[0], row[TOKENS] = 0, SLOTS


def decoding_tables(roots: Array, contexts: Array) -> Tables:
    """A damaged stream may use other contexts. Whatever their tables hold is safe to look up."""
    tokens = np.empty(CONTEXTS * SLOTS + LANES, np.uint8)
    tables = Tables(token_bounds(roots, contexts), tokens, np.empty(CONTEXTS * TOKENS + 256, "i4"))
    _fill_tables(tables, _ENTRY_HEADS, contexts)
    return tables


@kernel
def _fill_tables(tables: Tables, heads: Array, contexts: Array) -> None:
    for context in contexts:
        bounds, entries = tables.bounds[context * BOUNDS :], tables.entries[context * TOKENS :]
        for token in range(TOKENS):
            start, count = bounds[token], bounds[token + 1] - bounds[token]
            entries[token] = heads[token] | count - 1 << SLOT_BITS | start
            _fill(tables.tokens, context * SLOTS + start, count, token)


@lanewise
def _fill(tokens: Array, at: int, count: int, token: int) -> None:
    """This overruns, into slots that are filled later."""
    for done in repeat(0, count, LANES):
        store(tokens, at + done, splat(token))
