"""The order of packed planes: which channel belongs at which site of the mosaic.

Programs pack by site or by colour, as R G G B or R G B G, so only the pixels can tell. A channel
that was sampled half a cell to the right of another sees every edge half a cell earlier.
"""

import math
from itertools import permutations

import numpy as np

from xstt_codec.stream.fields import Bytes, Cursor, expect
from xstt_codec.support.arrays import Array

# An order lists the site of each channel, which is 2 * row + column within the cell.
ORDERS = tuple(permutations(range(4)))
_SITES = np.array(ORDERS)
# For each order and pair of channels: how far the second lies below, and right of, the first.
_SHIFTS = np.stack([at[:, None, :] - at[:, :, None] for at in (_SITES // 2, _SITES % 2)], axis=1)
_DIAGONAL = (_SITES[:, None, :] ^ _SITES[:, :, None]) == 3
_FEWEST_POINTS, _MOST_POINTS, _CELLS_PER_POINT = 1024, 16384, 16


def find_order(planes: Array, usual: int | None = None) -> int:
    """The entry of `ORDERS` that fits planes of shape (height, width, 4) best.

    If there is a `usual` one, only clear edges overrule it.
    """
    if min(planes.shape[:2]) < 4:
        return usual or 0
    down, across = lines = sample_lines(planes)
    leads = np.stack([_leads(down), _leads(across)])
    scores = _SHIFTS.reshape(len(ORDERS), -1) @ leads.ravel()
    chance = 1 / math.sqrt(lines.shape[-1])
    if usual is None:
        # Noise hides the edges of a dim frame, but its greens still are the most alike.
        unlike = unlikeness(lines[0, :2].mean(axis=0))
        greens = np.unravel_index(unlike.argmin(), unlike.shape)
        scores += _DIAGONAL[:, greens[0], greens[1]] * 8 * chance
    else:
        scores[usual] += 36 * chance  # Noise alone reaches 30, and real frames 50 to 900.
    return int(scores.argmax())


def unlikeness(levels: Array) -> Array:
    """The mean difference of each pair of channels, for levels of shape (4, points)."""
    return np.asarray(np.abs(levels[:, None] - levels).mean(axis=2) + np.diag([np.inf] * 4))


def sample_lines(planes: Array) -> Array:
    """Runs of four cells from all over the planes, as (down or across, cell, channel, run)."""
    height, width = planes.shape[0] - 3, planes.shape[1] - 3
    points = min(max(height * width // _CELLS_PER_POINT, _FEWEST_POINTS), _MOST_POINTS)
    step = max(1, math.isqrt(height * width // points))
    runs = [
        planes[y : y + height : step, x : x + width : step].transpose(2, 0, 1)
        for y, x in [(0, 0), (1, 0), (2, 0), (3, 0), (0, 0), (0, 1), (0, 2), (0, 3)]
    ]
    if planes.dtype.kind == "f":  # Ranks are as large as counts, and never NaN.
        runs = np.unique(runs, return_inverse=True)[1]  # type: ignore[assignment]
    return np.array(runs, np.float64 if planes.itemsize == 4 else np.float32).reshape(2, 4, 4, -1)


def _leads(runs: Array) -> Array:
    """For each pair of channels, a correlation that is positive if the second lies further on."""
    steps = np.diff(runs, axis=0)
    steps /= np.sqrt(np.abs(steps) + 1)  # So that no hot pixel or border outvotes the rest.
    norms = np.sqrt(np.square(steps).sum(axis=(0, 2))) + 1e-9
    later = (steps[1] @ steps[0].T + steps[2] @ steps[1].T) / np.outer(norms, norms)
    return np.asarray(later - later.T)


def weave(planes: Array, order: int) -> Array:
    """The mosaic of planes of shape (height, width, 4)."""
    mosaic = np.empty((2 * planes.shape[0], 2 * planes.shape[1]), planes.dtype)
    for channel, plane in enumerate(channels_of(mosaic, order)):
        plane[...] = planes[..., channel]
    return mosaic


def channels_of(mosaic: Array, order: int) -> list[Array]:
    """A view for each channel."""
    return [mosaic[site // 2 :: 2, site % 2 :: 2] for site in ORDERS[order]]


def split_order(body: Bytes) -> tuple[int, Bytes]:
    """The order that a tile of packed planes starts with, and the rest of the tile."""
    cursor = Cursor(body)
    order = cursor.take(1)[0]
    expect(order < len(ORDERS), "a tile has an impossible order of channels")
    return order, cursor.rest()
