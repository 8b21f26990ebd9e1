"""A payload to a mosaic.

A step is decoded in passes: first all its contexts, and then the tokens and the values of two
blocks at a time. Short loops let the CPU work on several blocks at once.
"""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.contexts import Context, find_context, limits, tail_boundary
from xstt_codec.coders.rans.diagonals import (
    RESIDUALS,
    VALUES,
    Grid,
    extend_step,
    grid_for,
    lanes_for,
    new_field,
    start_field,
)
from xstt_codec.coders.rans.entropy import (
    STATE_WORDS,
    STATES_SHAPE,
    Decoder,
    are_reset,
    read_states,
    slots_of,
)
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.network import INPUTS_SHAPE, Network, forecasts
from xstt_codec.coders.rans.payload import Listing, Payload, take_listing
from xstt_codec.coders.rans.prediction import Block, Mean, residual
from xstt_codec.coders.rans.shapes import BOUNDS, SLOTS, fill_bounds
from xstt_codec.coders.rans.skewing import new_band, unskew
from xstt_codec.coders.rans.tables import Entry, LookUps, Tables, ask, fill_tables, look_up
from xstt_codec.kernels.jit import kernel, stage
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    add_saturating,
    any_lane,
    gather_two,
    lanewise,
    load,
    minimum,
    repeat,
    single,
    splat,
    store,
    when,
    where,
)
from xstt_codec.stream.fields import Cursor, expect
from xstt_codec.support.arrays import Array, aligned

_NOTES = 7  # Vectors for each block: its context, and its linear mean and scale.
_SOUND, _IMPOSSIBLE_SHAPE, _OUT_OF_STEP = range(3)
_MOST_SAFE_BITS = 10  # With more, a token's offset from the centre may not fit int16.


class Work(Record):
    """The decoder's memory, as far as its size is fixed."""

    model: Model = field(Model.dtype)
    states: Array = field("u2", *STATES_SHAPE)
    look_ups: LookUps = field(LookUps.dtype)
    inputs: Array = field("i4", *INPUTS_SHAPE)
    tables: Tables = field(Tables.dtype)


class Tile(NamedTuple):
    """All memory for decoding a mosaic."""

    grid: Grid
    work: Array  # One `Work`.
    field: Array
    notes: Array  # What the first pass leaves for each block of a step.
    band: Array


