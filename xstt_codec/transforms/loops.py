"""The inner loops of lifting. They work on `Planes.data`."""

from typing import NamedTuple

import numpy as np

from xstt_codec.kernels.intrinsics import i32, i64
from xstt_codec.kernels.jit import kernel, stage
from xstt_codec.kernels.planes import MARGIN, mirror_plane, place
from xstt_codec.kernels.taps import tap_row, weighted_sum
from xstt_codec.kernels.vectors import LANES, lane_numbers, lanewise, load, repeat, store, where
from xstt_codec.support.arrays import Array

FITTED_SHIFT = 10


class Steps(NamedTuple):
    """Lifting steps in the order in which to run them, with a row for each."""

    sites: Array
    taps: Array
    gains: Array  # What to multiply the mean of the taps by.
    is_edge_aware: Array
    windows: Array  # For `find_activity`, for each of the two pairs.


class Edges(NamedTuple):
    """What edge-aware steps need. Their weights come from the data `guide`."""

    guide: Array
    eps: float
    activity: Array  # Room for that of both pairs.
    recent: Array


@kernel
def run_steps(
    data: Array,
    shape: tuple[int, ...],
    steps: Steps,
    shifts: Array | None,
    gains: Array | None,
    edges: Edges | None,
) -> None:
    """Mirror the planes, and keep them so. Integers take `shifts`, and floats `gains`.

    The loops for an argument that is None are not compiled.
    """
    height, width = shape
    for site in range(4):
        mirror_plane(data, height, width, site)
    for step in range(len(steps.sites)):
        site, taps, gain = steps.sites[step], steps.taps[step], steps.gains[step]
        rows, columns = height + 1 - (site >> 1) >> 1, width + 1 - (site & 1) >> 1
        if steps.is_edge_aware[step]:
            if edges is not None:
                is_real = i64(gains is not None)
                find_activity(edges, rows, columns, taps, steps.windows[step], is_real)
                lift_along_edges(data, site, rows, columns, taps, edges.activity, gain, is_real)
        elif shifts is not None:
            lift_integer(data, site, rows, columns, taps, shifts[step], 1 if gain > 0 else -1)
        elif gains is not None:
            lift_real(data, site, rows, columns, taps, gain)
        mirror_plane(data, height, width, site)


@stage
def lift_integer(
    data: Array, site: int, rows: int, columns: int, taps: Array, shift: int, sign: int
) -> None:
    """x += sign * (sum of four taps >> shift). Exact while samples stay within 2^29."""
    for y in range(rows):
        _lift_row(data, site, y, columns, taps, shift, sign)


@lanewise
def _lift_row(
    data: Array, site: int, y: int, columns: int, taps: Array, shift: int, sign: int
) -> None:
    """Its last vector reaches into the margin and beyond, and changes nothing there."""
    lanes, target = LANES // 2, place(data, site, y, 0)
    sources = [place(data, taps[it][0], y + taps[it][1], taps[it][2]) for it in range(4)]
    for x in repeat(0, columns, lanes):
        change = (sum(load(data, at + x, lanes) for at in sources) >> shift) * sign
        inside = lane_numbers(lanes=lanes) < columns - x
        store(data, target + x, load(data, target + x, lanes) + where(inside, change, 0))


@stage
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
def find_activity(
    edges: Edges, rows: int, columns: int, taps: Array, windows: Array, is_real: int
) -> None:
    """For each pair: eps + the sum over a 3x3 window of |its difference|, or of the root of that.

    `windows` says whether the neighbours beside and above count.
    """
    data, recent, number = edges.guide, edges.recent, edges.guide.dtype.type
    for pair in range(2):
        beside, above, floor = number(windows[pair, 0]), number(windows[pair, 1]), number(edges.eps)
        first, second = taps[2 * pair], taps[2 * pair + 1]
        for y in range(-1, rows + 1):
            a = data[first[0], MARGIN + y + first[1], MARGIN - 1 + first[2] :]
            b = data[second[0], MARGIN + y + second[1], MARGIN - 1 + second[2] :]
            up, mid, low = recent[(y + 1) % 3], recent[(y + 2) % 3], recent[(y + 3) % 3]
            for x in range(columns + 2):
                low[x] = abs(number(a[x] - b[x]))
            if is_real:
                for x in range(columns + 2):
                    low[x] = np.sqrt(low[x])
            if y >= 1:
                activity = edges.activity[pair, y - 1]
                for x in range(columns):
                    always = floor + mid[x + 1] + up[x] + up[x + 2] + low[x] + low[x + 2]
                    activity[x] = (
                        always + beside * (mid[x] + mid[x + 2]) + above * (up[x + 1] + low[x + 1])
                    )


@stage
def lift_along_edges(
    data: Array,
    site: int,
    rows: int,
    columns: int,
    taps: Array,
    activity: Array,
    gain: float,
    is_real: int,
) -> None:
    """x += gain * m, where m weighs each pair by the other's activity; for integers rounded down.

    For samples within 2^22 both operands of the division are integers under 2^53. A correctly
    rounded quotient of such integers never reaches the next integer, so its floor is exact.
    """
    for y in range(rows):
        target = data[site, MARGIN + y, MARGIN:]
        a, b = tap_row(data, taps, 0, y), tap_row(data, taps, 1, y)
        c, d = tap_row(data, taps, 2, y), tap_row(data, taps, 3, y)
        first, second = activity[0, y], activity[1, y]
        for x in range(columns):
            weight_ab, weight_cd = np.float64(second[x]), np.float64(first[x])
            total = weight_ab * (a[x] + b[x]) + weight_cd * (c[x] + d[x])
            mean = total / (2 * (weight_ab + weight_cd))
            target[x] += data.dtype.type(gain * (mean if is_real else np.floor(mean)))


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
