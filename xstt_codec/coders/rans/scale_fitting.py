"""Fitting the weights that predict a pixel's scale, and the thresholds between its shapes.

No weight may be negative. A scale that fell to nothing where the sample did not look would make
every pixel there an escape.
"""

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_diagonal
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
from xstt_codec.coders.rans.sampling import BATCH, Equations, Sample, add_products, real, weigh
from xstt_codec.kernels.intrinsics import i64
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import LANES, exp2, lanewise, minimum, repeat, splat, store, where
from xstt_codec.support.arrays import Array

_UNIT = 2**WEIGHT_BITS
_GAIN = 1.4  # The scale, against the mean size of residuals.
_MOST_WEIGHT, _MOST_CONSTANT = 4000, 16000 * _UNIT  # So that the stream's weights fit int16.
_SWEEPS = 60


def fit_scales(
    field: Array, grid: Grid, model: Model, sample: Sample, rounds: int, equations: Equations
) -> Array:
    """Return the keys of the sample, by the weights before the last."""
    _find_residuals(field, grid, model, sample.around)
    keys = np.empty((*sample.sizes.shape, LANES), np.int16)
    for plane, blocks in enumerate(sample.sizes):
        _fit_plane(field, grid, model, blocks, rounds, equations, keys[plane])
    return keys


def count_keys(keys: Array) -> Array:
    """A histogram, whose first entry counts the flat pixels."""
    return np.bincount(keys.reshape(-1) - (LEAST_SCALE - 1))[: NO_KEY - (LEAST_SCALE - 1)]


def thresholds_for(counts: Array) -> Array:
    """Shapes differ most at large keys. Flat pixels get one of their own, unless they are rare."""
    below = np.cumsum(counts) - counts[0]
    shares = (0, 0.5, 0.9) if counts[0] > 0.002 * below[-1] else (0.3, 0.7, 0.93)
    return np.asarray(below.searchsorted([share * below[-1] for share in shares]) + LEAST_SCALE)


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
    mean = predict_mean(block, None, is_flat(block))
    block.put(RESIDUALS, residual(block, block.own(VALUES), mean))


@kernel
def _fit_plane(
    field: Array,
    grid: Grid,
    model: Model,
    blocks: Array,
    rounds: int,
    equations: Equations,
    keys: Array,
) -> None:
    """The terms are a constant, the level above the plane's lowest, and each pair of taps."""
    plane = grid.planes[blocks[0]]
    taps, darkest = model.size_taps.counts[plane], model.lows[plane] << 16 - model.depth >> 3
    found = equations.weights[: 2 + taps // 2]
    for at in range(2, len(found)):
        found[at] = _UNIT * _GAIN / taps
    found[0], found[1] = _UNIT << model.residual_bits >> 2, 0
    for turn in range(rounds + 1):
        for tap in range(taps):
            model.size_weights[plane, tap] = found[2 + tap // 2]
        model.noise_weights[plane, 0] = found[1]
        model.noise_weights[plane, 1] = -((found[1] * darkest - found[0]) // _UNIT)
        if turn < rounds:
            for at in range(len(blocks)):
                _put_terms(field, grid, model, blocks[at], darkest, equations, at % BATCH, keys[at])
                add_products(equations, len(found) + 1, at, len(blocks))
            _descend(equations.products, found)


@lanewise
def _put_terms(
    field: Array,
    grid: Grid,
    model: Model,
    number: int,
    darkest: int,
    equations: Equations,
    column: int,
    keys: Array,
) -> None:
    block, taps, at = Block(field, grid, model, number), model.size_taps, column * LANES
    linear = forecast(block, None)
    store(keys, 0, where(block.active, linear.key, NO_KEY))
    store(equations.terms[1], at, level(block, linear.mean) - darkest)
    for tap in repeat(0, taps.counts[block.plane], 2):
        both = real(abs(block.tap(taps, tap))) + real(abs(block.tap(taps, tap + 1)))
        store(equations.terms[2 + (tap >> 1)], at, both)
    scale = linear.scale.astype(np.int32) + (model.residual_bits << SCALE_BITS)
    expected = exp2(scale, SCALE_BITS) + splat(1 << model.residual_bits, np.float32) * 0.1
    # An outlier counts as merely large.
    target = minimum(real(abs(block.own(RESIDUALS))) * _GAIN, 4 * expected)
    trust = where(block.active & (linear.key >= LEAST_SCALE), 1 / expected, 0)
    weigh(equations.terms, 2 + (taps.counts[block.plane] >> 1), at, target, trust)


@kernel
def _descend(products: Array, weights: Array) -> None:
    """Move each weight in turn to its best value within its range, starting from where they are."""
    count = len(weights)
    for sweep in range(_SWEEPS * count):
        row = sweep % count
        slope = _UNIT * products[count, row]
        for other in range(count):
            slope -= products[max(row, other), min(row, other)] * weights[other]
        # Overshooting gets there sooner.
        best = weights[row] + 1.5 * slope / (products[row, row] + 1e-30)
        weights[row] = min(max(best + 0.5, 0), _MOST_WEIGHT if row else _MOST_CONSTANT)
