"""The inner loops of lifting. They work on `Planes.data`."""

import numpy as np

from xstt_codec.kernels.intrinsics import i32
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.kernels.taps import tap_row, weighted_sum
from xstt_codec.support.arrays import Array

FITTED_SHIFT = 10


@kernel
def lift_integer(
    data: Array, site: int, rows: int, columns: int, taps: Array, shift: int, sign: int
) -> None:
    """x += sign * (sum of four taps >> shift). Exact while samples stay within 2^29."""
    shift &= 31
    for y in range(rows):
        target = data[site, MARGIN + y, MARGIN:]
        a, b = tap_row(data, taps, 0, y), tap_row(data, taps, 1, y)
        c, d = tap_row(data, taps, 2, y), tap_row(data, taps, 3, y)
        for x in range(columns):
            target[x] += sign * (i32(a[x] + b[x] + c[x] + d[x]) >> shift)


@kernel
def lift_real(data: Array, site: int, rows: int, columns: int, taps: Array, gain: float) -> None:
    """x += gain * (mean of four taps)."""
    weight = data.dtype.type(gain / 4)
    for y in range(rows):
        target = data[site, MARGIN + y, MARGIN:]
        a, b = tap_row(data, taps, 0, y), tap_row(data, taps, 1, y)
        c, d = tap_row(data, taps, 2, y), tap_row(data, taps, 3, y)
        for x in range(columns):
            target[x] += weight * (a[x] + b[x] + c[x] + d[x])


@kernel
def pair_activity(
    data: Array, pair: Array, window: Array, eps: float, root: bool, recent: Array, out: Array
) -> None:
    """out = eps + the sum over a 3x3 window of |difference of the pair|, or of its root.

    `window` says whether the neighbours beside and above count. `recent` holds three rows.
    """
    rows, columns = out.shape
    number = data.dtype.type
    beside, above, floor = number(window[0]), number(window[1]), number(eps)
    for y in range(-1, rows + 1):
        a = data[pair[0, 0], MARGIN + y + pair[0, 1], MARGIN - 1 + pair[0, 2] :]
        b = data[pair[1, 0], MARGIN + y + pair[1, 1], MARGIN - 1 + pair[1, 2] :]
        up, mid, low = recent[(y + 1) % 3], recent[(y + 2) % 3], recent[(y + 3) % 3]
        for x in range(columns + 2):
            low[x] = abs(number(a[x] - b[x]))
        if root:
            for x in range(columns + 2):
                low[x] = np.sqrt(low[x])
        if y >= 1:
            activity = out[y - 1]
            for x in range(columns):
                always = floor + mid[x + 1] + up[x] + up[x + 2] + low[x] + low[x + 2]
                activity[x] = (
                    always + beside * (mid[x] + mid[x + 2]) + above * (up[x + 1] + low[x + 1])
                )


@kernel
def lift_along_edges(
    data: Array, site: int, taps: Array, activity: Array, gain: float, whole: bool
) -> None:
    """x += gain * m, where m weighs each pair by the other's activity; rounded down if `whole`.

    For samples within 2^22 both operands of the division are integers under 2^53. A correctly
    rounded quotient of such integers never reaches the next integer, so its floor is exact.
    """
    for y in range(activity.shape[1]):
        target = data[site, MARGIN + y, MARGIN:]
        a, b = tap_row(data, taps, 0, y), tap_row(data, taps, 1, y)
        c, d = tap_row(data, taps, 2, y), tap_row(data, taps, 3, y)
        first, second = activity[0, y], activity[1, y]
        for x in range(activity.shape[2]):
            weight_ab, weight_cd = np.float64(second[x]), np.float64(first[x])
            total = weight_ab * (a[x] + b[x]) + weight_cd * (c[x] + d[x])
            mean = total / (2 * (weight_ab + weight_cd))
            target[x] += data.dtype.type(gain * (np.floor(mean) if whole else mean))


@kernel
def lift_weighted(
    data: Array, site: int, taps: Array, weights: Array, sign: int, total: Array
) -> None:
    """x += sign * (weighted sum >> FITTED_SHIFT), the latter held within 2^18."""
    for y in range(data.shape[1] - 2 * MARGIN):
        weighted_sum(data, y, taps, weights, total)
        target = data[site, MARGIN + y, MARGIN:]
        for x in range(len(total)):
            prediction = i32(total[x] >> FITTED_SHIFT)
            target[x] += sign * min(max(prediction, i32(-(2**18))), i32(2**18))
