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

from xstt_codec.kernels.vectors import LANES, lanewise, repeat, single, store, when, where
from xstt_codec.support.arrays import Array

# The layers. Only tiles with a network have the last three.
VALUES, RESIDUALS, ROW_DRIFT, COLUMN_DRIFT, CALM = range(5)
LAG = 8
_OVERHANG = 4  # How far a tap can fall off either end of a diagonal.
_GAP = 40  # Between diagonals: room for that, and for what `skew` writes beyond their ends.
_LEADING, _TRAILING = 12, 48  # Spare diagonals, for the same reasons.


class Grid(NamedTuple):
    """Where everything lies in the field. Blocks are numbered in coding order."""

    rows: int  # Of a plane.
    columns: int
    lanes: int  # Those that ever hold a pixel.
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
    tops: Array  # The row of the first lane.
    finishes: Array  # The length of the diagonal that the block completes, or else 0.

    @property
    def name(self) -> tuple[int, int, bool]:
        """The arguments of `grid_for`."""
        return self.rows, self.columns, self.layers > 1 + RESIDUALS


def lanes_for(rows: int, columns: int) -> int:
    return min(LANES, rows, (columns + 1) // 2)


@lru_cache(maxsize=16)
def grid_for(rows: int, columns: int, for_network: bool) -> Grid:
    """For planes of at least two columns, which have no empty diagonal."""
    count, layers = columns + 2 * rows - 2, 1 + (CALM if for_network else RESIDUALS)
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
    sizes = rows, columns, lanes_for(rows, columns), stride, _LEADING * stride, last, size, layers
    return Grid(*sizes, *(it.astype("i4") for it in arrays))


def new_field(grid: Grid) -> Array:
    return np.empty(4 * grid.layers * grid.layer_size, np.int16)


@lanewise
def start_field(field: Array, grid: Grid, first_values: Array) -> None:
    """Before the first diagonal, taps read these values, and 0 in the other layers."""
    for plane in repeat(0, 4):
        for layer in repeat(0, grid.layers):
            start = (plane * grid.layers + layer) * grid.layer_size
            for at in repeat(start, start + grid.origin, LANES):
                store(field, at, where(layer == VALUES, first_values[plane], 0))


@lanewise
def extend_values(field: Array, grid: Grid) -> None:
    for step in repeat(0, grid.step_ends.shape[0]):
        extend_step(field, grid, step, stop=VALUES + 1)


def extend_step(field: Array, grid: Grid, step: int, stop: int | None = None) -> None:
    """Extend all diagonals of a step, in all layers or in those before `stop`."""
    for plane in repeat(0, 4):
        block = grid.step_ends[step][plane]
        with when(block >= 0, often=True):
            _extend(field, grid, block, VALUES, stop or grid.layers)


def extend_block(field: Array, grid: Grid, block: int, stop: int | None = None) -> None:
    """If a block finishes its diagonal, extend that in the layers after the values."""
    with when(grid.finishes[block] != 0, often=True):
        _extend(field, grid, block, RESIDUALS, stop or grid.layers)


def _extend(field: Array, grid: Grid, block: int, first: int, stop: int) -> None:
    """Make taps beyond either end of a finished diagonal read that end.

    After the last diagonal, all that follows reads the last pixel.
    """
    at, length = single(grid.starts[block]), grid.finishes[block]
    is_last = at == grid.layers * grid.layer_size * grid.planes[block] + grid.last
    for layer in repeat(first, stop):
        end = at + layer * grid.layer_size + grid.counts[block]
        head, tail = field[end - length], field[end - 1]
        store(field, end - length - _OVERHANG, head, lanes=_OVERHANG)
        store(field, end, tail, lanes=_OVERHANG)
        with when(is_last):
            for beyond in repeat(end, end + LAG * grid.stride):
                field[beyond] = tail
