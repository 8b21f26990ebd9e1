"""The loops that turn pixels into sizes and contexts, and sizes back into pixels.

They work on `field`: uint16, laid out like `Planes.data`, with the four planes of values followed
by four planes of sizes. A size is a residual modulo 2^16, folded as 0, -1, 1, -2, ...

All but three left taps look only at earlier planes and at the rows above, so they vectorise along
a row. For the left taps a row is cut into two runs, which a decoder follows side by side.
"""

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.coders.rans import entropy
from xstt_codec.coders.rans.entropy import FIRST_BIN, FIRST_ROW, FLAT, TOKENS
from xstt_codec.jit import inlined, kernel, subroutine
from xstt_codec.planes import MARGIN
from xstt_codec.transforms.kernels import tap_row, weighted_sum

SIZES = 4  # The first plane of sizes.
VALUE_SHIFT, SIZE_SHIFT = 10, 15  # Fractional bits of the weights that predict each.
_HALF = 1 << VALUE_SHIFT - 1

u16, u32, i32 = np.uint16, np.uint32, np.int32


@kernel
def extend(plane: Array) -> None:
    """Fill a plane's margins with its nearest samples."""
    for y in range(len(plane) - 2 * MARGIN):
        _extend_row(plane, y)


@kernel
def find_sizes(
    field: Array, site: int, taps: Array, weights: Array, scratch: Array, symbols: Array
) -> None:
    """Fill a plane of sizes, and note in `symbols` which pixels have a special context."""
    width = symbols.shape[1]
    base, run = scratch[0, :width], scratch[1]
    for y in range(len(symbols)):
        _predict_row(field, site, y, taps, weights, base, symbols[y])
        w1, w2, w3 = _left_weights(weights, y)
        for start, stop in ((0, width // 2), (width // 2, width)):
            row, size = field[site, MARGIN + y, MARGIN + start :], field[SIZES + site, MARGIN + y, MARGIN + start :]
            partial = base[start:stop]
            run[0] = run[1] = run[2] = _before_run(field[site], y, start)
            for x in range(len(partial)):
                run[x + 3] = row[x]
            for x in range(len(partial)):
                total = i32(partial[x] + w1 * run[x + 2] + w2 * run[x + 1] + w3 * run[x] + _HALF)
                residual = np.int16(run[x + 3] - (total >> VALUE_SHIFT))
                size[x] = residual << 1 ^ residual >> 15
        _extend_row(field[SIZES + site], y)


@kernel
def find_symbols(
    field: Array, site: int, taps: Array, weights: Array, scratch: Array, symbols: Array, counts: Array
) -> None:
    """Complete a plane of `symbols`, each context * TOKENS + token, and count them."""
    total = scratch[0, : symbols.shape[1]]
    for y in range(len(symbols)):
        row, size = symbols[y], field[SIZES + site, MARGIN + y, MARGIN:]
        _bin_row(field, y, taps, weights, FIRST_BIN, entropy.CONTEXTS - 1, total, row)
        for x in range(len(row)):
            row[x] = row[x] * TOKENS + (size[x] if size[x] < 16 else _quarter_octaves(size[x]))
        for x in range(len(row)):
            counts[row[x]] += 1


@kernel
def decode_plane(
    field: Array,
    site: int,
    value_filter: tuple[Array, Array],
    size_filter: tuple[Array, Array],
    bins: tuple[int, int],
    slots: Array,
    states: Array,
    words: Array,
    position: int,
    scratch: Array,
    contexts: Array,
) -> int:
    """Fill a plane of values and of sizes. Return the new position in `words`, or their end."""
    width = len(contexts)
    base, total, raw = scratch[0, :width], scratch[1, :width], scratch[2, :width]
    for y in range(field.shape[1] - 2 * MARGIN):
        if position + width > len(words):  # A pixel takes one word at most.
            return len(words)
        size = field[SIZES + site, MARGIN + y, MARGIN:]
        _predict_row(field, site, y, value_filter[0], value_filter[1], base, contexts)
        _bin_row(field, y, size_filter[0], size_filter[1], bins[0], bins[1], total, contexts)
        position = entropy.pop_row(contexts, slots, states, words, position, total, raw, size)
        _rebuild_row(field[site], y, value_filter[1], size, base)
        _extend_row(field[site], y)
        _extend_row(field[SIZES + site], y)
    return position


@subroutine
def _predict_row(
    field: Array, site: int, y: int, taps: Array, weights: Array, base: Array, contexts: Array
) -> None:
    """The prediction without its left taps, and the special contexts.

    Under eight equal pixels the image is flat, as where it is clipped. The pixel above then
    stands in for all taps but the left ones.
    """
    if y == 0:
        for x in range(len(base)):
            base[x], contexts[x] = 0, FIRST_ROW
        return
    weighted_sum(field, y, taps, weights, base)
    rest = i32((1 << VALUE_SHIFT) - weights[-1] - weights[-2] - weights[-3])
    near, far = field[site, MARGIN + y - 1, MARGIN - 2 :], field[site, MARGIN + y - 2, MARGIN - 1 :]
    for x in range(len(base)):
        above, total = near[x + 2], base[x]
        uneven = (near[x] ^ above) | (near[x + 1] ^ above) | (near[x + 3] ^ above)
        uneven |= (near[x + 4] ^ above) | (far[x] ^ above) | (far[x + 1] ^ above)
        flat = u16(uneven | (far[x + 2] ^ above)) == 0
        base[x] = i32(rest * above) if flat else total
        contexts[x] = FLAT if flat else FIRST_BIN


@subroutine
def _bin_row(
    field: Array, y: int, taps: Array, weights: Array, lowest: int, highest: int, total: Array, contexts: Array
) -> None:
    """Give ordinary pixels a context: the quarter octave of their expected size.

    Each group of four taps has one weight.
    """
    if y == 0:
        return
    for x in range(len(total)):
        total[x] = weights[0]
    for tap in range(0, len(taps), 4):
        a, b = tap_row(field, taps, tap, y), tap_row(field, taps, tap + 1, y)
        c, d = tap_row(field, taps, tap + 2, y), tap_row(field, taps, tap + 3, y)
        weight = weights[1 + tap // 4]
        for x in range(len(total)):
            total[x] += weight * (a[x] + b[x] + c[x] + d[x])
    for x in range(len(total)):
        sixteenths = i32(max(i32(total[x] >> SIZE_SHIFT - 4), i32(0)) + 4)
        context, special = i32(_quarter_octaves(sixteenths) - 8 + FIRST_BIN), i32(contexts[x])
        contexts[x] = min(max(context, i32(lowest)), i32(highest)) if special == FIRST_BIN else special


@subroutine
def _rebuild_row(plane: Array, y: int, weights: Array, size: Array, base: Array) -> None:
    """Add the residuals and the left taps. Each pixel waits for the last, so take both runs at once.

    Sums are kept with 16 fractional bits, so that one shift both rounds and wraps them.
    """
    scale = 1 << 16 - VALUE_SHIFT
    for x in range(len(base)):
        residual = size[x] >> 1 ^ -(size[x] & 1)
        base[x] = (base[x] + _HALF) * scale + (residual << 16)
    w1, w2, w3 = _left_weights(weights, y)
    w1, w2, w3 = w1 * scale, w2 * scale, w3 * scale
    half = len(base) // 2
    first, second = plane[MARGIN + y, MARGIN:], plane[MARGIN + y, MARGIN + half :]
    later = base[half:]
    a1 = a2 = a3 = _before_run(plane, y, 0)
    b1 = b2 = b3 = _before_run(plane, y, half)
    for x in range(half):
        a1, a2, a3 = u32(u32(base[x] + w3 * a3 + w2 * a2 + w1 * a1) >> 16), a1, a2
        b1, b2, b3 = u32(u32(later[x] + w3 * b3 + w2 * b2 + w1 * b1) >> 16), b1, b2
        first[x], second[x] = a1, b1
    if len(base) % 2:
        second[half] = u32(later[half] + w3 * b3 + w2 * b2 + w1 * b1) >> 16


@subroutine
def _extend_row(plane: Array, y: int) -> None:
    """Fill the margins that row `y` completes."""
    row, last = plane[MARGIN + y], len(plane) - 1 - MARGIN
    for x in range(MARGIN):
        row[x], row[-1 - x] = row[MARGIN], row[-1 - MARGIN]
    for other in range(0 if y == 0 else MARGIN + y, len(plane) if MARGIN + y == last else MARGIN):
        if not MARGIN <= other <= last:
            margin = plane[other]
            for x in range(len(row)):
                margin[x] = row[x]


@inlined
def _left_weights(weights: Array, y: int) -> tuple[int, int, int]:
    """The weights of the pixels one, two and three to the left. The first row repeats the left."""
    return (1 << VALUE_SHIFT, 0, 0) if y == 0 else (weights[-1] + 0, weights[-2] + 0, weights[-3] + 0)


@inlined
def _before_run(plane: Array, y: int, start: int) -> int:
    """What stands in for the pixels to the left of a run: the one above its start."""
    return u32(plane[MARGIN + y - 1, MARGIN + start] if y else 0)


@inlined
def _quarter_octaves(number: int) -> int:
    """4 * floor(log2(number)) + its next two bits, read off a float. Exact from 4 to 2^24."""
    return i32((np.float32(number).view(np.int32) >> 21) - 127 * 4)
