"""Planes laid out by diagonals, so that a vector holds pixels that do not depend on each other.

Pixel (y, x) lies on diagonal `x + 2 * y`. Its neighbours to the left and above, the upper right one
included, lie on earlier diagonals. A diagonal is stored as one run, from its top row down, and is
worked on in *blocks* of `LANES` pixels. Any tap of a block is then a single load.

The four planes advance together, each `LAG` diagonals behind the one before it, so that what they
read of each other is still in the cache. A *step* is one diagonal of each.

The *field* is one int16 array with several such *layers* for each plane. Here planes are numbered
in coding order: G1, G2, R, B.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xstt_codec.kernels.intrinsics import i64, u64
from xstt_codec.kernels.jit import kernel, subroutine
from xstt_codec.kernels.vectors import LANES, lanewise, store
from xstt_codec.support.arrays import Array

# The layers. Only tiles with a network have the last three.
VALUES, RESIDUALS, ROW_DRIFT, COLUMN_DRIFT, CALM = range(5)
LAG = 8
_OVERHANG = 4  # How far a tap can fall off either end of a diagonal.
_GAP = 40  # Between diagonals: room for that, and for what `skew` writes beyond their ends.
_LEADING, _TRAILING = 12, 48  # Spare diagonals, for the same reasons.


class Grid(NamedTuple):
    """Where everything lies in the field. Blocks are numbered in coding order."""

    stride: int  # From a pixel to its right neighbour.
    origin: int  # Of pixel (0, 0) within a layer.
    last: int  # The same, of the last pixel.
    layer_size: int
    layers: int  # For each plane.
    steps: Array  # The first block of each step, and then the number of blocks.
    step_ends: Array  # For each step and plane: the block that finishes its diagonal, or -1.
    # For each block:
    planes: Array
    starts: Array  # In its plane's layer of values.
    counts: Array  # Of the lanes that hold pixels.
    rows: Array  # Of the first lane.
    finishes: Array  # The length of the diagonal that the block completes, or else 0.


@lru_cache(maxsize=16)
def grid_for(rows: int, columns: int, layers: int) -> Grid:
    """For planes of at least two columns, which have no empty diagonal."""
    count = columns + 2 * rows - 2
    stride = min(rows, (columns + 1) // 2) + _GAP
    size = (_LEADING + count + _TRAILING) * stride + rows + LANES
    step, plane = np.divmod(np.arange(4 * (count + 3 * LAG)), 4)
    diagonal = step - LAG * plane
    top = np.maximum((diagonal - columns + 2) // 2, 0)
    length = np.maximum(np.minimum(diagonal // 2 + 1, rows) - top, 0)
    blocks = -(-length // LANES)
    firsts = np.append(0, np.cumsum(blocks))
    run = np.repeat(np.arange(len(blocks)), blocks)
    above = LANES * (np.arange(len(run)) - firsts[run])
    row, left = top[run] + above, length[run] - above
    arrays = (
        firsts[::4],
        np.where(blocks, firsts[1:] - 1, -1).reshape(-1, 4),
        plane[run],
        plane[run] * layers * size + (_LEADING + diagonal[run]) * stride + row,
        np.minimum(left, LANES),
        row,
        np.where(left <= LANES, length[run], 0),
    )
    last = (_LEADING + count - 1) * stride + rows - 1
    return Grid(stride, _LEADING * stride, last, size, layers, *(it.astype("i4") for it in arrays))


def new_field(grid: Grid, first_values: Array) -> Array:
    """Before the first diagonal, taps read these values, and 0 in the other layers."""
    field = np.empty((4, grid.layers, grid.layer_size), np.int16)
    field[:, VALUES, : grid.origin] = first_values[:, None]
    field[:, RESIDUALS:, : grid.origin] = 0
    return field.reshape(-1)


@subroutine
def extend_diagonal(field: Array, grid: Grid, block: int, layer: int) -> None:
    """After a block that finishes its diagonal, make taps beyond either end read that end.

    After the last diagonal, all that follows reads the last pixel.
    """
    end = grid.starts[block] + layer * grid.layer_size + grid.counts[block]
    start = end - grid.finishes[block]
    _repeat_ends(field, start, end)
    if grid.starts[block] == grid.planes[block] * grid.layers * grid.layer_size + grid.last:
        for at in range(end, end + LAG * grid.stride):
            field[u64(at)] = field[u64(end - 1)]


@lanewise
def _repeat_ends(field: Array, start: int, end: int) -> None:
    first, last = field[start], field[end - 1]
    store(field, start - _OVERHANG, first, lanes=_OVERHANG)
    store(field, end, last, lanes=_OVERHANG)


@kernel
def extend_values(field: Array, grid: Grid) -> None:
    for block in grid.step_ends.flat:
        if block >= 0:
            extend_diagonal(field, grid, i64(block), i64(VALUES))
