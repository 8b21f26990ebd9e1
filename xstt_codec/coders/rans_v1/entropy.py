"""The rANS steps: six interleaved 64-bit states that share one list of 32-bit words.

A size is coded as a token, from its context's table, and the raw bits that the token leaves open.
The states take turns, so that one's wait for its table overlaps with the work of the others.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from xstt_codec.kernels.intrinsics import i64, u32, u64
from xstt_codec.kernels.jit import subroutine
from xstt_codec.support.arrays import Array

TOKENS = 64
FIRST_ROW, FLAT, FIRST_BIN, CONTEXTS = 0, 1, 2, 76
PRECISION = 12  # The frequencies of a context add up to 2^12.
STATES, LOWEST_STATE = 6, 2**31

# What the decoder looks up for a slot is packed into 32 bits, from the top: the token's
# frequency less one (12), the slot's place within the token (12), and the top bits (4) and the
# number of raw bits (4) of its sizes.


def _select(typing_context: Any, condition: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """`a if condition else b` for uint64, marked so that it never becomes a mispredicted branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.uint64(types.boolean, types.uint64, types.uint64), generate


select = intrinsic(_select)


@subroutine
def pop_row(
    contexts: Array,
    slots: Array,
    states: Array,
    words: Array,
    position: int,
    entries: Array,
    raw: Array,
    size: Array,
) -> int:
    """Decode a row of sizes. The serial loop leaves all that it can to the vector loops."""
    for x in range(len(contexts)):
        entries[x] = contexts[x] << PRECISION
    s0, s1, s2, s3, s4, s5 = states
    at, slot_mask = u64(position), u64(2**PRECISION - 1)
    for x in range(len(contexts)):
        entry = u64(slots[u64(u32(entries[x])) + (s0 & slot_mask)])
        frequency, place = (entry >> u64(20)) + u64(1), entry >> u64(8) & slot_mask
        state = frequency * (s0 >> u64(PRECISION)) + place
        entries[x], raw[x] = entry, state
        state >>= entry & u64(15)
        low = state < u64(LOWEST_STATE)
        state = select(low, state << u64(32) | words[at], state)
        s0, s1, s2, s3, s4, s5 = s1, s2, s3, s4, s5, state
        at += u64(low)
    states[0], states[1], states[2], states[3], states[4], states[5] = s0, s1, s2, s3, s4, s5
    for x in range(len(contexts)):
        bits = entries[x] & 15
        size[x] = (entries[x] >> 4 & 15) << bits | raw[x] & (1 << bits) - 1
    return i64(at)
