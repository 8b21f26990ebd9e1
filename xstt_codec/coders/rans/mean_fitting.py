"""Fitting the weights that predict a pixel's mean.

float32 would lose the noise beside the signal. So the fit is to differences: of each tap from the
first of its plane, of that one from a typical value, and of the pixel from its first tap.
"""

import numpy as np

from xstt_codec.coders.rans.diagonals import VALUES, Grid
from xstt_codec.coders.rans.prediction import WEIGHT_BITS, Block, Model, is_flat
from xstt_codec.coders.rans.sampling import BATCH, Equations, add_products, real, weigh
from xstt_codec.coders.rans.taps import OWN
from xstt_codec.kernels import fitting
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    lanewise,
    repeat,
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


@kernel
def fit_means(
    field: Array, grid: Grid, model: Model, blocks: Array, rounds: int, equations: Equations
) -> None:
    """Early rounds look at a quarter of the blocks."""
    for plane in range(4):
        count = model.value_taps.counts[plane]
        found = equations.weights[: count + 1]
        # The middle of the range will not do: one hot pixel puts it far from all the others.
        typical = 0
        for block in blocks[plane]:
            typical += field[grid.starts[block]]
        typical //= blocks.shape[1]
        for at in range(count + 1):  # The mean of the pixels above and to the left.
            found[at] = _UNIT // 2 if at == 2 else 0
        for turn in range(rounds):
            own = blocks[plane, :: 1 if turn == rounds - 1 or blocks.shape[1] < 32 else 4]
            for at in range(len(own)):
                _put_terms(field, grid, model, own[at], typical, equations, at % BATCH * LANES)
                add_products(equations, count + 2, at, len(own))
            for row in range(count + 1):
                equations.products[row, row] *= 1 + _ROUNDING
            fitting.solve(equations.products, float(_UNIT), _CHANCE / (LANES * len(own)), found)
        weights, anchors = model.value_weights[plane], model.value_taps.anchors[plane]
        model.value_biases[plane] = found[0]
        for tap in range(count):
            weights[tap] = found[tap + 1] + (_UNIT if tap == 0 else 0)
            if anchors[tap] == tap:
                model.value_biases[plane] -= found[tap + 1] * typical
            else:
                weights[anchors[tap]] -= found[tap + 1]


@lanewise
def _put_terms(
    field: Array, grid: Grid, model: Model, number: int, typical: int, equations: Equations, at: int
) -> None:
    block, taps = Block(field, grid, model, number), model.value_taps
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
