"""Taps: a row (plane, down, right) names one neighbour of every pixel of a target plane."""

import math
from collections.abc import Sequence

from xstt_codec.kernels.jit import inlined, subroutine
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.support.arrays import Array


def tap(site: int, down: int, right: int) -> tuple[int, int, int]:
    """Turn an offset in the mosaic into (plane, down, right) in the planes."""
    y, x = site // 2 + down, site % 2 + right
    return 2 * (y % 2) + x % 2, y // 2, x // 2


def taps_near(site: int, planes: Sequence[int], reach: int) -> list[tuple[int, int, int]]:
    """The taps into `planes` within a squared distance of `reach` in the mosaic, row by row."""
    span = range(-math.isqrt(reach), math.isqrt(reach) + 1)
    taps = [tap(site, y, x) for y in span for x in span if 0 < y * y + x * x <= reach]
    return [each for plane in planes for each in taps if each[0] == plane]


@inlined
def tap_row(data: Array, taps: Array, tap: int, y: int) -> Array:
    """The neighbours that one tap names, for row `y` of the target."""
    row: Array = data[taps[tap, 0], MARGIN + y + taps[tap, 1], MARGIN + taps[tap, 2] :]
    return row


@subroutine
def weighted_sum(data: Array, y: int, taps: Array, weights: Array, total: Array) -> None:
    """total = weights[0] + the sum of weights[1 + n] * tap n for row `y`, modulo 2^32.

    Taps come in fours, so that `total` is read and written less often.
    """
    for x in range(len(total)):
        total[x] = weights[0]
    for tap in range(0, len(taps), 4):
        a, b = tap_row(data, taps, tap, y), tap_row(data, taps, tap + 1, y)
        c, d = tap_row(data, taps, tap + 2, y), tap_row(data, taps, tap + 3, y)
        wa, wb, wc, wd = weights[tap + 1], weights[tap + 2], weights[tap + 3], weights[tap + 4]
        for x in range(len(total)):
            total[x] += wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
