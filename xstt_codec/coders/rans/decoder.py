"""A payload to a mosaic.

A step is decoded in passes: first all its contexts, and then the tokens and the values of two
blocks at a time. Short loops let the CPU work on several blocks at once.
"""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.contexts import TOKENS, Context, find_context, limits, tail_boundary
from xstt_codec.coders.rans.diagonals import (
    RESIDUALS,
    VALUES,
    Grid,
    extend_diagonal,
    grid_for,
    new_field,
)
from xstt_codec.coders.rans.entropy import LOWEST_STATE, STATES, Decoder
from xstt_codec.coders.rans.network import Network, forecasts, new_inputs
from xstt_codec.coders.rans.payload import Payload
from xstt_codec.coders.rans.prediction import Block, Mean, Model, residual
from xstt_codec.coders.rans.shapes import (
    BOUNDS,
    ESCAPE_MARK,
    SLOT_BITS,
    SLOTS,
    Tables,
    contexts_in,
    decoding_tables,
)
from xstt_codec.coders.rans.skewing import PLANES, new_band, unskew
from xstt_codec.kernels.intrinsics import i64, u64
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    any_lane,
    gather_two,
    lanewise,
    load,
    maximum,
    minimum,
    store,
    subtract_saturating,
    when,
    where,
)
from xstt_codec.stream.fields import Cursor, expect
from xstt_codec.support.arrays import Array, aligned

_NOTES = 7  # Vectors for each block: its context, and its linear mean and scale.


class Scratch(NamedTuple):
    """What one pass leaves for the next."""

    notes: Array  # For each block of a step.
    slots: Array  # For each state, counted through all contexts.
    entries: Array  # For each state.
    inputs: Array  # Of the network.


