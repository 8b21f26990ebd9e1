"""The encoder's loops: from the field's values to symbols, and from those to rANS words."""

from operator import or_
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.contexts import (
    CONTEXTS,
    ESCAPE,
    GROUP,
    TOKENS,
    find_context,
    find_token,
    limits,
    tail_boundary,
)
from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_block
from xstt_codec.coders.rans.entropy import Encoder, reset_states
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.network import Network, forecasts
from xstt_codec.coders.rans.prediction import Block, residual
from xstt_codec.coders.rans.shapes import BOUNDS, SLOTS, Bounds
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    any_lane,
    gather_two,
    lanewise,
    load,
    over_lanes,
    prefetch,
    repeat,
    splat,
    store,
    when,
    where,
)
from xstt_codec.support.arrays import Array, aligned

# A symbol is one token, all from its token on, all before its token, or no pixel at all.
SINGLE, UPPER_TAIL, LOWER_TAIL, NO_PIXEL = range(4)
KIND_SHIFT = 5
_AHEAD = 8  # Blocks, for fetching their symbols early.
CELLS = CONTEXTS * BOUNDS


class Symbols(NamedTuple):
    """A row for each block, and an entry for each of its pixels."""

    cells: Array  # A cell names a context and a token.
    kinds: Array  # The kind of symbol, above the count of raw bits.


def new_symbols(grid: Grid) -> Symbols:
    shape = len(grid.starts), LANES
    return Symbols(aligned(shape, np.uint16), np.empty(shape, np.uint8))


@stage
def find_symbols(
    field: Array, grid: Grid, model: Model, network: Network | None, inputs: Array, symbols: Symbols
) -> None:
    """Also fill the field's other layers, and set the model's groups."""
    model.groups = _find_symbols(field, grid, model, network, inputs, symbols)


@lanewise
def _find_symbols(
    field: Array, grid: Grid, model: Model, network: Network | None, inputs: Array, symbols: Symbols
) -> Single:
    """Return the groups in use. Each lane notes its own, in two halves."""
    low, high = Variable(splat(0, np.uint16)), Variable(splat(0, np.uint16))
    for number in repeat(0, grid.starts.size):
        block = Block(field, grid, model, number)
        group = _find_block(block, network, inputs, symbols) >> GROUP.bit_length() - 1
        bit = where(block.active, 1 << (group & 15), 0).view(np.uint16)
        low.value |= where(group < 16, bit, 0)
        high.value |= where(group < 16, 0, bit)
        extend_block(field, grid, number)
    both = low.value.astype(np.uint32) | high.value.astype(np.uint32) << 16
    return over_lanes(or_, both)


def _find_block(block: Block, network: Network | None, inputs: Array, symbols: Symbols) -> Vector:
    """Return its contexts."""
    number = block.number
    linear, final = forecasts(block, network, inputs)
    context, value = find_context(block, final), block.own(VALUES)
    error = residual(block, value, linear.mean)
    block.put(RESIDUALS, error)
    if network is not None:
        features.put_trends(block, error, linear.scale)

    coded, (low, high) = value >> block.trellis, limits(block)
    own_token, bits = find_token(context, coded, coded < context.centre)
    token, kind = (
        Variable(where(own_token.view(np.uint16) < TOKENS, own_token, ESCAPE)),
        Variable(bits),
    )
    with when(any_lane(((coded >= high) | (coded <= low)) & block.active)):
        upper, lower = coded == high, coded == low
        token.value = where(upper | lower, tail_boundary(block, context, upper), token.value)
        kind.value = where(
            upper, UPPER_TAIL << KIND_SHIFT, where(lower, LOWER_TAIL << KIND_SHIFT, bits)
        )
    for part in symbols:
        prefetch(part[number], _AHEAD * LANES)
    store(symbols.cells[number], 0, where(block.active, context.index * BOUNDS + token.value, 0))
    store(symbols.kinds[number], 0, where(block.active, kind.value, NO_PIXEL << KIND_SHIFT))
    return context.index


@stage
def push_symbols(
    field: Array,
    grid: Grid,
    model: Model,
    symbols: Symbols,
    bounds: Bounds,
    states: Array,
    words: Array,
) -> int:
    """Encode all blocks, last first, into the end of `words`. Return where they start."""
    reset_states(states)
    at = len(words)
    for block in range(len(grid.starts) - 1, -1, -1):
        at = _push_block(field, grid, model, block, symbols, bounds.slots, states, words, at)
    return at


@lanewise
def _push_block(
    field: Array,
    grid: Grid,
    model: Model,
    block: int,
    symbols: Symbols,
    bounds: Array,
    states: Array,
    words: Array,
    at: int,
) -> Single:
    both = load(symbols.kinds[block], 0).astype(np.uint16)
    number = (load(field, grid.starts[block]) >> model.trellis).view(np.uint16)
    prefetch(field, grid.starts[block] - 3 * grid.stride)
    for part in symbols:
        prefetch(part[block], -_AHEAD * LANES)
    kind, own_bits = both >> KIND_SHIFT, both & 2**KIND_SHIFT - 1
    own_start, own_end = gather_two(bounds, symbols.cells[block])
    active = kind != NO_PIXEL
    start, end, bits = Variable(own_start), Variable(own_end), Variable(own_bits)
    with when(any_lane(active & ((kind != SINGLE) | (own_start == own_end) | (own_start == 0)))):
        _, after_escape = gather_two(bounds, load(symbols.cells[block], 0) // BOUNDS * BOUNDS)
        first = where(kind == LOWER_TAIL, after_escape, own_start)
        last = where(kind == LOWER_TAIL, own_start, where(kind == UPPER_TAIL, SLOTS, own_end))
        escaped = active & ((first == last) | (first == 0))
        start.value, end.value = where(escaped, 0, first), where(escaped, after_escape, last)
        bits.value = where(escaped, model.depth, own_bits)
    encoder = Encoder(states, block, words, at)
    encoder.push_raw(number, bits.value)
    encoder.push(start.value, end.value - start.value)
    encoder.save()
    return encoder.at
