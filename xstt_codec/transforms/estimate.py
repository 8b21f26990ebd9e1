"""Estimating what planes would cost in JPEG 2000, from small patches and without coding them."""

import math
from functools import cache, lru_cache

import numpy as np

from xstt_codec.kernels.intrinsics import i64
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN, Planes, by_site
from xstt_codec.kernels.vectors import lanewise, load, repeat, store
from xstt_codec.support.arrays import Array
from xstt_codec.transforms.bands import LEVELS, PATCH, SIDE, Room, find_costs, measure
from xstt_codec.transforms.lifting import NO_LIFTING, Lifting, table_of
from xstt_codec.transforms.loops import Edges, Steps, run_steps


def sample(source: Planes | Array, most: int) -> Planes:
    """Up to `most` patches from all over a mosaic's planes, side by side, as a small mosaic."""
    rows, columns = (side // 2 for side in source.shape)
    count = min(most, max(4, rows * columns // (8 * SIDE**2)))
    shape = 2 * PATCH, 2 * PATCH * count
    if isinstance(source, Planes):
        patches = Planes(shape, source.data.dtype)
        flat, into = source.data.reshape(4, -1), patches.data.reshape(4, -1)
        flat.take(_offsets(rows, columns, count), axis=1, out=into, mode="clip")  # No copy then.
    else:
        patches = Planes(shape)
        picked = by_site(source)[..., *_positions(rows, columns, count)]
        patches.stack[...] = picked.reshape(patches.stack.shape)
    return patches


@lru_cache(maxsize=64)
def _positions(rows: int, columns: int, count: int) -> tuple[Array, Array]:
    """The row and the column of each sample of the patches."""
    at, within = np.arange(count)[:, None] + 0.5, np.arange(PATCH)
    top, left = at / count, at * (math.sqrt(5) - 1) / 2 % 1
    y = ((top * max(0, rows - PATCH)).astype(int) + within) % rows
    x = ((left * max(0, columns - PATCH)).astype(int) + within) % columns
    return y.T.repeat(PATCH, axis=1), x.reshape(1, -1)


@lru_cache(maxsize=64)
def _offsets(rows: int, columns: int, count: int) -> Array:
    """The same within a plane and its margins. The patches' own margins get any sample."""
    y, x = _positions(rows, columns, count)
    return np.pad((y + MARGIN) * (columns + 2 * MARGIN) + x + MARGIN, MARGIN, "edge").ravel()


def costs(patches: Planes, liftings: tuple[Lifting, ...] = (NO_LIFTING,)) -> Array:
    """Bits per sample of integer patches, by (lifting, plane, entry of `bands.LEVELS`)."""
    trial, count = Planes(patches.shape), patches.width // (2 * PATCH)
    found = np.empty((len(liftings), 4, len(LEVELS)))
    _try(patches.data, *_joined(liftings), Edges.of(trial, 1), count, Room.new(count), found)
    return found


@cache
def _joined(liftings: tuple[Lifting, ...]) -> tuple[Steps, Array]:
    """One table for all their steps, and where each one's end in it."""
    table = table_of(tuple(step for lifting in liftings for step in lifting.steps), 1)
    return table, np.cumsum([0, *(len(lifting.steps) for lifting in liftings)], dtype=np.int64)


@kernel
def _try(
    patches: Array, steps: Steps, ends: Array, edges: Edges, count: int, room: Room, found: Array
) -> None:
    """Each trial runs on `edges.guide`."""
    trial = edges.guide
    for at in range(len(found)):
        _copy(patches, trial)
        run_steps(trial, i64(2 * PATCH), 2 * PATCH * count, steps, ends[at], ends[at + 1], edges)
        measure(trial, count, room)
        find_costs(room.magnitudes, count, found[at])


@lanewise
def _copy(source: Array, target: Array) -> None:
    """Each side of a patch's plane is a multiple of four."""
    for at in repeat(0, source.size, 16):
        store(target, at, load(source, at, 16))


def deviations(patches: Planes) -> tuple[Array, Array]:
    """For lossy coding: the standard deviation of each band of each patch, and its share of all."""
    count = patches.width // (2 * PATCH)
    measure(patches.data, count, room := Room.new(count))
    details = room.magnitudes[:, 1:, : 4 * count].reshape(3, 3, 4, count)
    # The gains that make the 5/3 bands about orthonormal, by level and by band.
    gains = np.outer([1, 1.55, 2.8], [1.04, 1.04, 0.72])[:, :, None, None]
    shares = np.repeat([1 / 4, 1 / 16, 1 / 48], details[0].size) / details[0, 0].size
    return (math.sqrt(math.pi / 2) * gains * details).ravel(), shares
