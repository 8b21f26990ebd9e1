"""The network that refines the linear model: one hidden layer, and a bypass from its inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.prediction import (
    GREATEST_SCALE,
    LEAST_SCALE,
    MEAN_BITS,
    SCALE_BITS,
    Block,
    Forecast,
    Mean,
    forecast,
)
from xstt_codec.coders.rans.taps import NARROW, WIDE, Filter
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    clamp,
    dot_pairs,
    exp2,
    load,
    narrow,
    pair,
    repeat,
    splat,
    store,
    where,
)
from xstt_codec.support.arrays import Array, aligned

MOST_UNITS, UNITS_AT_ONCE, OUTPUTS = 32, 4, 3
HIDDEN_BITS, OUTPUT_BITS = 8, 10  # Fractional bits of each layer's weights.
MOST_ACTIVE = 2047
NEUTRAL_KEY = 160


class Network(NamedTuple):
    """int16 weights, by what they lead to and then by what they weigh."""

    hidden: Array
    outputs: Array  # They weigh the features, and then the hidden units.


def new_inputs() -> Array:
    """Room for a block's features and hidden units, in pairs."""
    return aligned(((features.COUNT + MOST_UNITS) // 2, LANES), np.int32)


def filter_for(network: Network | None) -> Filter:
    return NARROW if network is None else WIDE


def forecasts(block: Block, network: Network | None, inputs: Array) -> tuple[Forecast, Forecast]:
    """The linear forecast, and the final one."""
    linear = forecast(block, filter_for(network))
    if network is None:
        return linear, linear
    outputs = evaluate(network, list(features.find_features(block, linear)), inputs)
    return linear, refine(linear, outputs)


def evaluate(network: Network, seen: Sequence[Vector], inputs: Array) -> list[Vector]:
    """The outputs, in `features.UNIT` times 2."""
    hidden = network.hidden
    _put(inputs, 0, seen)
    for unit in repeat(0, hidden.shape[0], UNITS_AT_ONCE):
        sums = _weigh(inputs, hidden, unit, UNITS_AT_ONCE)
        active = [clamp(narrow(total >> HIDDEN_BITS), 0, MOST_ACTIVE) for total in sums]
        _put(inputs, features.COUNT + unit >> 1, active)
    sums = _weigh(inputs, network.outputs, 0, OUTPUTS)
    return [clamp(narrow(total >> OUTPUT_BITS - 1), -2047, 2047) for total in sums]


def _put(inputs: Array, row: int, vectors: Sequence[Vector]) -> None:
    for at in range(0, len(vectors), 2):
        store(inputs[row + at // 2], 0, pair(vectors[at], vectors[at + 1]))


def _weigh(inputs: Array, weights: Array, first: int, count: int) -> list[Vector]:
    """The weighted sum of the inputs for each of `count` rows of weights."""
    totals = [Variable(splat(0)) for _ in range(count)]
    for row in repeat(0, weights.shape[1] >> 1):
        both = load(inputs[row], 0)
        for number, total in enumerate(totals):
            total.value += dot_pairs(both, weights[first + number], 2 * row)
    return [total.value for total in totals]


def refine(linear: Forecast, outputs: Sequence[Vector]) -> Forecast:
    """The outputs move the mean by so many scales and the scale by octaves, and give the key."""
    shift, stretch, heaviness = outputs
    scale = exp2(linear.scale.astype(np.int32) + (MEAN_BITS << SCALE_BITS), SCALE_BITS).astype("i4")
    fraction = linear.mean.fraction.astype(np.int32) + (shift.astype(np.int32) * scale + 128 >> 8)
    whole = clamp(linear.mean.whole.astype(np.int32) + (fraction >> MEAN_BITS), -32768, 32767)
    key = clamp(NEUTRAL_KEY + (heaviness >> 3), LEAST_SCALE, GREATEST_SCALE)
    return Forecast(
        Mean(whole.astype(np.int16), fraction.astype(np.int16) & 2**MEAN_BITS - 1),
        clamp(linear.scale + (stretch >> 8 - SCALE_BITS), LEAST_SCALE, GREATEST_SCALE),
        where(linear.key < LEAST_SCALE, linear.key, key),
    )
