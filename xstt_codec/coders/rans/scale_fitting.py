"""Fitting the weights that predict a pixel's scale, and the thresholds between its shapes.

No weight may be negative. A scale that fell to nothing where the sample did not look would make
every pixel there an escape.
"""

import numpy as np

from xstt_codec.coders.rans.diagonals import RESIDUALS, VALUES, Grid, extend_block
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.prediction import (
    GREATEST_SCALE,
    LEAST_SCALE,
    SCALE_BITS,
    WEIGHT_BITS,
    Block,
    forecast,
    is_flat,
    level,
    predict_mean,
    residual,
)
from xstt_codec.coders.rans.sampling import BATCH, Equations, Sample, add_products, real, weigh
from xstt_codec.coders.rans.taps import SIZES
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    clamp,
    exp2,
    lanewise,
    load,
    maximum,
    minimum,
    repeat,
    single,
    splat,
    store,
    tally,
    where,
)
from xstt_codec.support.arrays import Array

_UNIT = 2**WEIGHT_BITS
_GAIN = 1.4  # The scale, against the mean size of residuals.
_MOST_WEIGHT, _MOST_CONSTANT = 4000, 16000 * _UNIT  # So that the stream's weights fit int16.
_SWEEPS = 60
# A constant, the level above the plane's lowest, and each pair of taps.
_TERMS = 2 + SIZES.counts[-1] // 2
_FLAT_KEY = LEAST_SCALE - 1
KEYS = GREATEST_SCALE + 1 - _FLAT_KEY  # In a histogram, whose first entry counts flat pixels.


class Descent(Record):
    """The equations of all planes, side by side on the last axis. Terms that one lacks are 0."""

    products: Array = field("f8", _TERMS + 1, _TERMS, 4)  # The last row is with the target.
    weights: Array = field("f8", _TERMS, 4)


@stage
def fit_scales(
    field: Array,
    grid: Grid,
    model: Model,
    sample: Sample,
    rounds: int,
    equations: Equations,
    descent: Descent,
    key_counts: Array,
) -> None:
    """Also count the keys of the sample, by the weights before the last."""
    _find_residuals(field, grid, model, sample.around)
    _first_guess(model, descent)
    for turn in range(rounds + 1):
        _adopt(descent, model)
        if turn < rounds:
            forget_keys(key_counts)
            for plane in range(4):
                _set_up(field, grid, model, sample.sizes[plane], equations, descent, key_counts)
            _descend(descent)


@lanewise
def forget_keys(key_counts: Array) -> None:
    for key in repeat(0, KEYS):
        key_counts[key] = 0


def count_keys(block: Block, keys: Vector, key_counts: Array) -> None:
    tally(key_counts, keys - _FLAT_KEY, block.grid.counts[block.number])


@lanewise
def set_thresholds(key_counts: Array, model: Model) -> Single:
    """Shapes differ most at large keys. Flat pixels get one of their own, unless they are rare.

    Return whether more than a quarter of the pixels are not flat.
    """
    flat, total = single(key_counts[0]), Variable(single(0))
    for key in repeat(1, KEYS):
        total.value += key_counts[key]
    for shape, (usual, beside_flat) in enumerate(((0.3, 0), (0.7, 0.5), (0.93, 0.9))):
        share = where(500 * flat > total.value, beside_flat, single(usual, float))
        below, threshold = Variable(single(0)), Variable(single(LEAST_SCALE))
        for key in repeat(1, KEYS):
            threshold.value += (below.value < share * total.value).astype(int)
            below.value += key_counts[key]
        model.thresholds[shape] = threshold.value
    return flat < 3 * total.value


@lanewise
def _find_residuals(field: Array, grid: Grid, model: Model, blocks: Array) -> None:
    for at in repeat(0, blocks.size):
        block = Block(field, grid, model, blocks[at])
        block.look_ahead(VALUES)
        mean = predict_mean(block, None, is_flat(block))
        block.put(RESIDUALS, residual(block, block.own(VALUES), mean))
        extend_block(field, grid, block.number, stop=RESIDUALS + 1)


