"""Fitting integer filter weights to a sample of a tile. Only encoders use this."""

import math
from functools import lru_cache

import numpy as np

from xstt_codec.kernels.jit import estimator, kernel
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.kernels.vectors import (
    Variable,
    lane_numbers,
    lanewise,
    load,
    maximum,
    repeat,
    rounded,
    single,
    store,
    where,
)
from xstt_codec.support.arrays import Array

MAX_WEIGHT = 2**15
_BLOCK = 256


@lru_cache(maxsize=64)
def scatter(rows: int, columns: int, count: int) -> Array:
    """Up to `count` positions spread evenly below a plane's first row, as flat offsets."""
    pixels = (rows - 1) * columns
    count = min(count, pixels)
    at = np.arange(count)
    y = 1 + at * (rows - 1) // max(count, 1)
    x = at % columns if count == pixels else (at * (math.sqrt(5) - 1) / 2 % 1 * columns).astype(int)
    return (y + MARGIN) * (columns + 2 * MARGIN) + x + MARGIN


def offsets_of(taps: Array, shape: tuple[int, ...]) -> Array:
    """Taps, as distances within flattened data of this shape."""
    _, rows, columns = shape
    offsets: Array = taps @ np.array([rows * columns, columns, 1])
    return offsets


def gather(data: Array, offsets: Array, positions: Array) -> Array:
    """A row of samples for each row of `offsets`: at each position, the sum of those taps."""
    samples = np.zeros((len(offsets), len(positions)))
    _gather(data.reshape(-1), offsets, positions, samples)
    return samples


def fit(samples: Array, activity: Array, shift: int) -> Array:
    """Predict the last row of `samples` from the others, by weighted least squares.

    Bits grow with the logarithm of an error, so a sample counts for less where `activity`
    says that errors are large. Where it is 0 the image is clipped, and there is little to learn.
    Return a bias and a weight for each other row, all with `shift` fractional bits.
    """
    size = len(samples) + 4
    weights, products = np.zeros(len(samples), np.int32), np.zeros((size, size))
    _add_products(samples, activity, np.zeros((size, _BLOCK)), products)
    solve(products, float(2**shift), 0.0, weights)
    return weights


def fit_robustly(samples: Array, activity: Array, shift: int, distrust: float) -> Array:
    """Fit roughly, add `distrust` times each sample's error to its activity, and fit again.

    That keeps outliers, such as hot pixels, from swaying the weights.
    """
    rough = fit(samples[:, ::3].copy(), activity[::3].copy(), shift)
    raised = np.empty(len(activity))
    _add_errors(samples, rough / 2**shift, activity, float(distrust), raised)
    return fit(samples, raised, shift)


@estimator
def _add_errors(
    samples: Array, weights: Array, activity: Array, distrust: float, out: Array
) -> None:
    for at in range(len(out)):
        out[at] = samples[-1, at] - weights[0]
    for number in range(len(samples) - 1):
        row, weight = samples[number], weights[number + 1]
        for at in range(len(out)):
            out[at] -= weight * row[at]
    for at in range(len(out)):
        out[at] = activity[at] + distrust * abs(out[at]) * (activity[at] > 0)


@kernel
def _gather(flat: Array, offsets: Array, positions: Array, samples: Array) -> None:
    for start in range(0, len(positions), 64):
        near = positions[start : start + 64]
        for number in range(len(offsets)):
            row = samples[number, start:]
            for offset in offsets[number]:
                for at in range(len(near)):
                    row[at] += flat[np.uint64(near[at] + offset)]


@estimator
def _add_products(samples: Array, activity: Array, block: Array, products: Array) -> None:
    """The lower triangle of A A', where A is a row of ones over `samples`, times their trust."""
    size = len(samples) + 1
    floor = 1.0
    for at in range(len(activity)):
        floor += activity[at] / (4 * len(activity))
    for start in range(0, len(activity), _BLOCK):
        part, trust = activity[start : start + _BLOCK], block[0]
        for at in range(len(part)):
            trust[at] = 1 / (floor + part[at] if part[at] else 16 * floor)
        for row in range(1, size):
            source, scaled = samples[row - 1, start:], block[row]
            for at in range(len(part)):
                scaled[at] = source[at] * trust[at]
        # Two rows by four columns at a time, so that each load serves several products.
        for row in range(0, size, 2):
            u, v = block[row], block[row + 1]
            for column in range(0, row + 2, 4):
                a, b, c, d = block[column], block[column + 1], block[column + 2], block[column + 3]
                ua = ub = uc = ud = va = vb = vc = vd = 0.0
                for at in range(len(part)):
                    ua, ub = ua + u[at] * a[at], ub + u[at] * b[at]
                    uc, ud = uc + u[at] * c[at], ud + u[at] * d[at]
                    va, vb = va + v[at] * a[at], vb + v[at] * b[at]
                    vc, vd = vc + v[at] * c[at], vd + v[at] * d[at]
                for at, total in enumerate((ua, ub, uc, ud, va, vb, vc, vd)):
                    products[row + at // 4, column + at % 4] += total


@kernel
def solve(products: Array, unit: float, least_gain: float, weights: Array) -> None:
    """Solve the normal equations by elimination, rounding each weight as it is found.

    The weights found after it, and last of all the bias, then make up for its rounding. A weight
    becomes 0 if that raises the squared error by less than the share `least_gain`. `products`
    has three spare columns.
    """
    _eliminate(products, len(weights))
    _substitute(products, unit, least_gain, weights)


@lanewise
def _eliminate(products: Array, count: int) -> None:
    """Each pivot's column is first copied into its row, so that it can be read in vectors."""
    ridge = 0.002 * products[0][0] + 1e-30
    for pivot in repeat(0, count):
        own = products[pivot]
        own[pivot] = diagonal = maximum(own[pivot], 0) + where(pivot == 0, 1e-30, ridge)
        for row in repeat(pivot + 1, count + 1):
            own[row] = products[row][pivot]
        for row in repeat(pivot + 1, count + 1):
            factor = own[row] / diagonal
            for column in repeat(pivot + 1, row + 1, 4):
                inside = lane_numbers(np.int64, 4) <= row - column
                change = where(inside, load(own, column, 4) * factor, 0)
                store(products[row], column, load(products[row], column, 4) - change)


@lanewise
def _substitute(products: Array, unit: float, least_gain: float, weights: Array) -> None:
    count = weights.size
    for done in repeat(0, count):
        pivot = count - 1 - done
        rest = Variable(unit * products[count][pivot])
        for row in repeat(pivot + 1, count):
            rest.value -= products[row][pivot] * weights[row]
        weight, is_bias = rest.value / products[pivot][pivot], pivot == 0
        pays = is_bias | (weight * rest.value >= least_gain * unit * unit * products[count][count])
        fits = abs(weight) < where(is_bias, single(2**30), MAX_WEIGHT)
        weights[pivot] = rounded(where(pays & fits, weight, 0))
