"""Between a mosaic and the field's diagonals, through a band of rows that fits the cache.

The field holds values less the model's `middle`.
"""

from collections.abc import Iterator

import numpy as np

from xstt_codec.coders.rans.diagonals import Grid
from xstt_codec.coders.rans.model import Model
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    constant,
    deinterleave,
    interleave,
    lane_numbers,
    lanewise,
    load,
    load_within,
    maximum,
    minimum,
    over_lanes,
    prefetch,
    repeat,
    single,
    splat,
    store,
    store_within,
    transpose,
    where,
)
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

# For each `red`, the number of the plane that holds each site.
_PLANES = np.argsort(np.bitwise_xor.outer(range(4), CODING_ORDER), axis=1)
_SPARE = 3 * LANES  # On both sides of the band's rows, which the transposing overruns.
_AHEAD = 32  # Diagonals.


def new_band(grid: Grid) -> Array:
    """Room for `LANES` rows of the two planes that share the rows of the mosaic."""
    pitch = (grid.columns | 63) + 2 * _SPARE + 35  # An odd number of cache lines, plus a skew of 2.
    return np.empty((2, LANES, pitch), np.int16)


@lanewise
def find_ranges(mosaic: Array, model: Model) -> Single:
    """Set each plane's lowest, highest and first sample. Return the highest of all."""
    (height, width), highest = mosaic.shape, Variable(single(0, np.uint16))
    for parity in repeat(0, 2):
        first = mosaic[parity]
        cell = where(lane_numbers(np.int16) & 1 == 0, splat(first[0], "u2"), first[1])
        lows, highs = Variable(cell), Variable(cell)
        for y in repeat(parity, height, 2):
            for x in repeat(0, width, LANES):
                samples = load_within(mosaic[y], x, cell)
                lows.value, highs.value = (
                    minimum(lows.value, samples),
                    maximum(highs.value, samples),
                )
        for side in range(2):
            plane = _plane(model, 2 * parity + side)
            low = over_lanes(minimum, deinterleave(lows.value)[side])
            high = over_lanes(maximum, deinterleave(highs.value)[side])
            model.lows[plane], model.highs[plane], model.first_values[plane] = (
                low,
                high,
                first[side],
            )
            highest.value = maximum(highest.value, high)
    return highest.value


@lanewise
def skew(mosaic: Array, model: Model, band: Array, grid: Grid, field: Array) -> None:
    """Fill the layers of values."""
    pitch = band.shape[2]
    for top, parity, height in _turns(grid):
        for y in repeat(0, height):
            row = mosaic[2 * (top + y) + parity]
            for x in repeat(0, grid.columns, LANES // 2):
                samples = load_within(row, 2 * x, splat(0, "u2")) - model.middle
                for side, plane in enumerate(deinterleave(samples)):
                    store(band[side][y], _SPARE + x, plane)
        for side in repeat(0, 2):
            corner = _corner(grid, _plane(model, 2 * parity + side), top)
            for x in repeat(0, grid.columns + 14, LANES):
                for y in repeat(0, height, 8):
                    to = corner + (x + 2 * y) * grid.stride + y
                    _look_ahead(field, corner + (x + y + 3 * _AHEAD) * grid.stride, grid.stride)
                    transpose(band[side], y * pitch + _SPARE + x, pitch - 2, field, to, grid.stride)


@stage
def unskew(field: Array, grid: Grid, band: Array, model: Model, mosaic: Array) -> None:
    """The inverse of `skew`."""
    _unskew(field, grid, band, model, mosaic)


@lanewise
def _unskew(field: Array, grid: Grid, band: Array, model: Model, mosaic: Array) -> None:
    pitch = band.shape[2]
    for top, parity, height in _turns(grid):
        for side in repeat(0, 2):
            corner = _corner(grid, _plane(model, 2 * parity + side), top)
            for x in repeat(0, grid.columns + 2 * height - 2, 8):
                at = corner + x * grid.stride
                _look_ahead(field, at + _AHEAD * grid.stride, grid.stride)
                transpose(field, at, grid.stride, band[side], _SPARE + x, pitch - 2)
        for y in repeat(0, height):
            row = mosaic[2 * (top + y) + parity]
            for x in repeat(0, grid.columns, LANES // 2):
                even, odd = (load(band[side][y], _SPARE + x, LANES // 2) for side in range(2))
                store_within(row, 2 * x, interleave(even, odd) + model.middle)


def _turns(grid: Grid) -> Iterator[tuple[int, int, int]]:
    """For each use of the band: the planes' top row, the parity of the mosaic's, and how many."""
    for top in repeat(0, grid.rows, LANES):
        for parity in repeat(0, 2):
            yield top, parity, minimum(grid.rows - top, LANES)


def _plane(model: Model, site: int) -> int:
    plane: int = constant(_PLANES)[model.red][site]
    return plane


def _corner(grid: Grid, plane: int, row: int) -> int:
    """Where a row of a plane starts."""
    return grid.layer_size * grid.layers * plane + grid.origin + row * (2 * grid.stride + 1)


def _look_ahead(field: Array, at: int, stride: int) -> None:
    """Fetch a band's part of eight diagonals, which are too far apart for the CPU to do so."""
    for diagonal in range(8):
        prefetch(field, at + diagonal * stride)
        prefetch(field, at + diagonal * stride + LANES - 1)
