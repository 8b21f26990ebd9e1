"""From levels back to samples, with a fitted filter that moves each towards its neighbours.

The filter weighs the differences to the 24 other levels of a 5x5 window in the mosaic. Its result
is damped where the pixel's own plane is busy, since the neighbours then say little.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from xstt_codec.kernels import fitting
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Vector,
    clamp,
    divide,
    dot,
    lane_numbers,
    lanewise,
    load,
    minimum,
    multiply_high,
    narrow,
    pair,
    splat,
    store,
    where,
)
from xstt_codec.support.arrays import Array

BORDER = 2
_WINDOW = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x]
_OWN_PLANE = [at for at, (y, x) in enumerate(_WINDOW) if y % 2 == x % 2 == 0]
WEIGHTS = len(_WINDOW)  # For each site.
# Fractional bits: of a step in counts, of weights, and of a move in levels.
STEP_BITS, _WEIGHT_BITS, _MOVE_BITS = 8, 8, 6
_LONGEST_MOVE = 56
_FEWEST_SAMPLES, _MOST_SAMPLES, _CELLS_PER_SAMPLE = 1024, 2048, 256
_GOLDEN = 40503  # The golden ratio's fraction, in 16 bits.


class Scale(NamedTuple):
    """Level n stands for its site's `origin + n * step`, which have fractional bits."""

    span: int  # Samples lie from 0 to this.
    step: int
    origins: Array


