"""Colour filter arrays, as small grids of letters that repeat over the sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.support.arrays import grid_of

# A letter's position is its code in DNG: red, green, blue, cyan, magenta, yellow, white.
DNG_COLOURS = "RGBCMYW"


def to_grid(rows: Sequence[str]) -> NDArray[np.str_]:
    return np.array([list(row) for row in rows])


def to_rows(grid: NDArray[np.str_]) -> list[str]:
    return ["".join(row) for row in grid]


def seen_from(grid: NDArray[Any], top: int, left: int) -> NDArray[Any]:
    """The same repeating grid, starting `top` rows down and `left` columns to the right."""
    return np.roll(grid, (-top, -left), axis=(0, 1))


def smallest_repeat(grid: NDArray[Any]) -> NDArray[Any]:
    height, width = grid.shape
    rows = next(n for n in range(1, height + 1) if (seen_from(grid, n, 0) == grid).all())
    columns = next(n for n in range(1, width + 1) if (seen_from(grid, 0, n) == grid).all())
    return grid[:rows, :columns]


def level_grid(levels: object) -> NDArray[np.float64]:
    if not np.isfinite(grid := grid_of(levels)).all():
        raise ValueError("expected numbers")
    return smallest_repeat(grid)
