"""Between a mosaic and the field's diagonals, through a band of rows that fits the cache.

`planes` gives the number of the plane that holds each site. The field holds values less `middle`.
"""

import numpy as np

from xstt_codec.coders.rans.diagonals import Grid
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import LANES, lanewise, prefetch, transpose
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER

PLANES = np.argsort(np.bitwise_xor.outer(range(4), CODING_ORDER), axis=1)  # For each `red`.
_SPARE = 3 * LANES  # On both sides of the band's rows, which the transposing overruns.
_AHEAD = 32  # Diagonals.


def new_band(columns: int) -> Array:
    """Room for `LANES` rows of the two planes that share the rows of the mosaic."""
    pitch = (columns | 63) + 2 * _SPARE + 35  # An odd number of cache lines, plus the skew of 2.
    return np.empty((2, LANES, pitch), np.int16)


@kernel
def find_ranges(mosaic: Array, planes: Array, ranges: Array) -> None:
    """Fill three rows with each plane's lowest, highest and first value."""
    for at in range(12):
        ranges[at // 4, planes[at % 4]] = mosaic[at % 4 // 2, at % 2]
    lows, highs = ranges[0], ranges[1]
    for y in range(len(mosaic)):
        row, even, odd = mosaic[y], planes[2 * y % 4], planes[2 * y % 4 + 1]
        even_low, even_high, odd_low, odd_high = lows[even], highs[even], lows[odd], highs[odd]
        for x in range(len(row) // 2):
            even_low, even_high = min(even_low, row[2 * x]), max(even_high, row[2 * x])
            odd_low, odd_high = min(odd_low, row[2 * x + 1]), max(odd_high, row[2 * x + 1])
        lows[even], highs[even], lows[odd], highs[odd] = even_low, even_high, odd_low, odd_high


@kernel
def skew(mosaic: Array, planes: Array, middle: int, band: Array, grid: Grid, field: Array) -> None:
    """Fill the layers of values."""
    rows, columns, pitch = mosaic.shape[0] // 2, mosaic.shape[1] // 2, band.shape[2]
    for turn in range(2 * -(-rows // LANES)):
        top, parity = turn // 2 * LANES, turn % 2
        height = min(LANES, rows - top)
        for y in range(height):
            row, even, odd = (
                mosaic[2 * (top + y) + parity],
                band[0, y, _SPARE:],
                band[1, y, _SPARE:],
            )
            for x in range(columns):
                even[x], odd[x] = row[2 * x] - middle, row[2 * x + 1] - middle
        for side in range(2):
            corner = _corner(grid, planes[2 * parity + side], top)
            for x in range(0, columns + 14, LANES):
                for y in range(0, height, 8):
                    to = corner + (x + 2 * y) * grid.stride + y
                    _look_ahead(field, corner + (x + y + 3 * _AHEAD) * grid.stride, grid.stride)
                    transpose(band[side], y * pitch + _SPARE + x, pitch - 2, field, to, grid.stride)


@kernel
def unskew(
    field: Array, grid: Grid, band: Array, middle: int, planes: Array, mosaic: Array
) -> None:
    """The inverse of `skew`."""
    rows, columns, pitch = mosaic.shape[0] // 2, mosaic.shape[1] // 2, band.shape[2]
    for turn in range(2 * -(-rows // LANES)):
        top, parity = turn // 2 * LANES, turn % 2
        height = min(LANES, rows - top)
        for side in range(2):
            corner = _corner(grid, planes[2 * parity + side], top)
            for x in range(0, columns + 2 * height - 2, 8):
                at = corner + x * grid.stride
                _look_ahead(field, at + _AHEAD * grid.stride, grid.stride)
                transpose(field, at, grid.stride, band[side], _SPARE + x, pitch - 2)
        for y in range(height):
            row, even, odd = (
                mosaic[2 * (top + y) + parity],
                band[0, y, _SPARE:],
                band[1, y, _SPARE:],
            )
            for x in range(columns):
                row[2 * x], row[2 * x + 1] = even[x] + middle, odd[x] + middle


@lanewise
def _corner(grid: Grid, plane: int, row: int) -> int:
    """Where a row of a plane starts."""
    return grid.layer_size * grid.layers * plane + grid.origin + row * (2 * grid.stride + 1)


@lanewise
def _look_ahead(field: Array, at: int, stride: int) -> None:
    """Fetch a band's part of eight diagonals, which are too far apart for the CPU to do so."""
    for diagonal in range(8):
        prefetch(field, at + diagonal * stride)
        prefetch(field, at + diagonal * stride + LANES - 1)
