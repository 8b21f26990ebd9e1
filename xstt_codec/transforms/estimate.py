"""Estimating what planes would cost in JPEG 2000, from small patches and without coding them."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xstt_codec.kernels.planes import MARGIN, Planes, by_site
from xstt_codec.support.arrays import Array
from xstt_codec.transforms.bands import PATCH, SIDE, measure

LEVELS = (0, 1, 2, 5)
# The share of the samples that each band stands for, by level, band and entry of LEVELS.
_SHARES = np.zeros((3, 4, len(LEVELS)))
_SHARES[0, 0, 0], _SHARES[1, 0, 1], _SHARES[2, 0, 2] = 1, 1 / 4, 1 / 16
_SHARES[0, 1:, 1:], _SHARES[1, 1:, 2:], _SHARES[2, 1:, 3] = 1 / 4, 1 / 16, 1 / 48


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


def costs(candidates: Sequence[Planes]) -> Array:
    """Bits per sample, by (candidate, plane, entry of LEVELS)."""
    bits = np.array([measure(patches).bits for patches in candidates])
    found: Array = np.einsum("lbe,clbp->cpe", _SHARES, bits)
    return found


def deviations(patches: Planes) -> tuple[Array, Array]:
    """For lossy coding: the standard deviation of each band of each patch, and its share of all."""
    details = measure(patches).magnitudes[:, 1:]
    # The gains that make the 5/3 bands about orthonormal, by level and by band.
    gains = np.outer([1, 1.55, 2.8], [1.04, 1.04, 0.72])[:, :, None, None]
    shares = np.repeat([1 / 4, 1 / 16, 1 / 48], details[0].size) / details[0, 0].size
    return (math.sqrt(math.pi / 2) * gains * details).ravel(), shares
