"""Fitting the weights that predict a pixel's mean.

float32 would lose the noise beside the signal. So the fit is to differences: of each tap from the
first of its plane, of that one from a typical value, and of the pixel from its first tap.
"""

import numpy as np

from xstt_codec.coders.rans.diagonals import VALUES, Grid
from xstt_codec.coders.rans.model import Model
from xstt_codec.coders.rans.prediction import WEIGHT_BITS, Block, is_flat
from xstt_codec.coders.rans.sampling import BATCH, Equations, add_products, real, weigh
from xstt_codec.coders.rans.taps import OWN
from xstt_codec.kernels import fitting
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    lanewise,
    repeat,
    single,
    splat,
    store,
    sum_of_lanes,
    where,
)
from xstt_codec.support.arrays import Array

_UNIT = 2**WEIGHT_BITS
_ROUNDING = 5e-7  # Of the products. Without as much ridge, noiseless data gets wild weights.
# A weight must gain twice what chance would, which is Akaike's rule. One that is mere noise costs
# little on ordinary pixels, but spreads each hot pixel over its neighbours.
_CHANCE = 2


@stage
def fit_means(
    field: Array, grid: Grid, model: Model, blocks: Array, rounds: int, equations: Equations
) -> None:
    """Early rounds look at a quarter of the blocks."""
    for plane in range(4):
        own, count = blocks[plane], model.value_taps.counts[plane]
        typical = _first_guess(field, grid, own, count, equations.weights)
        for turn in range(rounds):
            step = 1 if turn == rounds - 1 or len(own) < 32 else 4
            used = _set_up(field, grid, model, own, step, typical, equations)
            found = equations.weights[: count + 1]
            fitting.solve(equations.products, float(_UNIT), _CHANCE / (LANES * used), found)
        _adopt(equations.weights, typical, plane, model)


@lanewise
def _first_guess(field: Array, grid: Grid, blocks: Array, count: int, found: Array) -> Single:
    """Start from the mean of the pixels above and to the left. Return a typical value.

    The middle of the range will not do for that: one hot pixel puts it far from all the others.
    """
    for at in repeat(0, count + 1):
        found[at] = where(at == 2, single(_UNIT // 2), 0)
    total = Variable(single(0))
    for at in repeat(0, blocks.size):
        total.value += single(field[grid.starts[blocks[at]]]) + 2**15
    return total.value // blocks.size - 2**15


@lanewise
def _set_up(
    field: Array,
    grid: Grid,
    model: Model,
    blocks: Array,
    step: int,
    typical: int,
    equations: Equations,
) -> Single:
    """The normal equations for every `step`th of a plane's blocks. Return how many those are."""
    used = (blocks.size + step - 1) // step
    count = model.value_taps.counts[grid.planes[blocks[0]]]
    for at in repeat(0, used):
        block = Block(field, grid, model, blocks[at * step])
        _put_terms(block, typical, equations, at % BATCH * LANES)
        add_products(equations, count + 2, at, used)
    for row in repeat(0, count + 1):
        equations.products[row][row] *= 1 + _ROUNDING
    return used


@lanewise
def _adopt(found: Array, typical: int, plane: int, model: Model) -> None:
    """Turn the weights of differences into weights of taps."""
    weights, anchors = model.value_weights[plane], model.value_taps.anchors[plane]
    model.value_biases[plane] = found[0]
    for tap in repeat(0, model.value_taps.counts[plane]):
        own, is_anchor = found[tap + 1], anchors[tap] == tap
        weights[tap] = where(tap == 0, own + _UNIT, own)
        weights[anchors[tap]] -= where(is_anchor, 0, own)
        model.value_biases[plane] -= where(is_anchor, own * typical, 0)


def _put_terms(block: Block, typical: int, equations: Equations, at: int) -> None:
    taps = block.model.value_taps
    prediction = Variable(splat(equations.weights[0], np.float32))
    for tap in repeat(0, taps.counts[block.plane]):
        anchor = taps.anchors[block.plane][tap]
        base = where(anchor == tap, splat(typical, np.int16), block.tap(taps, anchor))
        difference = real(block.tap(taps, tap)) - real(base)
        store(equations.terms[tap + 1], at, difference)
        prediction.value += difference * equations.weights[tap + 1]
    target = real(block.own(VALUES)) - real(block.own(VALUES, *OWN[0]))
    trust = _trust(block, prediction.value * (1 / _UNIT) - target)
    weigh(equations.terms, taps.counts[block.plane] + 1, at, target, trust)


def _trust(block: Block, error: Vector) -> Vector:
    """One over the error to expect: from the block's errors, the pixel's own, and nearby slopes."""
    value = block.own(VALUES)
    # Where a pixel is clipped, a prediction beyond it is no error.
    clipped = (value == block.low) & (error < 0) | (value == block.high) & (error > 0)
    useful = block.active & ~is_flat(block)
    size = where(useful & ~clipped, abs(error), 0)
    typical = sum_of_lanes(size) / (sum_of_lanes(real(useful)) + 1e-3)
    up, left, corner, right, far_up, far_left = (real(block.own(VALUES, *it)) for it in OWN[:6])
    slopes = abs(left - corner) + abs(up - corner) + abs(up - right)
    slopes += abs(left - far_left) + abs(up - far_up)
    trust = 1 / (0.7 * typical + 0.15 * size + 0.05 * slopes + 0.3)
    return where(useful, where(clipped, 0.1 * trust, trust), 0)
