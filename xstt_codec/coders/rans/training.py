"""Fitting a network to a tile, by Adam on random blocks. Products are in int16, as in decoding."""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_block
from xstt_codec.coders.rans.likelihood import slopes
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.network import (
    HIDDEN_BITS,
    INPUTS_SHAPE,
    OUTPUT_BITS,
    OUTPUTS,
    Network,
    evaluate,
    forecasts,
    refine,
)
from xstt_codec.coders.rans.prediction import Block, forecast, residual
from xstt_codec.coders.rans.scale_fitting import count_keys, forget_keys, set_thresholds
from xstt_codec.coders.rans.taps import WIDE
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    CrossProducts,
    clamp,
    dot,
    lanewise,
    load,
    narrow,
    pair,
    repeat,
    square_root,
    store,
    where,
)
from xstt_codec.support.arrays import Array, aligned

_BATCH, _RUN = 8, 2  # Blocks in a step, and in a run of neighbours that read much the same memory.
_LEAST_STEPS, _MOST_PASSES, _WARM_UP = 1500, 3, 30
# Adam's first pace for each layer, and the spread of the first weights into and out of the units.
_HIDDEN_PACE, _OUTPUT_PACE = 0.009 * 2**HIDDEN_BITS, 0.012 * 2**OUTPUT_BITS
_HIDDEN_SPREAD, _OUTPUT_SPREAD = 0.05 * 2**HIDDEN_BITS, 0.1 * 2**OUTPUT_BITS
_OUTPUT_ROWS = 8  # Spare ones make the layer a whole number of vectors.
_MOST_WEIGHT = 8000


class Batch(NamedTuple):
    """What the forward pass leaves, by row and then by pixel."""

    inputs: Array
    values: Array  # The features, and then the hidden units.
    slopes: Array  # Of the hidden units, and then of the outputs.


class Layer(NamedTuple):
    """Adam's state. All arrays have the shape of the layer's weights."""

    weights: Array  # In the units of the stream.
    gradient: Array
    momentum: Array
    energy: Array


