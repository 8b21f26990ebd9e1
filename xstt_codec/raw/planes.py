"""Packed planes: a mosaic as four arrays of half its height and width, one for each site."""

import numpy as np

from xstt_codec.packed.orders import ORDERS, weave
from xstt_codec.packed.writing import declared_channels
from xstt_codec.support.arrays import Array

_RGGB, _RGBG = (0, 1, 2, 3), (0, 1, 3, 2)


def find_axis(shape: tuple[int, ...], given: int | None) -> int | None:
    """The axis of the planes, as -1 or -3. A last axis of 4 needs no saying."""
    if len(shape) < 3 or given is None:
        return -1 if len(shape) > 2 and shape[-1] == 4 else None
    return declared_channels(shape, given).axis


def find_sites(planes: Array, pattern: str | None) -> tuple[int, ...]:
    """The site of each plane, row by row. The second green is the plane most like the first."""
    if pattern not in ("RGGB", "BGGR"):
        return _RGGB
    _, green, third, fourth = planes[:, :: 1 + planes[0].size // 2**18].astype(np.int64)
    return _RGBG if np.abs(green - fourth).sum() < np.abs(green - third).sum() else _RGGB


def interleaved(planes: Array, sites: tuple[int, ...]) -> Array:
    """Planes of shape (n, 4, H, W) as mosaics of shape (n, 2H, 2W)."""
    mosaics = [weave(np.moveaxis(each, 0, -1), ORDERS.index(sites)) for each in planes]
    return np.stack(mosaics) if mosaics[1:] else mosaics[0][None]
