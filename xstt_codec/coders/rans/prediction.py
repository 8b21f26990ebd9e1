"""The linear model: a block's expected values, and how far off they are likely to be.

The field holds values less the `middle` of their type, so that all of this fits int16.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.taps import OWN, SIZES, Filter, Taps, along
from xstt_codec.kernels.vectors import (
    Variable,
    Vector,
    clamp,
    dot_pairs,
    lane_numbers,
    load,
    log2,
    maximum,
    minimum,
    narrow,
    pair,
    prefetch,
    repeat,
    splat,
    store,
    subtract_saturating,
    weighted_sum,
    when,
    where,
)
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

# Fractional bits: of weights, of a mean, and of a scale's logarithm.
WEIGHT_BITS, MEAN_BITS, SCALE_BITS = 10, 6, 5
LEAST_SCALE, GREATEST_SCALE = -3 << SCALE_BITS, (13 << SCALE_BITS) - 1
_LOOK_AHEAD = 3  # Diagonals.


class Mean(NamedTuple):
    """An expected value. It may lie outside its plane's range."""

    whole: Vector
    fraction: Vector


class Forecast(NamedTuple):
    """`scale` is the logarithm of a residual's typical size. `key` picks its shape."""

    mean: Mean
    scale: Vector
    key: Vector


class Block:
    """Vector code's view of the pixels in one block, and of their surroundings."""

    def __init__(self, field: Array, grid: Grid, model: Model, number: int) -> None:
        self.field, self.grid, self.model, self.number = field, grid, model, number
        self.plane, self.at = grid.planes[number], grid.starts[number].astype(np.int64)
        self.low, self.high = (splat(it[self.plane], "i2") for it in (model.lows, model.highs))
        self.active = lane_numbers(np.int16) < grid.counts[number]
        # Read once, since the compiler has to assume that any store changes the model.
        self.red, self.depth, self.trellis = model.red, model.depth, model.trellis
        self.residual_bits = model.residual_bits

    def own(self, layer: int, down: int = 0, right: int = 0) -> Vector:
        """A layer of the block's plane, at an even offset in the mosaic."""
        return load(self.field, self._address(layer) + along(self.grid, 0, down, right))

    def beside(self, layer: int, down: int, right: int) -> Vector:
        """A layer of another plane. It holds anything if that plane comes later."""
        colour = _pick(CODING_ORDER, self.plane)
        other = _pick(np.argsort(CODING_ORDER).tolist(), colour ^ 2 * (down % 2) + right % 2)
        across = self.grid.layer_size * self.grid.layers * (other - self.plane)
        within = along(self.grid, colour ^ self.red, down, right)
        return load(self.field, self._address(layer) + across + within)

    def tap(self, taps: Taps, number: int) -> Vector:
        return load(self.field, self.at + taps.distances[self.plane][number])

    def put(self, layer: int, vector: Vector) -> None:
        store(self.field, self._address(layer), vector)

    def look_ahead(self, layer: int) -> None:
        """Fetch what lies a few diagonals on. The CPU does not foresee that it is needed."""
        prefetch(self.field, self._address(layer) + _LOOK_AHEAD * self.grid.stride + 31)

    def _address(self, layer: int) -> int:
        address: int = self.at + layer * self.grid.layer_size
        return address


def _pick(numbers: Sequence[int], at: Vector) -> Any:
    """`numbers[at]`, for numbers below 4."""
    packed = sum(number << 2 * place for place, number in enumerate(numbers))
    return (at * 0 + packed) >> 2 * at & 3


def forecast(block: Block, filter_: Filter | None) -> Forecast:
    """Flat pixels get a key below all others."""
    block.look_ahead(VALUES)
    block.look_ahead(RESIDUALS)
    flat = is_flat(block)
    mean = predict_mean(block, filter_, flat)
    scale = _predict_scale(block, flat, mean)
    return Forecast(mean, scale, where(flat, LEAST_SCALE - 1, scale))


def is_flat(block: Block) -> Vector:
    """Whether the six nearest pixels are all equal, as where the image is clipped."""
    near = [block.own(VALUES, *offset) for offset in OWN[:6]]
    # One comparison, which LLVM repeats where it is needed. It would keep a combined mask packed.
    return reduce(minimum, near) == reduce(maximum, near)


def predict_mean(block: Block, filter_: Filter | None, flat: Vector) -> Mean:
    """`filter_` is the one to expect, and is unrolled. Any other takes a slower loop."""
    model, plane = block.model, block.plane
    taps, weights, filtered = model.value_taps, model.value_weights, Variable(splat(0))
    unrolled = taps.counts[0] == (filter_.own if filter_ else 0)
    if filter_:
        with when(unrolled, often=True):
            filtered.value = _filtered(block, filter_, taps, weights)
    for tap in repeat(0, where(unrolled, 0, taps.counts[plane]), 2):
        both = [block.tap(taps, tap), block.tap(taps, tap + 1)]
        filtered.value += weighted_sum(both, weights[plane], tap)
    total = model.value_biases[plane] + filtered.value
    whole = narrow(total >> WEIGHT_BITS)
    fraction = narrow(total & 2**WEIGHT_BITS - 1) >> WEIGHT_BITS - MEAN_BITS
    return Mean(where(flat, block.own(VALUES, *OWN[0]), whole), where(flat, 0, fraction))


def _predict_scale(block: Block, flat: Vector, mean: Mean) -> Vector:
    """From nearby residuals, and from the noise at the pixel's level, unless it is flat."""
    model, plane = block.model, block.plane
    constant = where(flat, 0, splat(2**WEIGHT_BITS, np.int16))
    noise = dot_pairs(
        pair(where(flat, 0, level(block, mean)), constant), model.noise_weights[plane], 0
    )
    total = noise + _filtered(block, SIZES, model.size_taps, model.size_weights)
    logarithm = narrow(log2(maximum(total >> 7, 1), SCALE_BITS))
    unit = WEIGHT_BITS - 7 + block.residual_bits << SCALE_BITS
    return clamp(logarithm - unit, LEAST_SCALE, GREATEST_SCALE)


def _filtered(block: Block, filter_: Filter, taps: Taps, weights: Array) -> Vector:
    """The weighted sum of values, or of the sizes of residuals. Later planes have more taps."""

    def part(terms: list[Vector], first: int) -> Vector:
        sizes = filter_.layer == RESIDUALS
        return weighted_sum([abs(it) if sizes else it for it in terms], weights[block.plane], first)

    counts = filter_.counts
    total = Variable(part([block.own(filter_.layer, *it) for it in OWN[: counts[0]]], 0))
    for plane, (start, stop) in enumerate(pairwise(counts), 1):
        if start < stop:
            with when(block.plane >= plane, often=True):
                total.value += part([block.tap(taps, it) for it in range(start, stop)], start)
    return total.value


def level(block: Block, mean: Mean) -> Vector:
    """The expected value, from -4096 to 4095 at any depth."""
    return clamp(mean.whole, block.low, block.high) << 16 - block.depth >> 3


def residual(block: Block, value: Vector, mean: Mean) -> Vector:
    """How far a value lies above its mean, once that is moved into the plane's range."""
    bits = block.residual_bits
    whole = clamp(mean.whole, block.low, block.high)
    fraction = where((mean.whole >= block.low) & (mean.whole < block.high), mean.fraction, 0)
    largest = (1 << 15 - bits) - 1
    difference = clamp(subtract_saturating(value, whole), -largest, largest)
    return (difference << bits) - (fraction >> MEAN_BITS - bits)
