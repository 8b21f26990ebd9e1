"""Scaling planes for lossy coding: before the transform, and after it."""

from dataclasses import replace
from functools import cache

import numpy as np

from xstt_codec.kernels.planes import Planes
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import G1, G2
from xstt_codec.transforms.lifting import Lifting

Gains = tuple[float, ...]
EVEN: Gains = (1.0, 1.0, 1.0, 1.0)


def site_gains(planes: Planes, red: int) -> Gains:
    """What to divide each plane by, so that less of the greens' detail is left in the chroma.

    Red and blue usually respond less than green. Evening that out in full would magnify their
    noise and skew the transform, so this goes half the way.
    """
    rows, columns = (side // 4 for side in planes.shape)
    cells = planes.stack[:, : 2 * rows, : 2 * columns].reshape(4, rows, 2, columns, 2)
    detail = np.diff(cells[:, :: rows // 32 + 1].sum(axis=(2, 4), dtype=np.float64))
    green = (detail[G1 ^ red] + detail[G2 ^ red]) / 2
    if not green.any():
        return EVEN
    response = (detail * np.sign(green)).sum(axis=(1, 2)) / np.abs(green).sum()
    response[[G1 ^ red, G2 ^ red]] = 1
    return tuple(np.sqrt(response.clip(1 / 4, 4)).tolist())


def synthesis_norms(transform: Lifting, gains: Gains) -> Array:
    """How much a unit error in each transformed plane adds to the mosaic's error."""
    energies = _impulse_energies(replace(transform, eps=1e9))  # With even edge weights.
    norms: Array = np.sqrt(energies @ np.square(gains))
    return norms


@cache
def _impulse_energies(transform: Lifting) -> Array:
    """The energy that an impulse in each transformed plane leaves at each site."""
    energies = np.empty((4, 4))
    for plane in range(4):
        planes = Planes.split(np.zeros((48, 48)), np.float32)
        planes[plane][12, 12] = 1
        transform.inverse(planes)
        energies[plane] = np.sum(planes.stack**2, axis=(1, 2))
    return energies


def scale(planes: Planes, factors: Array | Gains) -> None:
    planes.stack[...] *= np.array(factors, np.float32)[:, None, None]
