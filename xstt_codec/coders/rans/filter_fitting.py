"""Fitting the linear model to a sample of a tile's blocks, by weighted least squares.

Bits grow with the logarithm of an error, so a pixel is trusted less where errors are large. The
errors come from the weights of the round before. Early rounds look at a quarter of the sample.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_diagonal, grid_for
from xstt_codec.coders.rans.prediction import (
    LEAST_SCALE,
    NO_KEY,
    SCALE_BITS,
    WEIGHT_BITS,
    Block,
    Model,
    forecast,
    is_flat,
    level,
    predict_mean,
    residual,
)
from xstt_codec.coders.rans.taps import OWN
from xstt_codec.kernels import fitting
from xstt_codec.kernels.intrinsics import i64
from xstt_codec.kernels.jit import kernel, subroutine
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    exp2,
    lanewise,
    load,
    minimum,
    repeat,
    splat,
    store,
    sum_of_lanes,
    where,
)
from xstt_codec.support.arrays import Array, aligned

_BATCH = 6  # Blocks whose samples fit the fastest cache.
_GAIN = 1.4  # The scale, against the mean size of residuals.
_UNIT = 2**WEIGHT_BITS
_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """Numbers of blocks. The first two have a row for each plane."""

    values: Array
    sizes: Array  # These lie on a few diagonals,
    around: Array  # whose taps read the residuals of these.


class Scratch(NamedTuple):
    samples: Array  # A row for a constant, for each term, and for the target.
    products: Array
    weights: Array


@lru_cache(maxsize=32)
def sample_for(shape: tuple[int, int, int], wanted: int) -> Sample:
    """About `wanted` blocks of each plane."""
    grid = grid_for(*shape)
    blocks = np.argsort(grid.planes, kind="stable").reshape(4, -1)
    diagonal = np.append(0, np.cumsum(grid.finishes[blocks[0, :-1]] > 0))
    count = len(diagonal)
    spread = (np.arange(wanted) * _GOLDEN % 1 * count).astype(int)
    picks = np.unique(spread) if wanted < count else np.arange(count)
    lines = max(1, wanted * (diagonal[-1] + 1) // count // 2)
    chosen = diagonal[(np.arange(lines) * 2 + 1) * count // (2 * lines)]
    near = np.isin(diagonal, chosen[:, None] + np.arange(-4, 4))
    parts = blocks[:, picks], blocks[:, np.isin(diagonal, chosen)], np.sort(blocks[:, near], None)
    return Sample(*map(np.ascontiguousarray, parts))


def fit_model(field: Array, grid: Grid, model: Model, sample: Sample, rounds: int) -> None:
    """Fill the model's weights and thresholds."""
    rows = model.value_weights.shape[1] + 8
    samples = aligned((rows, _BATCH * LANES), np.float32)
    samples.fill(0)
    scratch = Scratch(samples, np.empty((rows, rows)), np.empty(rows, np.int32))
    _fit_values(field, grid, model, sample.values, rounds, scratch)
    _find_residuals(field, grid, model, sample.around)
    keys = np.empty((sample.sizes.size, LANES), np.int16)
    _fit_sizes(field, grid, model, sample.sizes, rounds, scratch, keys)
    model.thresholds[:] = thresholds_for(keys)


def thresholds_for(keys: Array) -> Array:
    """Shapes differ most at large keys. Flat pixels get one of their own, unless they are rare."""
    counts = np.bincount(keys.reshape(-1) - (LEAST_SCALE - 1))[: NO_KEY - (LEAST_SCALE - 1)]
    below = np.cumsum(counts) - counts[0]
    shares = (0, 0.5, 0.9) if counts[0] > 0.002 * below[-1] else (0.3, 0.7, 0.93)
    return np.asarray(below.searchsorted([share * below[-1] for share in shares]) + LEAST_SCALE)


@kernel
def _fit_values(
    field: Array, grid: Grid, model: Model, blocks: Array, rounds: int, scratch: Scratch
) -> None:
    """Fit to differences, because float32 would lose the noise beside the signal.

    Those are of each tap from the first of its plane, of that from the lowest value, and of the
    pixel from its first tap.
    """
    for plane in range(4):
        count = model.value_taps.counts[plane]
        found = scratch.weights[: count + 1]
        for at in range(count + 1):
            found[at] = _UNIT // 2 if at == 2 else 0
        for turn in range(rounds):
            own = blocks[plane, :: 1 if turn == rounds - 1 or blocks.shape[1] < 32 else 4]
            for at in range(len(own)):
                _sample_values(field, grid, model, own[at], found, scratch.samples, at % _BATCH)
                _add_products(scratch, count + 2, at, len(own))
            fitting.solve(scratch.products, float(_UNIT), found)
        weights, anchors = model.value_weights[plane], model.value_taps.anchors[plane]
        model.value_biases[plane] = found[0]
        for tap in range(count):
            weights[tap] = found[tap + 1] + (_UNIT if tap == 0 else 0)
            if anchors[tap] == tap:
                model.value_biases[plane] -= found[tap + 1] * model.lows[plane]
            else:
                weights[anchors[tap]] -= found[tap + 1]


