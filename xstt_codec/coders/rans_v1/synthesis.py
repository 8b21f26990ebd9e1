"""The decoder's loops: from rANS words to a plane of sizes and values."""

from xstt_codec.coders.rans_v1.entropy import pop_row
from xstt_codec.coders.rans_v1.prediction import (
    HALF,
    SIZES,
    VALUE_SHIFT,
    before_run,
    bin_row,
    bounds,
    extend_row,
    left_weights,
    predict_row,
)
from xstt_codec.kernels.intrinsics import i32, u16, u32, u64
from xstt_codec.kernels.jit import kernel, subroutine
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.support.arrays import Array


@kernel
def decode_plane(
    field: Array,
    site: int,
    value_filter: tuple[Array, Array],
    limits: Array,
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
        predict_row(field, site, y, value_filter[0], value_filter[1], base, contexts)
        bin_row(field, y, size_filter[0], size_filter[1], bins[0], bins[1], total, contexts)
        position = pop_row(contexts, slots, states, words, position, total, raw, size)
        if limits[1]:
            _rebuild_row_carefully(field[site], y, value_filter[1], limits, size, base)
        else:
            _rebuild_row(field[site], y, value_filter[1], size, base)
        extend_row(field[site], y)
        extend_row(field[SIZES + site], y)
    return position


@subroutine
def _rebuild_row(plane: Array, y: int, weights: Array, size: Array, base: Array) -> None:
    """Add the residuals and the left taps.

    Each pixel waits for the one before it, so both runs go at once. Sums are kept with 16
    fractional bits, so that one shift both rounds and wraps them.
    """
    scale = 1 << 16 - VALUE_SHIFT
    for x in range(len(base)):
        residual = size[x] >> 1 ^ -(size[x] & 1)
        base[x] = (base[x] + HALF) * scale + (residual << 16)
    w1, w2, w3 = left_weights(weights, y)
    w1, w2, w3 = w1 * scale, w2 * scale, w3 * scale
    half = len(base) // 2
    first, second = plane[MARGIN + y, MARGIN:], plane[MARGIN + y, MARGIN + half :]
    later = base[half:]
    a1 = a2 = a3 = before_run(plane, y, 0)
    b1 = b2 = b3 = before_run(plane, y, half)
    for x in range(half):
        a1, a2, a3 = u32(u32(base[x] + w3 * a3 + w2 * a2 + w1 * a1) >> 16), a1, a2
        b1, b2, b3 = u32(u32(later[x] + w3 * b3 + w2 * b2 + w1 * b1) >> 16), b1, b2
        first[x], second[x] = a1, b1
    if len(base) % 2:
        second[half] = u32(later[half] + w3 * b3 + w2 * b2 + w1 * b1) >> 16


@subroutine
def _rebuild_row_carefully(
    plane: Array, y: int, weights: Array, limits: Array, size: Array, base: Array
) -> None:
    """`_rebuild_row` for a plane with limits."""
    _, least, most = bounds(limits)
    w1, w2, w3 = left_weights(weights, y)
    row, half = plane[MARGIN + y, MARGIN:], u64(len(base) // 2)
    a1 = a2 = a3 = before_run(plane, y, 0)
    b1 = b2 = b3 = before_run(plane, y, half)
    for x in range(half):
        a = _restore(base[x] + w3 * a3 + w2 * a2 + w1 * a1, least, most, size[x])
        b = _restore(base[half + x] + w3 * b3 + w2 * b2 + w1 * b1, least, most, size[half + x])
        row[x], row[half + x] = a, b
        a1, a2, a3, b1, b2, b3 = a, a1, a2, b, b1, b2
    if len(base) % 2:
        x = len(base) - 1
        row[x] = _restore(base[x] + w3 * b3 + w2 * b2 + w1 * b1, least, most, size[x])


@subroutine
def _restore(total: int, least: int, most: int, size: int) -> int:
    total = i32(min(max(i32(total + HALF), least), most))
    residual, flip = size >> 1 ^ -(size & 1), -(total >> VALUE_SHIFT - 1 & 1)
    return u32(u16((total >> VALUE_SHIFT) + (residual ^ flip) - flip))
