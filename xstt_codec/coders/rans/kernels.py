"""The inner loops of the rANS coder.

`values` and `sizes` are laid out like `Planes.data`. A size is a residual modulo 2^16, folded as
0, -1, 1, -2, ... All but the left taps and the rANS step look only at earlier planes and at the
rows above, so they vectorise along a row.
"""

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.jit import helper, kernel
from xstt_codec.planes import MARGIN
from xstt_codec.transforms.kernels import weighted_sum

SHIFT = 10  # Fractional bits of all weights.
LEVEL_SHIFT = 8  # Further fractional bits of the signal level's weight.
TOKENS = 64
PRECISION = 12  # The frequencies of a context add up to 2^12.
FIRST_ROW, FLAT, FIRST_BIN, CONTEXTS = 0, 1, 2, 80
STATES = 4
LOWEST_STATE = 2**31

u32, u64, i32 = np.uint32, np.uint64, np.int32


@helper
def _quarter_octaves(number: int) -> int:
    """4 * floor(log2(number)) + its next two bits, read off a float. Exact from 4 to 2^24."""
    return i32((np.float32(number).view(np.int32) >> 21) - 127 * 4)


@kernel
def _extend(plane: Array, y: int) -> None:
    """Fill the margins that row `y` completes: its right, the next row's left, top and bottom."""
    row = plane[MARGIN + y]
    for x in range(MARGIN):
        row[len(row) - 1 - x] = row[len(row) - 1 - MARGIN]
        plane[MARGIN + y + 1, x] = row[MARGIN]
        if y == 0:
            row[x] = row[MARGIN]
    first = 0 if y == 0 else MARGIN + y
    last = len(plane) if MARGIN + y + 1 == len(plane) - MARGIN else MARGIN + y
    for other in range(first, last):
        if not MARGIN <= other < len(plane) - MARGIN:
            margin = plane[other]
            for x in range(len(row)):
                margin[x] = row[x]


@kernel
def extend(plane: Array) -> None:
    for y in range(len(plane) - 2 * MARGIN):
        _extend(plane, y)


@kernel
def _predict_row(
    values: Array, site: int, y: int, taps: Array, weights: Array, base: Array, contexts: Array
) -> None:
    """The prediction without its left taps, which are the last three `weights`.

    Under eight equal pixels the image is flat, as where it is clipped. The pixel above then
    stands in for all other taps, and the context is FLAT.
    """
    if y == 0:
        for x in range(len(base)):
            base[x], contexts[x] = 0, FIRST_ROW
        return
    weighted_sum(values, y, taps, weights, base)
    rest = i32((1 << SHIFT) - weights[-1] - weights[-2] - weights[-3])
    near, far = values[site, MARGIN + y - 1, MARGIN - 2 :], values[site, MARGIN + y - 2, MARGIN - 1 :]
    for x in range(len(base)):
        above = near[x + 2]
        uneven = (near[x] ^ above) | (near[x + 1] ^ above) | (near[x + 3] ^ above)
        uneven |= (near[x + 4] ^ above) | (far[x] ^ above) | (far[x + 1] ^ above)
        flat = i32(uneven | (far[x + 2] ^ above)) == 0
        total = base[x]
        base[x] = i32(rest * above) if flat else total
        contexts[x] = FLAT if flat else FIRST_BIN


@helper
def _left_weights(weights: Array, y: int) -> tuple[int, int, int]:
    """The first row has nothing above it, and repeats the pixel to the left."""
    if y == 0:
        return i32(1 << SHIFT), i32(0), i32(0)
    return weights[-1], weights[-2], weights[-3]


@kernel
def _bin_row(
    values: Array,
    sizes: Array,
    site: int,
    y: int,
    taps: Array,
    weights: Array,
    bins: Array,
    total: Array,
    contexts: Array,
) -> None:
    """Give ordinary pixels a context: the quarter octave of their expected size, within `bins`."""
    weighted_sum(sizes, y, taps, weights, total)
    above, level = values[site, MARGIN + y - 1, MARGIN:], weights[-1]
    lowest, highest = bins[0], bins[1]
    for x in range(len(total)):
        expected = i32(total[x] + (i32(level * above[x]) >> LEVEL_SHIFT))
        sixteenths = min(max(i32(expected >> SHIFT - 4), i32(0)), i32(2**20))
        context = i32(_quarter_octaves(i32(sixteenths + 4)) - 8 + FIRST_BIN)
        special = contexts[x]
        contexts[x] = min(max(context, lowest), highest) if special == FIRST_BIN else special


