"""Predicting a row's values and contexts.

The loops work on `field`: uint16, laid out like `Planes.data`, with the four planes of values
followed by four planes of sizes. A size is a residual modulo 2^16, folded as 0, -1, 1, -2, ...

All but three left taps look only at earlier planes and at the rows above, so they vectorise along
a row. For the left taps a row is cut into two runs, which a decoder follows side by side.
"""

import numpy as np

from xstt_codec.coders.rans_v1.entropy import FIRST_BIN, FIRST_ROW, FLAT
from xstt_codec.kernels.intrinsics import i32, u16, u32
from xstt_codec.kernels.jit import inlined, subroutine
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.kernels.taps import tap_row, weighted_sum
from xstt_codec.support.arrays import Array

SIZES = 4  # The first plane of sizes.
VALUE_SHIFT, SIZE_SHIFT = 10, 15  # Fractional bits of the weights that predict each.
HALF = 1 << VALUE_SHIFT - 1


@subroutine
def predict_row(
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
def bin_row(
    field: Array,
    y: int,
    taps: Array,
    weights: Array,
    lowest: int,
    highest: int,
    total: Array,
    contexts: Array,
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
        context, special = i32(quarter_octaves(sixteenths) - 8 + FIRST_BIN), i32(contexts[x])
        contexts[x] = (
            min(max(context, i32(lowest)), i32(highest)) if special == FIRST_BIN else special
        )


@subroutine
def extend_row(plane: Array, y: int) -> None:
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
def left_weights(weights: Array, y: int) -> tuple[int, int, int]:
    """The weights of the pixels one, two and three to the left. The first row repeats the left."""
    return (
        (1 << VALUE_SHIFT, 0, 0) if y == 0 else (weights[-1] + 0, weights[-2] + 0, weights[-3] + 0)
    )


@inlined
def before_run(plane: Array, y: int, start: int) -> int:
    """What stands in for the pixels to the left of a run: the one above its start."""
    return u32(plane[MARGIN + y - 1, MARGIN + start] if y else 0)


@inlined
def bounds(limits: Array) -> tuple[bool, int, int]:
    """Whether a plane has limits, and the range that they leave to a prediction plus a half.

    With limits, a residual is also negated where its prediction was rounded down, so that the
    likelier sign is always the same. That pays where the noise is low or the image is clipped.
    """
    if limits[1] == 0:
        return False, i32(-(2**31)), i32(2**31 - 1)
    return (
        True,
        i32((limits[0] << VALUE_SHIFT) + HALF),
        i32((limits[1] << VALUE_SHIFT) + HALF - 1),
    )


@inlined
def quarter_octaves(number: int) -> int:
    """4 * floor(log2(number)) + its next two bits, read off a float. Exact from 4 to 2^24."""
    return i32((np.float32(number).view(np.int32) >> 21) - 127 * 4)
