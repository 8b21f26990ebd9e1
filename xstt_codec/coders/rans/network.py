"""The network that refines the linear model: one hidden layer, and a bypass from its inputs."""

from collections.abc import Iterable, Sequence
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
    Vector,
    clamp,
    exp2,
    matrix_product,
    narrow,
    pair,
    repeat,
    store,
    where,
)
from xstt_codec.support.arrays import Array

MOST_UNITS, UNITS_AT_ONCE, OUTPUTS = 32, 4, 3
HIDDEN_BITS, OUTPUT_BITS = 8, 10  # Fractional bits of each layer's weights.
MOST_ACTIVE = 2047
NEUTRAL_KEY = 160
INPUTS_SHAPE = (features.COUNT + MOST_UNITS) // 2, LANES  # A block's features and units, in pairs.


class Network(NamedTuple):
    """int16 weights, by what they lead to and then by what they weigh."""

    hidden: Array
    outputs: Array  # They weigh the features, and then the hidden units.


def filter_for(network: Network | None) -> Filter:
    return NARROW if network is None else WIDE


def forecasts(block: Block, network: Network | None, inputs: Array) -> tuple[Forecast, Forecast]:
    """The linear forecast, and the final one."""
    linear = forecast(block, filter_for(network))
    if network is None:
        return linear, linear
    outputs = evaluate(network, features.find_features(block, linear), inputs)
    return linear, refine(linear, outputs)


def evaluate(network: Network, seen: Iterable[Vector], inputs: Array) -> list[Vector]:
    """The outputs, in `features.UNIT` times 2."""
    hidden = network.hidden
    _put(inputs, 0, seen)
    for unit in repeat(0, hidden.shape[0], UNITS_AT_ONCE):
        sums = matrix_product(hidden, unit, UNITS_AT_ONCE, inputs)
        active = [clamp(narrow(total >> HIDDEN_BITS), 0, MOST_ACTIVE) for total in sums]
        _put(inputs, features.COUNT + unit >> 1, active)
    sums = matrix_product(network.outputs, 0, OUTPUTS, inputs)
    return [clamp(narrow(total >> OUTPUT_BITS - 1), -2047, 2047) for total in sums]


def _put(inputs: Array, row: int, vectors: Iterable[Vector]) -> None:
    """Store each two as they come, so that they need not wait in registers."""
    stream = iter(vectors)
    for at, both in enumerate(zip(stream, stream, strict=True)):
        store(inputs[row + at], 0, pair(*both))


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