def decode(cursor: Cursor, mosaic: Array) -> None:
    payload = Payload.read(cursor, len(mosaic) // 2, mosaic.shape[1] // 2)
    outline, states, words = payload.outline, payload.states, payload.words
    grid = grid_for(*outline.shape)
    field = new_field(grid, payload.first_values)
    tables = decoding_tables(payload.roots, contexts_in(payload.groups))
    notes = aligned((4 * (grid.stride // LANES + 1), _NOTES, LANES), np.int16)
    slots, entries = aligned((2, STATES), np.uint32)
    scratch = Scratch(notes, slots, entries, new_inputs())
    used = _decode_field(
        field, grid, payload.model, payload.network, tables, states, words, scratch
    )
    in_step = used == len(words) - 2 * STATES and states.tolist() == [LOWEST_STATE] * STATES
    expect(in_step, "rANS ends out of step")
    unskew(field, grid, new_band(outline.columns), outline.middle, PLANES[outline.red], mosaic)


@kernel
def _decode_field(
    field: Array,
    grid: Grid,
    model: Model,
    network: Network | None,
    tables: Tables,
    states: Array,
    words: Array,
    scratch: Scratch,
) -> int:
    """Return the number of words used, or stop once that is more than there are."""
    at = 0
    for step in range(len(grid.step_ends)):
        first, stop = grid.steps[step], grid.steps[step + 1]
        for block in range(first, stop):
            _note_context(field, grid, model, block, network, scratch, block - first)
        for start in range(first, stop, 2):
            count = min(2, stop - start)
            for turn in range(count):
                _note_slots(start + turn, states, scratch, start + turn - first)
            for lane in range(u64(LANES * count)):
                slot = u64(scratch.slots[lane])
                cell = (slot >> u64(SLOT_BITS)) * u64(TOKENS) + tables.tokens[slot]
                scratch.entries[lane] = tables.entries[cell]
            for block in range(start, start + count):
                if at > len(words) - 2 * STATES:  # A block reads less far ahead than that.
                    return at
                at = _decode_block(
                    field,
                    grid,
                    model,
                    block,
                    network,
                    tables,
                    states,
                    words,
                    at,
                    scratch,
                    block - first,
                )
        for block in grid.step_ends[step]:
            for layer in range(grid.layers if block >= 0 else 0):
                extend_diagonal(field, grid, i64(block), layer)
    return at


@lanewise
def _note_context(
    field: Array,
    grid: Grid,
    model: Model,
    number: int,
    network: Network | None,
    scratch: Scratch,
    row: int,
) -> None:
    block = Block(field, grid, model, number)
    linear, final = forecasts(block, network, scratch.inputs)
    context = find_context(block, final)
    for part, vector in enumerate((*context, *linear.mean, linear.scale)):
        store(scratch.notes[row], part * LANES, vector)


@lanewise
def _note_slots(block: int, states: Array, scratch: Scratch, row: int) -> None:
    index = load(scratch.notes[row], 0).astype(np.int32)
    slot = Decoder(states, block, states, 0).slot
    store(scratch.slots, (row & 1) * LANES, index << SLOT_BITS | slot)


@lanewise
def _decode_block(
    field: Array,
    grid: Grid,
    model: Model,
    number: int,
    network: Network | None,
    tables: Tables,
    states: Array,
    words: Array,
    at: int,
    scratch: Scratch,
    row: int,
) -> int:
    block, decoder = Block(field, grid, model, number), Decoder(states, number, words, at)
    *known, whole, fraction, scale = (
        load(scratch.notes[row], part * LANES) for part in range(_NOTES)
    )
    context, entry = Context(*known), load(scratch.entries, (row & 1) * LANES).view(np.int32)
    value = _decode_number(block, context, entry, tables, decoder) << model.trellis | context.parity
    decoder.save()
    error = residual(block, value, Mean(whole, fraction))
    block.put(VALUES, value)
    block.put(RESIDUALS, error)
    if network is not None:
        features.put_trends(block, error, scale)
    return decoder.at


def _decode_number(
    block: Block, context: Context, entry: Vector, tables: Tables, decoder: Decoder
) -> Vector:
    head = (entry >> 2 * SLOT_BITS).astype(np.int16)
    top, escaped = head >> 3, head & 7 == ESCAPE_MARK
    start, count = Variable(entry & SLOTS - 1), Variable((entry >> SLOT_BITS & SLOTS - 1) + 1)
    bits = Variable(minimum((head & 7) + context.raw_bits, 15))
    least = Variable(context.centre + (top << bits.value))

    # A cheap test, in int16, that never misses a token in a tail.
    low, high = limits(block)
    near = subtract_saturating(high, context.centre) >> bits.value <= maximum(top, 0)
    near |= subtract_saturating(context.centre, low) >> bits.value <= maximum(-top, 0)
    with when(any_lane((escaped | near) & block.active)):
        wide_bits = bits.value.astype(np.int32)
        first = context.centre.astype(np.int32) + (top.astype(np.int32) << wide_bits)
        upper = ~escaped & (first >= high.astype(np.int32))
        lower = ~escaped & ~upper & (first + (1 << wide_bits) <= low.astype(np.int32) + 1)
        row = context.index.astype(np.int32) * BOUNDS
        boundary, _ = gather_two(
            tables.bounds, row + tail_boundary(block, context, upper).astype(np.int32)
        )
        _, after_escape = gather_two(tables.bounds, row)
        start.value = where(upper, boundary, where(lower, after_escape, start.value))
        count.value = where(upper | lower, where(upper, SLOTS, boundary) - start.value, count.value)
        bits.value = where(escaped, block.model.depth, where(upper | lower, 0, bits.value))
        least.value = where(upper, high, where(escaped | lower, low, least.value))

    decoder.pop(start.value, count.value, block.active)
    wide_bits = where(block.active, bits.value, 0).astype(np.int32)
    raw = decoder.pop_raw(wide_bits).astype(np.int16)
    return least.value + (raw - least.value & ((1 << wide_bits) - 1).astype(np.int16))
