"""The sizes of the 5/3 wavelet bands in small patches of a tile. Each lane takes one patch."""

from typing import NamedTuple

import numpy as np

from xstt_codec.kernels.jit import brief
from xstt_codec.kernels.planes import MARGIN, Planes
from xstt_codec.kernels.vectors import (
    Variable,
    Vector,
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


class Bands(NamedTuple):
    """Band 0 is all that a level starts from."""

    magnitudes: Array  # Means, by (level, band, plane, patch).
    bits: Array  # For each sample, by (level, band, plane).


def measure(patches: Planes) -> Bands:
    count = patches.width // (2 * PATCH)
    width = 4 * count + -4 * count % _LANES
    found = Bands(np.empty((_LEVELS, 4, width), np.float32), np.empty((_LEVELS, 4, 4)))
    _measure(patches.data, count, np.empty((SIDE * SIDE + 1, width), np.float32), found)
    return Bands(found.magnitudes[..., : 4 * count].reshape(_LEVELS, 4, 4, count), found.bits)


@brief
def _measure(data: Array, count: int, samples: Array, found: Bands) -> None:
    """`samples` has a row for each place in a patch, and a last one for their sums."""
    _collect(data, count, samples)
    for first in range(0, samples.shape[1], _LANES):
        _analyse(samples, first, found.magnitudes)
    _find_bits(found, count)


@lanewise
def _find_bits(bands: Bands, count: int) -> None:
    for level in repeat(0, _LEVELS):
        for band in repeat(0, 4):
            for plane in repeat(0, 4):
                total = Variable(single(0, float))
                for patch in repeat(plane * count, (plane + 1) * count):
                    total.value += _entropy(bands.magnitudes[level][band][patch] + 1e-6)
                bands.bits[level][band][plane] = total.value / count


def _entropy(magnitude: Vector) -> Vector:
    """The bits of an integer from the two-sided geometric distribution of this mean magnitude."""
    size = magnitude.astype(float)
    root = square_root(size * size + 1)
    return real_log2(size + root) + size * real_log2((1 + root) / size)


@lanewise
def _collect(data: Array, count: int, samples: Array) -> None:
    """Give each patch a column, less the median of the means of its plane's patches."""
    sums = samples[SIDE * SIDE]
    for row in repeat(0, SIDE * SIDE):  # For the lanes that get no patch.
        store(samples[row], samples.shape[1] - _LANES, 0, _LANES)
    for plane in repeat(0, 4):
        for patch in repeat(0, count):
            total = Variable(single(0, float))
            for y in repeat(0, SIDE):
                row = load(
                    data[plane][MARGIN + _BORDER + y], MARGIN + _BORDER + patch * PATCH, SIDE
                )
                total.value += sum_of_lanes(row.astype(float))
            sums[plane * count + patch] = total.value
        median = _median(sums, plane * count, count) / SIDE**2
        for patch in repeat(0, count):
            for y in repeat(0, SIDE):
                row = load(
                    data[plane][MARGIN + _BORDER + y], MARGIN + _BORDER + patch * PATCH, SIDE
                )
                centred = row.astype(np.float32) - median
                for x in range(SIDE):
                    samples[y * SIDE + x][plane * count + patch] = centred[x]


def _median(numbers: Array, first: int, count: int) -> Vector:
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


def _lift(samples: Array, first: int, line: int, along: int, step: int) -> None:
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
    return total.value * (step * step).astype(np.float32) / SIDE**2