@lanewise
def _sample_values(
    field: Array, grid: Grid, model: Model, number: int, weights: Array, samples: Array, column: int
) -> None:
    block, at, taps = Block(field, grid, model, number), column * LANES, model.value_taps
    prediction = Variable(splat(weights[0], np.float32))
    for tap in repeat(0, taps.counts[block.plane]):
        anchor = taps.anchors[block.plane][tap]
        base = where(anchor == tap, block.low, block.tap(taps, anchor))
        difference = _real(block.tap(taps, tap)) - _real(base)
        store(samples[tap + 1], at, difference)
        prediction.value += difference * weights[tap + 1]
    value = block.own(VALUES)
    up, left, upper_left, upper_right, far_up, far_left = (
        _real(block.own(VALUES, *it)) for it in OWN[:6]
    )
    target = _real(value) - up
    error = prediction.value * (1 / _UNIT) - target
    # Where a pixel is clipped, a prediction beyond it is no error.
    clipped = (value == block.low) & (error < 0) | (value == block.high) & (error > 0)
    useful = block.active & ~is_flat(block)
    size = where(useful & ~clipped, abs(error), 0)
    typical = sum_of_lanes(size) / (sum_of_lanes(_real(useful)) + 1e-3)
    slopes = (
        abs(left - upper_left)
        + abs(up - upper_left)
        + abs(up - upper_right)
        + abs(left - far_left)
        + abs(up - far_up)
    )
    trust = 1 / (0.15 * size + 0.05 * slopes + 0.7 * typical + 0.3)
    trust = where(useful, where(clipped, 0.1 * trust, trust), 0)
    _weigh(samples, taps.counts[block.plane] + 1, at, target, trust)


@kernel
def _find_residuals(field: Array, grid: Grid, model: Model, blocks: Array) -> None:
    for block in blocks:
        _put_residuals(field, grid, model, block)
        if grid.finishes[block]:
            extend_diagonal(field, grid, block, i64(RESIDUALS))


@lanewise
def _put_residuals(field: Array, grid: Grid, model: Model, number: int) -> None:
    block = Block(field, grid, model, number)
    block.look_ahead(VALUES)
    block.put(
        RESIDUALS, residual(block, block.own(VALUES), predict_mean(block, None, is_flat(block)))
    )


@kernel
def _fit_sizes(
    field: Array,
    grid: Grid,
    model: Model,
    blocks: Array,
    rounds: int,
    scratch: Scratch,
    keys: Array,
) -> None:
    """Two taps share a weight. Also note the keys of the sample, by the weights before the last."""
    for plane in range(4):
        count = model.size_taps.counts[plane]
        found, own = scratch.weights[: count // 2 + 2], blocks[plane]
        for at in range(len(found)):
            found[at] = (
                _UNIT * _GAIN / count if at > 1 else 0 if at else _UNIT << model.residual_bits >> 2
            )
        for turn in range(rounds + 1):
            for tap in range(count):
                model.size_weights[plane, tap] = max(found[2 + tap // 2], 0)
            model.noise_weights[plane, 0] = found[1]
            model.noise_weights[plane, 1] = min(
                max((found[0] + _UNIT // 2) // _UNIT, -32767), 32767
            )
            if turn < rounds:
                for at in range(len(own)):
                    _sample_sizes(
                        field,
                        grid,
                        model,
                        own[at],
                        scratch.samples,
                        at % _BATCH,
                        keys[plane * len(own) + at],
                    )
                    _add_products(scratch, len(found) + 1, at, len(own))
                fitting.solve(scratch.products, float(_UNIT), found)


@lanewise
def _sample_sizes(
    field: Array, grid: Grid, model: Model, number: int, samples: Array, column: int, keys: Array
) -> None:
    block, at, taps = Block(field, grid, model, number), column * LANES, model.size_taps
    linear = forecast(block, None)
    store(keys, 0, where(block.active, linear.key, NO_KEY))
    store(samples[1], at, level(block, linear.mean))
    for tap in repeat(0, taps.counts[block.plane], 2):
        both = _real(abs(block.tap(taps, tap))) + _real(abs(block.tap(taps, tap + 1)))
        store(samples[2 + (tap >> 1)], at, both)
    scale = linear.scale.astype(np.int32) + (model.residual_bits << SCALE_BITS)
    expected = exp2(scale, SCALE_BITS) + splat(1 << model.residual_bits, np.float32) * 0.1
    # An outlier counts as merely large.
    target = minimum(_real(abs(block.own(RESIDUALS))) * _GAIN, 4 * expected)
    trust = where(block.active & (linear.key >= LEAST_SCALE), 1 / expected, 0)
    _weigh(samples, 2 + (taps.counts[block.plane] >> 1), at, target, trust)


def _real(vector: Vector) -> Vector:
    return vector.astype(np.float32)


def _weigh(samples: Array, rows: int, at: int, target: Vector, trust: Vector) -> None:
    """Complete a column of samples: a constant first and the target last, all times the trust."""
    store(samples[0], at, trust)
    for row in repeat(1, rows):
        store(samples[row], at, load(samples[row], at) * trust)
    store(samples[rows], at, target * trust)


@subroutine
def _add_products(scratch: Scratch, rows: int, at: int, count: int) -> None:
    """If block `at` of `count` completes a batch A, add to the lower triangle of A A'."""
    if at % _BATCH == _BATCH - 1 or at == count - 1:
        for row in range(0, rows, 4):
            for other in range(0, min(row + 4, rows), 2):
                _add_eight_products(scratch, row, other, at % _BATCH + 1, at >= _BATCH)


@lanewise
def _add_eight_products(scratch: Scratch, row: int, other: int, columns: int, keep: bool) -> None:
    """Four rows by two, so that each load serves several products."""
    samples, products = scratch.samples, scratch.products
    totals = {(a, b): Variable(splat(0, np.float32)) for a in range(4) for b in range(2)}
    for at in repeat(0, columns * LANES, LANES):
        for (a, b), total in totals.items():
            total.value += load(samples[row + a], at) * load(samples[other + b], at)
    for (a, b), total in totals.items():
        before = where(keep, products[row + a][other + b], 0)
        products[row + a][other + b] = before + sum_of_lanes(total.value)
