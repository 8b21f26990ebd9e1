"""The encoder's loops: from the field's values to symbols, and from those to rANS words."""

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
from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_diagonal
from xstt_codec.coders.rans.entropy import Encoder
from xstt_codec.coders.rans.network import Network, forecasts
from xstt_codec.coders.rans.prediction import Block, Model, residual
from xstt_codec.coders.rans.shapes import BOUNDS, SLOTS
from xstt_codec.kernels.intrinsics import u64
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    any_lane,
    divide,
    gather_two,
    lanewise,
    load,
    prefetch,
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
    return Symbols(aligned(shape, np.uint16), aligned(shape, np.uint8))


@kernel
def find_symbols(
    field: Array,
    grid: Grid,
    model: Model,
    network: Network | None,
    inputs: Array,
    symbols: Symbols,
    groups: Array,
) -> None:
    """Also fill the field's other layers, and set a bit in `groups` for each one in use."""
    for block in range(len(grid.starts)):
        _find_symbols(field, grid, model, block, network, inputs, symbols, groups)
        if grid.finishes[block]:
            for layer in range(RESIDUALS, grid.layers):
                extend_diagonal(field, grid, block, layer)


@lanewise
def _find_symbols(
    field: Array,
    grid: Grid,
    model: Model,
    number: int,
    network: Network | None,
    inputs: Array,
    symbols: Symbols,
    groups: Array,
) -> None:
    block = Block(field, grid, model, number)
    linear, final = forecasts(block, network, inputs)
    context, value = find_context(block, final), block.own(VALUES)
    error = residual(block, value, linear.mean)
    block.put(RESIDUALS, error)
    if network is not None:
        features.put_trends(block, error, linear.scale)

    coded, (low, high) = value >> model.trellis, limits(block)
    own_token, bits = find_token(context, coded, coded < context.centre)
    token, kind = (
        Variable(where(own_token.view(np.uint16) < TOKENS, own_token, ESCAPE)),
        Variable(bits),
    )
    upper, lower = coded == high, coded == low
    with when(any_lane((upper | lower) & block.active)):
        token.value = where(upper | lower, tail_boundary(block, context, upper), token.value)
        kind.value = where(
            upper, UPPER_TAIL << KIND_SHIFT, where(lower, LOWER_TAIL << KIND_SHIFT, bits)
        )
    for part in symbols:
        prefetch(part[number], _AHEAD * LANES)
    store(symbols.cells[number], 0, where(block.active, context.index * BOUNDS + token.value, 0))
    store(symbols.kinds[number], 0, where(block.active, kind.value, NO_PIXEL << KIND_SHIFT))
    group = (context.index >> GROUP.bit_length() - 1).astype(np.int32)
    store(groups, 0, load(groups, 0) | where(block.active, 1 << group, 0).view(np.uint32))


@kernel
def push_symbols(
    field: Array,
    grid: Grid,
    model: Model,
    symbols: Symbols,
    bounds: Array,
    states: Array,
    words: Array,
) -> int:
    """Encode all blocks, last first. Return the number of words."""
    at = 0
    for block in range(len(grid.starts) - 1, -1, -1):
        at = _push_block(field, grid, model, block, symbols, bounds, states, words, at)
    return at


def in_reading_order(words: Array) -> Array:
    """NumPy would reverse them one by one."""
    _reverse(words, reversed_words := np.empty_like(words))
    return reversed_words


@kernel
def _reverse(words: Array, out: Array) -> None:
    for at in range(len(words)):
        out[at] = words[u64(len(words) - 1 - at)]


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
) -> int:
    cell, both = (load(part[block], 0).astype(np.int32) for part in symbols)
    number = (load(field, grid.starts[block]) >> model.trellis).astype(np.int32)
    prefetch(field, grid.starts[block] - 3 * grid.stride)
    for part in symbols:
        prefetch(part[block], -_AHEAD * LANES)
    kind, own_bits = both >> KIND_SHIFT, both & 2**KIND_SHIFT - 1
    own_start, own_end = gather_two(bounds, cell)
    active = kind != NO_PIXEL
    start, end, bits = Variable(own_start), Variable(own_end), Variable(own_bits)
    with when(any_lane(active & ((kind != SINGLE) | (own_start == own_end) | (own_start == 0)))):
        _, after_escape = gather_two(bounds, divide(cell, splat(BOUNDS)) * BOUNDS)
        first = where(kind == LOWER_TAIL, after_escape, own_start)
        last = where(kind == LOWER_TAIL, own_start, where(kind == UPPER_TAIL, SLOTS, own_end))
        escaped = (first == last) | (first == 0)
        start.value, end.value = where(escaped, 0, first), where(escaped, after_escape, last)
        bits.value = where(escaped & active, model.depth, own_bits)
    encoder = Encoder(states, block, words, at)
    encoder.push_raw(number, bits.value)
    encoder.push(where(active, start.value, 0), where(active, end.value - start.value, SLOTS))
    encoder.save()
    return encoder.at