@lanewise
def _first_guess(model: Model, descent: Descent) -> None:
    for plane, taps in enumerate(SIZES.counts):
        guesses = _UNIT << model.residual_bits >> 2, 0, *[int(_UNIT * _GAIN / taps)] * (_TERMS - 2)
        for term, guess in enumerate(guesses):
            descent.weights[term][plane] = guess


@lanewise
def _adopt(descent: Descent, model: Model) -> None:
    for plane in repeat(0, 4):
        for tap in repeat(0, model.size_taps.counts[plane]):
            model.size_weights[plane][tap] = descent.weights[2 + (tap >> 1)][plane]
        constant, by_level = (single(descent.weights[term][plane]) for term in range(2))
        model.noise_weights[plane][0] = by_level
        model.noise_weights[plane][1] = -(
            by_level * _darkest(model, plane) - constant >> WEIGHT_BITS
        )


def _darkest(model: Model, plane: int) -> Single:
    return single(model.lows[plane]) << 16 - model.depth >> 3


@lanewise
def _set_up(
    field: Array,
    grid: Grid,
    model: Model,
    blocks: Array,
    equations: Equations,
    descent: Descent,
    key_counts: Array,
) -> None:
    """The normal equations for one plane's blocks."""
    plane = grid.planes[blocks[0]]
    terms = 2 + (single(model.size_taps.counts[plane]) >> 1)
    for at in repeat(0, blocks.size):
        block = Block(field, grid, model, blocks[at])
        count_keys(block, _put_terms(block, equations, at % BATCH * LANES), key_counts)
        add_products(equations, terms + 1, at, blocks.size)
    for row in repeat(0, _TERMS + 1):
        own = where(row == _TERMS, terms, row)
        for other in repeat(0, _TERMS):
            exists = (other < terms) & ((row < terms) | (row == _TERMS))
            product = equations.products[maximum(own, other)][minimum(own, other)]
            descent.products[row][other][plane] = where(exists, product, 0)


def _put_terms(block: Block, equations: Equations, at: int) -> Vector:
    """Return the block's keys."""
    taps, linear = block.model.size_taps, forecast(block, None)
    store(equations.terms[1], at, level(block, linear.mean) - _darkest(block.model, block.plane))
    for tap in repeat(0, taps.counts[block.plane], 2):
        both = real(abs(block.tap(taps, tap))) + real(abs(block.tap(taps, tap + 1)))
        store(equations.terms[2 + (tap >> 1)], at, both)
    scale = linear.scale.astype(np.int32) + (block.residual_bits << SCALE_BITS)
    expected = exp2(scale, SCALE_BITS) + splat(1 << block.residual_bits, np.float32) * 0.1
    # An outlier counts as merely large.
    target = minimum(real(abs(block.own(RESIDUALS))) * _GAIN, 4 * expected)
    trust = where(block.active & (linear.key >= LEAST_SCALE), 1 / expected, 0)
    weigh(equations.terms, 2 + (taps.counts[block.plane] >> 1), at, target, trust)
    return linear.key


@lanewise
def _descend(descent: Descent) -> None:
    """Move each weight in turn to its best value within its range, starting from where they are."""

    def product(row: int, other: int) -> Vector:
        return load(descent.products[row][other], 0, lanes=4)

    weights = [Variable(load(descent.weights[row], 0, lanes=4)) for row in range(_TERMS)]
    for _ in repeat(0, _SWEEPS):
        for row, weight in enumerate(weights):
            slope = _UNIT * product(_TERMS, row)
            for other in (*range(row, _TERMS), *range(row)):  # The latest comes last.
                slope -= product(row, other) * weights[other].value
            # Overshooting gets there sooner.
            best = weight.value + 0.5 + slope * (1.5 / (product(row, row) + 1e-30))
            most = _MOST_WEIGHT if row else _MOST_CONSTANT
            weight.value = clamp(best, 0, most).astype(np.int32).astype(float)
    for row, weight in enumerate(weights):
        store(descent.weights[row], 0, weight.value)
