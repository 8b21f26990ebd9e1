"""The sizes of the 5/3 wavelet bands in small patches of a tile. Each lane takes one patch."""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.kernels.vectors import (
    Single,
    Variable,
    Vector,
    constant,
    lanewise,
    load,
    minimum,
    real_log2,
    repeat,
    single,
    splat,
    square_root,
    store,
    sum_of_lanes,
    where,
)
from xstt_codec.support.arrays import Array

SIDE, _BORDER = 16, 2
PATCH = SIDE + 2 * _BORDER
_LEVELS = 3
_LANES = 16
LEVELS = (0, 1, 2, 5)  # The depths of wavelet whose cost is estimated.
# The share of the samples that each band stands for, by level, band and entry of LEVELS.
_SHARES = np.zeros((_LEVELS, 4, len(LEVELS)))
_SHARES[0, 0, 0], _SHARES[1, 0, 1], _SHARES[2, 0, 2] = 1, 1 / 4, 1 / 16
_SHARES[0, 1:, 1:], _SHARES[1, 1:, 2:], _SHARES[2, 1:, 3] = 1 / 4, 1 / 16, 1 / 48


class Room(NamedTuple):
    """With a column for each patch of each plane."""

    samples: Array  # A row for each place in a patch, and a last one for their sums.
    magnitudes: Array  # Means, by level and band. Band 0 is all that a level starts from.

    @classmethod
    def new(cls, count: int) -> Self:
        width = 4 * count + -4 * count % _LANES
        return cls(np.empty((SIDE * SIDE + 1, width), "f4"), np.empty((_LEVELS, 4, width), "f4"))


@kernel
def measure(data: Array, count: int, room: Room) -> None:
    """Fill the magnitudes, from the `data` of planes with so many patches."""
    _collect(data, count, room.samples)
    for first in range(0, room.samples.shape[1], _LANES):
        _analyse(room.samples, first, room.magnitudes)


@lanewise
def find_costs(magnitudes: Array, count: int, costs: Array) -> None:
    """Bits per sample, by plane and entry of `LEVELS`."""
    for plane in repeat(0, 4):
        total = Variable(splat(0, float, len(LEVELS)))
        for level in repeat(0, _LEVELS):
            for band in repeat(0, 4):
                shares = load(constant(_SHARES)[level][band], 0, len(LEVELS))
                for patch in repeat(plane * count, (plane + 1) * count):
                    total.value += shares * _entropy(magnitudes[level][band][patch] + 1e-6)
        store(costs[plane], 0, total.value / count)


def _entropy(magnitude: Vector) -> Vector:
    """The bits of an integer from the two-sided geometric distribution of this mean magnitude."""
    size = magnitude.astype(float)
    root = square_root(size * size + 1)
    return real_log2(size + root) + size * real_log2((1 + root) / size)


@lanewise
def _collect(data: Array, count: int, samples: Array) -> None:
    """Give each patch a column, less the median of the means of its plane's patches."""
    sums = samples[SIDE * SIDE]
    for place in repeat(0, SIDE * SIDE):  # For the lanes that get no patch.
        store(samples[place], samples.shape[1] - _LANES, 0, _LANES)

    def row(plane: int, patch: int, y: int) -> Vector:
        return load(data[plane][MARGIN + _BORDER + y], MARGIN + _BORDER + patch * PATCH, SIDE)

    for plane in repeat(0, 4):
        for patch in repeat(0, count):
            total = Variable(single(0, float))
            for y in repeat(0, SIDE):
                total.value += sum_of_lanes(row(plane, patch, y).astype(float))
            sums[plane * count + patch] = total.value
        median = _median(sums, plane * count, count) / SIDE**2
        for patch in repeat(0, count):
            for y in repeat(0, SIDE):
                centred = row(plane, patch, y).astype(np.float32) - median
                for x in range(SIDE):
                    samples[y * SIDE + x][plane * count + patch] = centred[x]


def _median(numbers: Array, first: int, count: int) -> Single:
    """Of so few that it can count how many come before each."""
    total = Variable(single(0, np.float32))
    for at in repeat(first, first + count):
        rank = Variable(single(0))
        for other in repeat(first, first + count):
            is_before = where(
                other < at, numbers[other] <= numbers[at], numbers[other] < numbers[at]
            )
            rank.value += is_before.astype(int)
        for middle in (count - 1 >> 1, count >> 1):
            total.value += where(rank.value == middle, numbers[at], 0)
    return total.value / 2


@lanewise
def _analyse(samples: Array, first: int, found: Array) -> None:
    """Lift in place, so that each level's bands lie between the samples of the next."""
    for level in repeat(0, _LEVELS):
        step = 1 << level
        store(found[level][0], first, _magnitude(samples, first, 0, step))
        for axis in repeat(0, 2):
            along, across = (where(axis == it, single(SIDE), 1) for it in (0, 1))
            for line in repeat(0, SIDE * across, step * across):
                _lift(samples, first, line, along, step)
        for band in repeat(1, 4):
            corner = ((band >> 1) * SIDE + (band & 1)) * step
            store(found[level][band], first, _magnitude(samples, first, corner, 2 * step))


def _lift(samples: Array, first: int, line: int, along: Single, step: int) -> None:
    def get(at: int) -> Vector:
        return load(samples[line + at * along], first, _LANES)

    for at in repeat(step, SIDE, 2 * step):
        beside = get(at - step) + get(minimum(at + step, SIDE - 2 * step))
        store(samples[line + at * along], first, get(at) - beside * 0.5)
    for at in repeat(0, SIDE, 2 * step):
        beside = get(abs(at - step)) + get(at + step)
        store(samples[line + at * along], first, get(at) + beside * 0.25)


def _magnitude(samples: Array, first: int, corner: int, step: int) -> Vector:
    total = Variable(splat(0, np.float32, _LANES))
    for y in repeat(0, SIDE, step):
        for x in repeat(0, SIDE, step):
            total.value += abs(load(samples[corner + y * SIDE + x], first, _LANES))
    return total.value * (step * step) / SIDE**2