def new_padded(shape: tuple[int, ...]) -> Array:
    """Room for a mosaic's levels within a border, in rows of whole vectors."""
    return np.empty((shape[0] + 2 * BORDER, -(-shape[1] // LANES) * LANES + LANES), np.uint16)


def fill_border(padded: Array, width: int) -> None:
    """Repeat the outermost levels of each plane."""
    end = BORDER + width
    padded[:, :BORDER], padded[:, end : end + 2] = (
        padded[:, BORDER : BORDER + 2],
        padded[:, width:end],
    )
    padded[:BORDER], padded[-BORDER:] = padded[BORDER : BORDER + 2], padded[-BORDER - 2 : -BORDER]


def fit(padded: Array, samples: Array, scale: Scale) -> Array:
    """The weights that best predict what rounding took away."""
    cells, width = samples.size // 4, samples.shape[1] // 2
    picks = np.linspace(
        0, cells - 1, min(max(cells // _CELLS_PER_SAMPLE, _FEWEST_SAMPLES), _MOST_SAMPLES, cells)
    ).astype(int)
    rows, columns = (
        2 * (picks // width),
        2 * (picks * 7919 % width if cells > len(picks) else picks % width),
    )
    terms, weights = np.empty((WEIGHTS + 1, len(picks))), np.zeros((4, WEIGHTS), np.int16)
    if cells < 16 * WEIGHTS:  # The weights would cost more than they gain.
        return weights
    for site in range(4):
        _sample(padded, samples, scale, rows + site // 2, columns + site % 2, terms)
        weights[site] = fitting.fit(terms, np.ones(len(picks)), _WEIGHT_BITS)[1:].clip(
            -32767, 32767
        )
    return weights


@kernel
def _sample(
    padded: Array, samples: Array, scale: Scale, rows: Array, columns: Array, terms: Array
) -> None:
    """A row for each damped difference, and last the error of the level."""
    for at in range(len(rows)):
        y, x = rows[at], columns[at]
        level, activity = float(padded[BORDER + y, BORDER + x]), 0.0
        for down in range(0, 5, 2):
            for right in range(0, 5, 2):
                activity += abs(padded[y + down, x + right] - level)
        damping = 256 / (256 + activity * activity)
        place = 0
        for down in range(5):
            row = padded[y + down, x:]
            for right in range(5):
                terms[place, at] = (row[right] - level) * damping
                place += down != 2 or right != 2
        exact = (samples[y, x] * 2.0**STEP_BITS - scale.origins[2 * y % 4 + x % 2]) / scale.step
        terms[24, at] = exact - level if samples[y, x] < scale.span else 0


def restore(padded: Array, width: int, weights: Array, scale: Scale) -> Array:
    """The samples, as uint32."""
    samples = np.empty((len(padded) - 2 * BORDER, padded.shape[1]), np.uint32)
    _restore(padded, _by_lane(weights), scale, samples)
    return samples[:, :width]


def drift(
    padded: Array, samples: Array, shape: tuple[int, ...], weights: Array, scale: Scale, pixels: int
) -> Array:
    """How far each site's restored mean falls short, within `shape`, judged by so many pixels.

    Errors can be alike along a whole row or column, so the pixels lie in short runs all over.
    """
    pairs, across = len(samples) // 2, -(-shape[1] // LANES)
    runs = np.arange(min(pixels // (2 * LANES), pairs * across))
    # One from each of equal stretches, and in order, which suits the cache.
    starts = np.append(runs, len(runs)) * (pairs * across) // len(runs)
    rows, columns = np.divmod(
        starts[:-1] + (runs * _GOLDEN % 2**16 * np.diff(starts) >> 16), across
    )
    sums, spare = np.zeros((2, 2, LANES), np.int64), np.zeros(LANES, samples.dtype)
    _sum_errors(padded, samples, shape, _by_lane(weights), scale, rows, columns, spare, sums)
    errors, counts = sums.reshape(2, 2, -1, 2).sum(axis=2).swapaxes(0, 1).reshape(2, 4)
    return np.asarray(errors / np.maximum(counts, 1))


def _by_lane(weights: Array) -> Array:
    both = np.ascontiguousarray(weights, "<i2").view("<i4").astype(np.int32)
    return np.ascontiguousarray(np.tile(both.reshape(2, 2, -1).transpose(0, 2, 1), LANES // 2))


@kernel
def _restore(padded: Array, weights: Array, scale: Scale, samples: Array) -> None:
    for y in range(len(samples)):
        for x in range(0, padded.shape[1] - LANES, LANES):
            _restore_vector(padded, y, x, weights[y % 2], scale, samples[y])


@kernel
def _sum_errors(
    padded: Array,
    samples: Array,
    shape: tuple[int, ...],
    weights: Array,
    scale: Scale,
    rows: Array,
    columns: Array,
    spare: Array,
    sums: Array,
) -> None:
    """Add up errors and count pixels, by row of the cell and lane. Places are in cells and runs."""
    for at in range(len(rows)):
        x = LANES * columns[at]
        for y in range(2 * rows[at], min(2 * rows[at] + 2, shape[0])):
            wanted, count = samples[y, x:], min(LANES, shape[1] - x)
            if count < LANES:  # A whole vector could reach past the samples.
                for lane in range(count):
                    spare[lane] = wanted[lane]
                wanted = spare
            _add_errors(padded, y, x, weights[y % 2], scale, wanted, count, sums[y % 2])


@lanewise
def _add_errors(
    padded: Array,
    y: int,
    x: int,
    weights: Array,
    scale: Scale,
    wanted: Array,
    count: int,
    sums: Array,
) -> None:
    error = load(wanted, 0).astype(np.int64) - _restored(padded, y, x, weights, scale)
    inside = where(lane_numbers() < count, splat(1, np.int64), 0)
    store(sums[0], 0, load(sums[0], 0) + (error * inside))
    store(sums[1], 0, load(sums[1], 0) + inside)


@lanewise
def _restore_vector(
    padded: Array, y: int, x: int, weights: Array, scale: Scale, row: Array
) -> None:
    store(row, x, _restored(padded, y, x, weights, scale))


def _restored(padded: Array, y: int, x: int, weights: Array, scale: Scale) -> Vector:
    level = load(padded[BORDER + y], BORDER + x)
    around = [
        (load(padded[BORDER + y + down], BORDER + x + right) - level).view("i2")
        for down, right in _WINDOW
    ]
    total = reduce(
        add, (dot(pair(*around[2 * at :][:2]), load(weights[at], 0)) for at in range(12))
    )
    sizes = [minimum(abs(around[at]).view(np.uint16), 255) for at in _OWN_PLANE]
    activity = reduce(add, sizes).astype(np.int32)
    damping = divide(splat(2**22), 256 + activity * activity).astype(np.int16)
    move = clamp(multiply_high(narrow(total), damping), -_LONGEST_MOVE, _LONGEST_MOVE)
    moved = ((level.astype(np.int32) << _MOVE_BITS) + move.astype(np.int32)).astype(np.int64)
    origins = [splat(scale.origins[2 * (y & 1) + side], np.int64) for side in range(2)]
    origin = where(lane_numbers() & 1 == 0, *origins) + 2 ** (STEP_BITS - 1)
    return clamp((moved * scale.step >> _MOVE_BITS) + origin >> STEP_BITS, 0, scale.span)
