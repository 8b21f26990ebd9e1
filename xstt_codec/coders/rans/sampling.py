"""Weighted least squares on a sample of a tile's blocks, for both fits of the linear model.

Bits grow with the logarithm of an error, so a pixel is trusted less where errors are large. Those
come from the weights of the round before.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans.diagonals import Grid, grid_for
from xstt_codec.coders.rans.taps import MOST_TAPS
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Variable,
    Vector,
    lanewise,
    load,
    minimum,
    register_lanes,
    repeat,
    splat,
    store,
    sums_of_lanes,
    when,
    where,
)
from xstt_codec.support.arrays import Array

BATCH = 6  # Blocks whose terms fit the fastest cache.
_ROWS = MOST_TAPS + 8
_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """Numbers of blocks. The first two have a row for each plane."""

    values: Array
    sizes: Array  # These lie on a few diagonals,
    around: Array  # whose taps read the residuals of these.


class Equations(Record):
    # For a batch: a row for a constant, for each term, and for the target.
    terms: Array = field("f4", _ROWS, BATCH * LANES)
    products: Array = field("f8", _ROWS, _ROWS)  # The lower triangle of their summed products.
    weights: Array = field("i4", _ROWS)


@lru_cache(maxsize=32)
def samples_for(name: tuple[int, int, bool], care: int) -> tuple[Sample, Sample]:
    """A sample of the grid of this name, and a larger one."""
    grid = grid_for(*name)
    wanted = care * math.isqrt(len(grid.starts))
    return _sample(grid, wanted), _sample(grid, 8 * wanted)


def _sample(grid: Grid, wanted: int) -> Sample:
    """About `wanted` blocks of each plane for the values, and half as many for the sizes."""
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


def real(vector: Vector) -> Vector:
    return vector.astype(np.float32)


def weigh(terms: Array, rows: int, at: int, target: Vector, trust: Vector) -> None:
    """Complete a block's terms: a constant first and the target last, all times the trust."""
    store(terms[0], at, trust)
    for row in repeat(1, rows):
        store(terms[row], at, load(terms[row], at) * trust)
    store(terms[rows], at, target * trust)
    for row in range(1, 4):  # Products are taken in fours, and what lay here may be slow to use.
        store(terms[rows + row], at, 0)


@lanewise
def add_products(equations: Equations, rows: int, at: int, count: int) -> None:
    """Call this after block `at` of `count`. It adds each batch once that is complete."""
    blocks = at % BATCH + 1
    with when((blocks == BATCH) | (at == count - 1), often=True):
        for row in repeat(0, rows, 4):
            for other in repeat(0, minimum(row + 4, rows), 2):
                _add_eight_products(equations, row, other, blocks, at >= BATCH)


def _add_eight_products(
    equations: Equations, row: int, other: int, blocks: int, keep: bool
) -> None:
    """Four rows by two, so that each load serves several products."""
    terms, products, lanes = equations.terms, equations.products, register_lanes(np.float32)
    totals = {(a, b): Variable(splat(0, np.float32, lanes)) for a in range(4) for b in range(2)}
    for at in repeat(0, blocks * LANES, lanes):
        for (a, b), total in totals.items():
            total.value += load(terms[row + a], at, lanes) * load(terms[other + b], at, lanes)
    sums = sums_of_lanes([total.value for total in totals.values()]).astype(np.float64)
    for lane, (a, b) in enumerate(totals):
        products[row + a][other + b] = where(keep, products[row + a][other + b], 0) + sums[lane]
