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


def restore(padded: Array, width: int, weights: Array, scale: Scale, rows: Array) -> Array:
    """These rows of the samples, as uint32."""
    both = np.ascontiguousarray(weights, "<i2").view("<i4").astype(np.int32)
    by_lane = np.tile(both.reshape(2, 2, -1).transpose(0, 2, 1), LANES // 2)
    samples = np.empty((len(rows), padded.shape[1]), np.uint32)
    _restore(padded, np.ascontiguousarray(by_lane), scale, rows, samples)
    return samples[:, :width]


@kernel
def _restore(padded: Array, weights: Array, scale: Scale, rows: Array, samples: Array) -> None:
    for at, y in enumerate(rows):
        for x in range(0, padded.shape[1] - LANES, LANES):
            _restore_vector(padded, y, x, weights[y % 2], scale, samples[at])


@lanewise
def _restore_vector(
    padded: Array, y: int, x: int, weights: Array, scale: Scale, row: Array
) -> None:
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
    store(row, x, clamp((moved * scale.step >> _MOVE_BITS) + origin >> STEP_BITS, 0, scale.span))
