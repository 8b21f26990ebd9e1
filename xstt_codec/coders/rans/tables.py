"""The decoder's tables, which lead from a slot in a context to the token that owns it."""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.coders.rans.contexts import CONTEXTS, LEAST_CONTEXT, TOKENS
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.shapes import (
    BOUNDS,
    EXTRA,
    SLOT_BITS,
    SLOTS,
    TOP,
    Bounds,
    contexts_in_use,
)
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Vector,
    constant,
    halves,
    lanewise,
    load,
    pair,
    repeat,
    single,
    store,
)
from xstt_codec.support.arrays import Array

_ESCAPE_MARK = 7  # In place of the extra bits.
_ENTRY_HEADS = (TOP ^ TOP >> 5) << 28 | (TOP < 0) << 15 | EXTRA << 12
_ENTRY_HEADS[0] = _ESCAPE_MARK << 12


class Tables(Record):
    """A damaged stream may use contexts that were not filled. What they hold is safe to look up."""

    bounds: Bounds = field(Bounds.dtype)
    entries: Array = field("u4", CONTEXTS * TOKENS + 256)  # For each token of each context.
    tokens: Array = field("u1", CONTEXTS * SLOTS + 2 * LANES)  # For each slot of each context.


class LookUps(Record):
    """For the lanes of two blocks. They are looked up one by one, so they pass through memory."""

    slots: Array = field("u4", 2 * LANES)  # Counted through all contexts.
    entries: Array = field("u4", 2 * LANES)


class Entry(NamedTuple):
    """What the decoder finds for a token, in 32 bits.

    From the highest down: the size of its top (4), its number of slots less one (12), the sign of
    its top (1), its extra bits (3) and its first slot (12).
    """

    start: Vector
    count: Vector  # type: ignore[assignment]
    top: Vector
    extra_bits: Vector
    escapes: Vector

    @classmethod
    def found(cls, look_ups: LookUps, turn: int) -> Self:
        low, high = halves(load(look_ups.entries, turn * LANES))
        top, extra = (high >> 12).view("i2") ^ low.view("i2") >> 15, low.view("i2") >> 12 & 7
        return cls(low & SLOTS - 1, (high & SLOTS - 1) + 1, top, extra, extra == _ESCAPE_MARK)


def ask(look_ups: LookUps, turn: int, context: Vector, slot: Vector) -> None:
    """Note what to look up for the first or the second block."""
    store(
        look_ups.slots, turn * LANES, pair(context << SLOT_BITS | slot, context >> 16 - SLOT_BITS)
    )


def look_up(look_ups: LookUps, blocks: int, tables: Tables) -> None:
    for first in repeat(0, blocks * LANES, 8):
        for lane in (first + it for it in range(8)):
            slot = single(look_ups.slots[lane])
            cell = (slot >> SLOT_BITS) * TOKENS + tables.tokens[slot]
            look_ups.entries[lane] = tables.entries[cell]


@lanewise
def fill_tables(model: Model, tables: Tables) -> None:
    """`tables.bounds` comes first."""
    for at in repeat(0, LEAST_CONTEXT * TOKENS, LANES):  # Whatever token context 0 holds.
        store(tables.entries, at, SLOTS - 1 << 16)
    for context in contexts_in_use(model):
        bounds, row = tables.bounds.slots, context * BOUNDS
        for first in range(0, TOKENS, LANES):
            start, end = (load(bounds, row + first + it).astype(np.uint32) for it in (0, 1))
            head = load(constant(_ENTRY_HEADS.astype(np.uint32)), first)
            entries = head | (end - start - 1 & SLOTS - 1) << 16 | start
            store(tables.entries, context * TOKENS + first, entries)
        for token in repeat(0, TOKENS):  # Each overruns, into slots that are filled later.
            start, end = (context * SLOTS + bounds[row + token + it] for it in (0, 1))
            store(tables.tokens, start, token)
            for at in repeat(start + LANES, end, 2 * LANES):
                store(tables.tokens, at, token, lanes=2 * LANES)