@kernel
def find_sizes(
    values: Array, sizes: Array, site: int, taps: Array, weights: Array, scratch: Array, symbols: Array
) -> None:
    """Fill a plane of `sizes`, and note the special contexts in `symbols`."""
    base, contexts = scratch[0], scratch[1]
    for y in range(len(symbols)):
        _predict_row(values, site, y, taps, weights, base, contexts)
        w1, w2, w3 = _left_weights(weights, y)
        row, size, special = values[site, MARGIN + y, MARGIN - 3 :], sizes[site, MARGIN + y, MARGIN:], symbols[y]
        for x in range(len(base)):
            total = i32(base[x] + w1 * row[x + 2] + w2 * row[x + 1] + w3 * row[x] + (1 << SHIFT - 1))
            residual = np.int16(row[x + 3] - (total >> SHIFT))
            size[x] = np.uint16(residual << 1 ^ residual >> 15)
            special[x] = contexts[x]
        if y == 0:  # The margin held a copy of the first pixel, which has no neighbour.
            size[0] = np.uint16(np.int16(row[3]) << 1 ^ np.int16(row[3]) >> 15)
        _extend(sizes[site], y)


@kernel
def find_symbols(
    values: Array,
    sizes: Array,
    site: int,
    taps: Array,
    weights: Array,
    bins: Array,
    scratch: Array,
    symbols: Array,
    counts: Array,
) -> None:
    """Complete a plane of `symbols`, each context * TOKENS + token, and count them."""
    total, contexts = scratch[0], scratch[1]
    for y in range(len(symbols)):
        row, size = symbols[y], sizes[site, MARGIN + y, MARGIN:]
        for x in range(len(row)):
            contexts[x] = row[x]
        _bin_row(values, sizes, site, y, taps, weights, bins, total, contexts)
        for x in range(len(row)):
            token = size[x] if size[x] < 16 else _quarter_octaves(size[x])
            row[x] = contexts[x] * TOKENS + token
        for x in range(len(row)):
            counts[row[x]] += 1


@kernel
def encode_plane(
    sizes: Array, symbols: Array, codes: Array, states: Array, words: Array, position: int
) -> int:
    """Push a plane, last pixel first, filling `words` downwards from `position`."""
    s0, s1, s2, s3 = states[0], states[1], states[2], states[3]
    at = u64(position)
    for y in range(len(symbols) - 1, -1, -1):
        row, size = symbols[y], sizes[MARGIN + y, MARGIN:]
        for x in range(len(row) - 1, -1, -1):
            code = codes[row[u64(x)]]
            frequency, bits, state = u64(code.frequency), u64(code.bits), s3
            full = u64(state >> u64(63 - PRECISION) - bits >= frequency)
            words[at - u64(1)] = state
            at -= full
            state = (state >> u64(32) * full << bits) + u64(u32(size[u64(x)] - code.smallest))
            state = (state // frequency << u64(PRECISION)) + state % frequency + u64(code.start)
            s0, s1, s2, s3 = state, s0, s1, s2
    states[0], states[1], states[2], states[3] = s0, s1, s2, s3
    return int(at)


@kernel
def _pop_row(
    contexts: Array, slots: Array, codes: Array, states: Array, words: Array, position: int, size: Array,
    base: Array, w1: int, w2: int, w3: int, left: int, row: Array
) -> int:
    s0, s1, s2, s3 = states[0], states[1], states[2], states[3]
    at = u64(position)
    next1, next2, next3 = i32((w1 + w2 + w3) * left), i32((w2 + w3) * left), i32(w3 * left)
    for x in range(len(contexts)):
        context, slot = u64(u32(contexts[x])), s0 & u64(2**PRECISION - 1)
        code = codes[context * u64(TOKENS) + u64(slots[context, slot])]
        state = u64(code.frequency) * (s0 >> u64(PRECISION)) + slot - u64(code.start)
        bits = u64(code.bits) & u64(63)
        folded = u32(code.smallest + (state & (u64(1) << bits) - u64(1)))
        state >>= bits
        low = u64(state < u64(LOWEST_STATE))
        state = state << u64(32) * low | u64(words[at]) & -low
        at += low
        s0, s1, s2, s3 = s1, s2, s3, state
        size[x] = folded
        residual = i32(folded >> 1 ^ -(folded & 1))
        value = np.uint16((i32(base[x] + (1 << SHIFT - 1) + next1) >> SHIFT) + residual)
        row[x] = value
        next1, next2, next3 = i32(next2 + w1 * value), i32(next3 + w2 * value), i32(w3 * value)
    states[0], states[1], states[2], states[3] = s0, s1, s2, s3
    return int(at)


@kernel
def decode_plane(values, sizes, site, taps, weights, size_taps, size_weights, bins, slots, codes, states, words, position, scratch):
    base, total, contexts = scratch[0], scratch[1], scratch[2]
    for y in range(values.shape[1] - 2 * MARGIN):
        if position + len(base) > len(words):
            return len(words)
        _predict_row(values, site, y, taps, weights, base, contexts)
        if y:
            _bin_row(values, sizes, site, y, size_taps, size_weights, bins, total, contexts)
        w1, w2, w3 = _left_weights(weights, y)
        row = values[site, MARGIN + y, MARGIN:]
        left = values[site, MARGIN + y - 1, MARGIN] if y else i32(0)
        position = _pop_row(contexts, slots, codes, states, words, position, sizes[site, MARGIN + y, MARGIN:], base, w1, w2, w3, left, row)
        _extend(values[site], y)
        _extend(sizes[site], y)
    return position
