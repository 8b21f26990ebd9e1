"""The rANS steps: four interleaved 64-bit states that share one list of 32-bit words.

A size is coded as a token, from its context's table, and the raw bits that the token leaves open.
"""

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.intrinsics import i64, multiply_high, select, u32, u64
from xstt_codec.jit import kernel, subroutine
from xstt_codec.planes import MARGIN

TOKENS = 64
FIRST_ROW, FLAT, FIRST_BIN, CONTEXTS = 0, 1, 2, 76
PRECISION = 12  # The frequencies of a context add up to 2^12.
STATES, LOWEST_STATE = 4, 2**31

# What the encoder looks up for a symbol. `reciprocal` and `shift` divide by its frequency.
CODE = np.dtype(
    [
        ("reciprocal", "u8"),
        ("limit", "u8"),
        ("start", "u4"),
        ("others", "u4"),
        ("shift", "u4"),
        ("bits", "u4"),
    ]
)
# What the decoder looks up for a slot is packed into 32 bits, from the top: the token's
# frequency less one (12), the slot's place within the token (12), and the top bits (4) and the
# number of raw bits (4) of its sizes.


@kernel
def push_plane(
    sizes: Array, symbols: Array, codes: Array, states: Array, words: Array, position: int
) -> int:
    """Encode a plane, last pixel first, filling `words` downwards from `position`."""
    s0, s1, s2, s3 = states[0], states[1], states[2], states[3]
    at = u64(position - 1)
    for y in range(len(symbols) - 1, -1, -1):
        row, size = symbols[y], sizes[MARGIN + y, MARGIN:]
        for x in range(len(row) - 1, -1, -1):
            code = codes[row[u64(x)]]
            bits, full = u64(code.bits), s3 >= code.limit
            words[at] = s3
            at -= u64(full)
            state = select(full, s3 >> u64(32), s3) << bits | size[u64(x)] & (u64(1) << bits) - u64(
                1
            )
            quotient = multiply_high(state << u64(1), code.reciprocal) >> code.shift
            s0, s1, s2, s3 = state + code.start + quotient * code.others, s0, s1, s2
    states[0], states[1], states[2], states[3] = s0, s1, s2, s3
    return i64(at) + 1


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
    s0, s1, s2, s3 = states[0], states[1], states[2], states[3]
    at = u64(position)
    for x in range(len(contexts)):
        entry = u64(slots[u64(u32(entries[x])) + (s0 & u64(2**PRECISION - 1))])
        state = ((entry >> u64(20)) + u64(1)) * (s0 >> u64(PRECISION)) + (
            entry >> u64(8) & u64(4095)
        )
        entries[x], raw[x] = entry, state
        state >>= entry & u64(15)
        low = state < u64(LOWEST_STATE)
        s0, s1, s2, s3 = s1, s2, s3, select(low, state << u64(32) | words[at], state)
        at += u64(low)
    states[0], states[1], states[2], states[3] = s0, s1, s2, s3
    for x in range(len(contexts)):
        bits = entries[x] & 15
        size[x] = (entries[x] >> 4 & 15) << bits | raw[x] & (1 << bits) - 1
    return i64(at)
