"""Weighted least squares on a sample of a tile's blocks, for both fits of the linear model.

Bits grow with the logarithm of an error, so a pixel is trusted less where errors are large. Those
come from the weights of the round before.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import grid_for
from xstt_codec.kernels.jit import subroutine
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    lanewise,
    load,
    repeat,
    splat,
    store,
    sum_of_lanes,
    where,
)
from xstt_codec.support.arrays import Array, aligned

BATCH = 6  # Blocks whose terms fit the fastest cache.
_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """Numbers of blocks. The first two have a row for each plane."""

    values: Array
    sizes: Array  # These lie on a few diagonals,
    around: Array  # whose taps read the residuals of these.


class Equations(NamedTuple):
    terms: Array  # For a batch: a row for a constant, for each term, and for the target.
    products: Array  # The lower triangle of the sums of their products.
    weights: Array


@lru_cache(maxsize=32)
def sample_for(shape: tuple[int, int, int], wanted: int) -> Sample:
    """About `wanted` blocks of each plane for the values, and half as many for the sizes."""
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


def new_equations(most_terms: int) -> Equations:
    rows = most_terms + 8
    terms = aligned((rows, BATCH * LANES), np.float32)
    terms.fill(0)
    return Equations(terms, np.empty((rows, rows)), np.empty(rows, np.int32))


def real(vector: Vector) -> Vector:
    return vector.astype(np.float32)


def weigh(terms: Array, rows: int, at: int, target: Vector, trust: Vector) -> None:
    """Complete a block's terms: a constant first and the target last, all times the trust."""
    store(terms[0], at, trust)
    for row in repeat(1, rows):
        store(terms[row], at, load(terms[row], at) * trust)
    store(terms[rows], at, target * trust)


@subroutine
def add_products(equations: Equations, rows: int, at: int, count: int) -> None:
    """Call this after block `at` of `count`. It adds each batch once that is complete."""
    if at % BATCH == BATCH - 1 or at == count - 1:
        for row in range(0, rows, 4):
            for other in range(0, min(row + 4, rows), 2):
                _add_eight_products(equations, row, other, at % BATCH + 1, at >= BATCH)


@lanewise
def _add_eight_products(
    equations: Equations, row: int, other: int, blocks: int, keep: bool
) -> None:
    """Four rows by two, so that each load serves several products."""
    terms, products = equations.terms, equations.products
    totals = {(a, b): Variable(splat(0, np.float32)) for a in range(4) for b in range(2)}
    for at in repeat(0, blocks * LANES, LANES):
        for (a, b), total in totals.items():
            total.value += load(terms[row + a], at) * load(terms[other + b], at)
    for (a, b), total in totals.items():
        before = where(keep, products[row + a][other + b], 0)
        products[row + a][other + b] = before + sum_of_lanes(total.value)