def decode(cursor: Cursor, mosaic: Array) -> None:
    rows, columns = len(mosaic) // 2, mosaic.shape[1] // 2
    listing, network, words = Payload.read(cursor, lanes_for(rows, columns))
    grid = grid_for(rows, columns, network is not None)
    notes = aligned((4 * (grid.stride // LANES + 1), _NOTES, LANES), np.int16)
    tile = Tile(grid, Work.new(), new_field(grid), notes, new_band(grid))
    outcome = _decode(listing, network, words, tile, mosaic)
    expect(outcome != _IMPOSSIBLE_SHAPE, "a shape has an impossible share")
    expect(outcome != _OUT_OF_STEP, "rANS ends out of step")


@kernel
def _decode(
    listing: Listing, network: Network | None, words: Array, tile: Tile, mosaic: Array
) -> int:
    grid, work, count = tile.grid, tile.work[0], len(words) - STATE_WORDS
    if not _prepare(listing, words, grid, work, tile.field):
        return _IMPOSSIBLE_SHAPE
    used = _decode_field(tile.field, grid, work, network, words, tile.notes)
    if used != count or not are_reset(work.states):
        return _OUT_OF_STEP
    unskew(tile.field, grid, tile.band, work.model, mosaic)
    return _SOUND


@stage
def _prepare(listing: Listing, words: Array, grid: Grid, work: Work, field: Array) -> bool:
    if not take_listing(listing, grid, work.model):
        return False
    fill_bounds(work.model, work.tables.bounds)
    fill_tables(work.model, work.tables)
    read_states(words, len(words) - STATE_WORDS, grid.lanes, work.states)
    start_field(field, grid, work.model.first_values)
    return True


@lanewise
def _decode_field(
    field: Array, grid: Grid, work: Work, network: Network | None, words: Array, notes: Array
) -> Single:
    """Return the number of words used. Beyond their end, it reads the same ones again and again."""
    at, most = Variable(single(0)), words.size - STATE_WORDS + 1
    for step in repeat(0, grid.step_ends.shape[0]):
        first, stop = single(grid.steps[step]), single(grid.steps[step + 1])
        for number in repeat(first, stop):
            block = Block(field, grid, work.model, number)
            _note_context(block, network, work.inputs, notes[number - first])
        for start in repeat(first, stop, 2):
            end = minimum(start + 2, stop)
            for number in repeat(start, end):
                context = load(notes[number - first][0], 0).view(np.uint16)
                ask(work.look_ups, number - start, context, slots_of(work.states, number))
            look_up(work.look_ups, end - start, work.tables)
            for number in repeat(start, end):
                block = Block(field, grid, work.model, number)
                decoder = Decoder(work.states, number, words, at.value)
                entry = Entry.found(work.look_ups, number - start)
                _decode_block(block, network, notes[number - first], entry, work.tables, decoder)
                at.value = minimum(decoder.at, most)
        extend_step(field, grid, step)
    return at.value


def _note_context(block: Block, network: Network | None, inputs: Array, notes: Array) -> None:
    """Lanes without a pixel get context 0, in which decoding changes no state."""
    linear, final = forecasts(block, network, inputs)
    index, centre, raw_bits, parity = find_context(block, final)
    index, raw_bits = where(block.active, index, 0), where(block.active, raw_bits, 0)
    for part, vector in enumerate((index, centre, raw_bits, parity, *linear.mean)):
        store(notes[part], 0, vector)
    if network is not None:
        store(notes[_NOTES - 1], 0, linear.scale)


def _decode_block(
    block: Block,
    network: Network | None,
    notes: Array,
    entry: Entry,
    tables: Tables,
    decoder: Decoder,
) -> None:
    noted = (
        load(notes[part], 0) for part in range(_NOTES)
    )  # Each when needed, to spare registers.
    context = Context(next(noted), next(noted), next(noted), splat(0, np.int16))
    value = _decode_number(block, context, entry, tables, decoder) << block.trellis | next(noted)
    decoder.save()
    error = residual(block, value, Mean(next(noted), next(noted)))
    block.put(VALUES, value)
    block.put(RESIDUALS, error)
    if network is not None:
        features.put_trends(block, error, next(noted))


def _decode_number(
    block: Block, context: Context, entry: Entry, tables: Tables, decoder: Decoder
) -> Vector:
    start, count = Variable(entry.start), Variable(entry.count)
    bits = Variable(minimum(entry.extra_bits + context.raw_bits, 15))
    offset, span = entry.top << bits.value, (1 << bits.value) - 1
    least = Variable(context.centre + offset)

    # A cheap test, in int16, that never misses a token in a tail.
    low, high = limits(block)
    near = add_saturating(context.centre, offset) >= high
    near |= add_saturating(context.centre, offset + span) <= low
    with when(any_lane((entry.escapes | near | (bits.value > _MOST_SAFE_BITS)) & block.active)):
        wide_bits, plain = bits.value.astype(np.int32), block.active & ~entry.escapes
        first = context.centre.astype(np.int32) + (entry.top.astype(np.int32) << wide_bits)
        upper = plain & (first >= high.astype(np.int32))
        lower = plain & ~upper & (first + (1 << wide_bits) <= low.astype(np.int32) + 1)
        row, slots = context.index.view(np.uint16) * BOUNDS, tables.bounds.slots
        boundary, _ = gather_two(slots, row + tail_boundary(block, context, upper).view(np.uint16))
        _, after_escape = gather_two(slots, row)
        start.value = where(upper, boundary, where(lower, after_escape, start.value))
        count.value = where(upper | lower, where(upper, SLOTS, boundary) - start.value, count.value)
        bits.value = where(entry.escapes, block.depth, where(upper | lower, 0, bits.value))
        least.value = where(upper, high, where(entry.escapes | lower, low, least.value))

    decoder.pop(start.value, count.value)
    raw = decoder.pop_raw(bits.value.view(np.uint16)).view(np.int16)
    return least.value + (raw - least.value & (1 << bits.value) - 1)
