"""The inner loops of lifting. They work on `Planes.data`."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.kernels.intrinsics import i32
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN, Planes, fill_margin, place
from xstt_codec.kernels.taps import weighted_sum
from xstt_codec.kernels.vectors import (
    Single,
    Vector,
    floor,
    lane_numbers,
    lanewise,
    load,
    repeat,
    square_root,
    store,
    unfused_product,
    when,
    where,
)
from xstt_codec.support.arrays import Array

FITTED_SHIFT = 10
_LANES = 16  # A row's last vector reaches into the margin and beyond, and changes nothing there.


class Steps(NamedTuple):
    """Lifting steps in the order in which to run them, with a row for each."""

    sites: Array
    taps: Array
    gains: Array  # What to multiply the mean of the taps by.
    is_edge_aware: Array
    windows: Array  # For each pair of taps, whether its neighbours beside and above count.


class Edges(NamedTuple):
    """What edge-aware steps need. Their weights come from the data `guide`."""

    guide: Array
    eps: float
    activity: Array  # Room for that of both pairs,
    recent: Array  # and for three rows of differences.

    @classmethod
    def of(cls, guide: Planes, eps: float) -> Self:
        (rows, columns), dtype = guide.plane_shape(0), guide.data.dtype
        room = (
            np.empty((2, rows, columns + _LANES), dtype),
            np.empty((3, columns + 2 + _LANES), dtype),
        )
        return cls(guide.data, float(eps), *room)


@kernel
def run_steps(
    data: Array, height: int, width: int, steps: Steps, first: int, stop: int, edges: Edges
) -> None:
    """Run some of the steps on a mosaic of this size, and keep the margins mirrored."""
    _run_steps(data, height, width, steps, first, stop, edges)


@kernel
def find_activity(edges: Edges, rows: int, columns: int, taps: Array, windows: Array) -> None:
    _find_activity(edges, rows, columns, taps, windows)


@lanewise
def _run_steps(
    data: Array, height: int, width: int, steps: Steps, first: int, stop: int, edges: Edges
) -> None:
    for site in repeat(0, 4):
        fill_margin(data, height, width, site)
    for step in repeat(first, stop):
        site, taps, gain = steps.sites[step], steps.taps[step], steps.gains[step]
        rows, columns = height + 1 - (site >> 1) >> 1, width + 1 - (site & 1) >> 1
        with when(steps.is_edge_aware[step] == 0, often=True):
            _lift(data, site, rows, columns, taps, partial(_evenly, gain))
        with when(steps.is_edge_aware[step] != 0, often=True):
            _find_activity(edges, rows, columns, taps, steps.windows[step])
            _lift(data, site, rows, columns, taps, partial(_along_edges, edges.activity, gain))
        fill_margin(data, height, width, site)


def _lift(
    data: Array,
    site: int,
    rows: int,
    columns: int,
    taps: Array,
    change: Callable[[list[Vector], int, int], Vector],
) -> None:
    """x += change(its four taps, its row, its column)"""
    for y in repeat(0, rows):
        target, sources = place(data, site, y, 0), [_tap(data, taps[it], y) for it in range(4)]
        for x in repeat(0, columns, _LANES):
            before = load(data, target + x, _LANES)
            after = before + change([load(data, at + x, _LANES) for at in sources], y, x)
            store(data, target + x, where(lane_numbers(lanes=_LANES) < columns - x, after, before))


def _tap(data: Array, tap: Array, y: int) -> Single:
    return place(data, tap[0], y + tap[1], tap[2])


def _evenly(gain: Vector, near: list[Vector], y: int, x: int) -> Vector:
    """gain * mean. For integers the gain is 1 or 1/2 in size, and is applied by a shift.

    That is exact while samples stay within 2^29.
    """
    total = reduce(add, near)
    if total.dtype.kind == "f":
        return unfused_product(total, gain / 4)
    change = total >> 2 + (abs(gain) < 1).astype(np.int32)
    return where(gain > 0, change, -change)


def _along_edges(activity: Array, gain: Vector, near: list[Vector], y: int, x: int) -> Vector:
    """gain * m, where m weighs each pair by the other's activity, and for integers is rounded down.

    For samples within 2^22 both operands of the division are integers under 2^53. A correctly
    rounded quotient of such integers never reaches the next integer, so its floor is exact.
    """
    a, b, c, d = near
    of_ab, of_cd = (load(activity[pair][y], x, _LANES).astype(float) for pair in (1, 0))
    total = unfused_product(of_ab, (a + b).astype(float)) + unfused_product(
        of_cd, (c + d).astype(float)
    )
    mean = total / (2 * (of_ab + of_cd))
    return unfused_product(mean if a.dtype.kind == "f" else floor(mean), gain).astype(a.dtype)


@lanewise
def _find_activity(edges: Edges, rows: int, columns: int, taps: Array, windows: Array) -> None:
    """For each pair: eps + the sum over a 3x3 window of |its difference|. Floats sum roots."""
    data = edges.guide
    for pair in repeat(0, 2):
        for y in repeat(-1, rows + 1):
            up, mid, low = (edges.recent[(y + it) % 3] for it in (1, 2, 3))
            a, b = (_tap(data, taps[2 * pair + it], y) - 1 for it in (0, 1))
            for x in repeat(0, columns + 2, _LANES):
                size = abs(load(data, a + x, _LANES) - load(data, b + x, _LANES))
                store(low, x, square_root(size) if size.dtype.kind == "f" else size)
            for x in repeat(0, where(y >= 1, columns, 0), _LANES):
                (u0, u1, u2), (m0, m1, m2), (l0, l1, l2) = (
                    [load(row, x + it, _LANES) for it in range(3)] for row in (up, mid, low)
                )
                total = m1 + edges.eps + u0 + u2 + l0 + l2
                total += where(windows[pair][0] != 0, m0 + m2, 0)
                total += where(windows[pair][1] != 0, u1 + l1, 0)
                store(edges.activity[pair][y - 1], x, total)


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
