"""Estimating what planes would cost in JPEG 2000, from small patches and without coding them."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xstt_codec.kernels.planes import MARGIN, Planes, by_site
from xstt_codec.support.arrays import Array

LEVELS = (0, 1, 2, 5)
_SIDE, _BORDER = 16, 2
_PATCH = _SIDE + 2 * _BORDER


def sample(source: Planes | Array, most: int) -> Planes:
    """Up to `most` patches from all over a mosaic's planes, side by side, as a small mosaic."""
    rows, columns = (side // 2 for side in source.shape)
    count = min(most, max(4, rows * columns // (8 * _SIDE**2)))
    shape = 2 * _PATCH, 2 * _PATCH * count
    if isinstance(source, Planes):
        patches, flat = Planes(shape, source.data.dtype), source.data.reshape(4, -1)
        y, x = _positions(rows, columns, count)
        patches.stack[...] = flat.take((y + MARGIN) * source.data.shape[2] + x + MARGIN, axis=1)
    else:
        patches = Planes(shape)
        picked = by_site(source)[..., *_positions(rows, columns, count)]
        patches.stack[...] = picked.reshape(patches.stack.shape)
    return patches


@lru_cache(maxsize=64)
def _positions(rows: int, columns: int, count: int) -> tuple[Array, Array]:
    """The row and the column of each sample of the patches."""
    at, within = np.arange(count)[:, None] + 0.5, np.arange(_PATCH)
    top, left = at / count, at * (math.sqrt(5) - 1) / 2 % 1
    y = ((top * max(0, rows - _PATCH)).astype(int) + within) % rows
    x = ((left * max(0, columns - _PATCH)).astype(int) + within) % columns
    return y.T.repeat(_PATCH, axis=1), x.reshape(1, -1)


def _bands(candidates: Sequence[Planes]) -> tuple[Array, Array]:
    """Mean magnitudes of the 5/3 wavelet bands of each patch of each `sample`.

    Return those of the low band before each of three levels, by (level, candidate, plane, patch),
    and those of the details, by (level, band, candidate, plane, patch).
    """
    stacks = np.array([planes.stack for planes in candidates], np.float32)
    inner = slice(_BORDER, -_BORDER)
    patches = stacks.reshape(*stacks.shape[:3], -1, _PATCH)[:, :, inner, :, inner]
    # With the patches on the last axes, every operation below runs over long rows.
    low = np.ascontiguousarray(patches.transpose(2, 4, 0, 1, 3))
    low -= np.median(low.mean(axis=(0, 1)), axis=-1, keepdims=True)
    lows, details = [], []
    for _ in range(3):
        lows.append(_magnitude(low))
        low, *rest = (band for half in _split(low) for band in _split(half.swapaxes(0, 1)))
        details.append([_magnitude(band) for band in rest])
    return np.array(lows), np.array(details)


def costs(candidates: Sequence[Planes]) -> Array:
    """Bits per sample, by (candidate, plane, entry of LEVELS)."""
    lows, details = (entropy(magnitudes).mean(axis=-1) for magnitudes in _bands(candidates))
    first, second, third = details.mean(axis=1)
    two = first * 3 / 4 + second * 3 / 16
    return np.stack(
        [lows[0], first * 3 / 4 + lows[1] / 4, two + lows[2] / 16, two + third / 16], axis=-1
    )


def deviations(patches: Planes) -> tuple[Array, Array]:
    """For lossy coding: the standard deviation of each band of each patch, and its share of all."""
    details = _bands([patches])[1][:, :, 0]
    # The gains that make the 5/3 bands about orthonormal, by level and by band.
    gains = np.outer([1, 1.55, 2.8], [1.04, 1.04, 0.72])[:, :, None, None]
    shares = np.repeat([1 / 4, 1 / 16, 1 / 48], details[0].size) / details[0, 0].size
    return (math.sqrt(math.pi / 2) * gains * details).ravel(), shares


def entropy(magnitude: Array) -> Array:
    """The bits of an integer from the two-sided geometric distribution of this mean magnitude."""
    magnitude = magnitude + 1e-6
    root = np.hypot(1, magnitude, dtype=np.float64)
    bits: Array = np.log2(magnitude + root) + magnitude * np.log2((1 + root) / magnitude)
    return bits


def _split(signal: Array) -> tuple[Array, Array]:
    """One level of the 5/3 wavelet along the first axis."""
    even = signal[::2]
    high = signal[1::2] - (even + np.concatenate([even[1:], even[-1:]])) * 0.5
    return even + (high + np.concatenate([high[:1], high[:-1]])) * 0.25, high


def _magnitude(band: Array) -> Array:
    mean: Array = np.abs(band).sum(axis=0).sum(axis=0) / (band.shape[0] * band.shape[1])
    return mean