def train(field: Array, grid: Grid, model: Model, units: int) -> Network:
    """It sees half of a large tile, and a small one up to thrice. `fill_layers` comes first."""
    rng, count = np.random.default_rng(0), features.COUNT
    values = aligned((count + units, _BATCH * LANES), np.int16)
    batch = Batch(
        aligned(INPUTS_SHAPE, np.int32), values, np.zeros((units + 4, _BATCH * LANES), np.int16)
    )
    hidden = _layer(rng.normal(0, _HIDDEN_SPREAD, (units, count)))
    outputs = _layer(
        np.pad(rng.normal(0, _OUTPUT_SPREAD, (_OUTPUT_ROWS, units)), ((0, 0), (count, 0)))
    )
    network = Network(hidden.weights.astype(np.int16), outputs.weights.astype(np.int16))

    along_rows = np.lexsort((grid.tops // LANES, grid.planes))
    runs = np.resize(along_rows, (len(along_rows) // _BATCH + 1, _BATCH)).reshape(-1, _RUN)
    passes = min(_MOST_PASSES, -(-_LEAST_STEPS * _BATCH // runs.size))
    order = np.concatenate([rng.permutation(runs) for _ in range(passes)]).reshape(-1, _BATCH)
    steps = max(_LEAST_STEPS, runs.size // _BATCH // 2)
    _train(field, grid, model, network, order[:steps], batch, hidden, outputs)
    coarseness = 4 if units > 8 else 5  # Finer weights would cost more bytes than they save.
    return Network(*(_coarse(it, coarseness) for it in (network.hidden, network.outputs[:OUTPUTS])))


@kernel
def fill_layers(field: Array, grid: Grid, model: Model) -> None:
    """Fill all that a network reads, so that it can be fitted to any block."""
    for block in range(len(grid.starts)):
        _fill_layers(field, grid, model, block)


@lanewise
def _fill_layers(field: Array, grid: Grid, model: Model, number: int) -> None:
    block = Block(field, grid, model, number)
    linear = forecast(block, WIDE)
    error = residual(block, block.own(VALUES), linear.mean)
    block.put(RESIDUALS, error)
    features.put_trends(block, error, linear.scale)
    extend_block(field, grid, number)


@kernel
def fit_thresholds(
    field: Array,
    grid: Grid,
    model: Model,
    network: Network,
    blocks: Array,
    inputs: Array,
    key_counts: Array,
) -> None:
    """To the keys that the network gives some blocks."""
    forget_keys(key_counts)
    for block in blocks:
        _count_keys(field, grid, model, block, network, inputs, key_counts)
    set_thresholds(key_counts, model)


@lanewise
def _count_keys(
    field: Array,
    grid: Grid,
    model: Model,
    number: int,
    network: Network,
    inputs: Array,
    key_counts: Array,
) -> None:
    block = Block(field, grid, model, number)
    count_keys(block, forecasts(block, network, inputs)[1].key, key_counts)


def _coarse(weights: Array, bits: int) -> Array:
    rounded: Array = weights + (1 << bits >> 1) >> bits << bits
    return rounded


def _layer(weights: Array) -> Layer:
    real = weights.astype(np.float32)
    return Layer(real, np.zeros(real.shape, np.int32), np.zeros_like(real), np.zeros_like(real))


@kernel
def _train(
    field: Array,
    grid: Grid,
    model: Model,
    network: Network,
    order: Array,
    batch: Batch,
    hidden: Layer,
    outputs: Layer,
) -> None:
    units = len(hidden.weights)
    for step in range(len(order)):
        for column in range(order.shape[1]):
            _forward_and_back(
                field, grid, model, order[step, column], network, batch, column * LANES
            )
        for column in range(0, features.COUNT + units, 4):
            for row in range(0 if column < features.COUNT else units, units + 4, 4):
                gradient = hidden.gradient[row:] if row < units else outputs.gradient
                _find_gradient(batch, row, column, gradient)
        pace = (1 - step / len(order)) * min(1, (step + 1) / _WARM_UP)
        _adam(hidden, pace * _HIDDEN_PACE, network.hidden)
        _adam(outputs, pace * _OUTPUT_PACE, network.outputs)


@lanewise
def _forward_and_back(
    field: Array, grid: Grid, model: Model, number: int, network: Network, batch: Batch, at: int
) -> None:
    block = Block(field, grid, model, number)
    linear = forecast(block, WIDE)
    seen = [where(block.active, it, 0) for it in features.find_features(block, linear)]
    for row, feature in enumerate(seen):
        store(batch.values[row], at, feature)
    results = evaluate(network, seen, batch.inputs)
    real = slopes(block, linear, refine(linear, results), results[2])
    found = [(each * 256).astype(np.int32).astype(np.int16) for each in real]
    units, weights = network.hidden.shape[0], network.outputs
    for output, slope in enumerate(found):
        store(batch.slopes[units + output], at, slope)
    # The 128 rounds. Adam would follow even the small bias of rounding down.
    both_slopes, last_slope = pair(found[0], found[1]), pair(found[2], 128)
    for first in repeat(0, units, 2):
        both = load(batch.inputs[features.COUNT + first >> 1], 0)
        for unit, active in ((first, narrow(both & 0xFFFF)), (first + 1, narrow(both >> 16))):
            a, b, c = (
                weights[output][features.COUNT + unit].astype(np.int32) for output in range(OUTPUTS)
            )
            total = narrow(
                dot(both_slopes, a & 0xFFFF | b << 16) + dot(last_slope, c & 0xFFFF | 1 << 16) >> 8
            )
            store(batch.values[features.COUNT + unit], at, active)
            store(batch.slopes[unit], at, where(active > 0, clamp(total, -4095, 4095), 0))


@lanewise
def _find_gradient(batch: Batch, row: int, column: int, gradient: Array) -> None:
    """For four rows of slopes and four of values."""
    sums = CrossProducts()
    for at in repeat(0, batch.values.shape[1], LANES):
        sums.add(
            [load(batch.slopes[row + it], at) for it in range(4)],
            [load(batch.values[column + it], at) for it in range(4)],
        )
    sums.store(gradient, 0, column)


@lanewise
def _adam(layer: Layer, pace: float, rounded: Array) -> None:
    """Each layer has a whole number of vectors."""
    for at in repeat(0, rounded.size, LANES):
        slope, momentum, energy = (load(it, at).astype(np.float32) for it in layer[1:])
        momentum += 0.1 * (slope - momentum)
        energy += 0.01 * (slope * slope + 1e6 - energy)
        weights = load(layer.weights, at) - momentum * pace / square_root(energy)
        weights = clamp(weights, -_MOST_WEIGHT, _MOST_WEIGHT)
        store(layer.weights, at, weights)
        store(layer.momentum, at, momentum)
        store(layer.energy, at, energy)
        store(rounded, at, (weights + (_MOST_WEIGHT + 0.5)).astype(np.int32) - _MOST_WEIGHT)
