"""Packed planes: a mosaic as four arrays of half its height and width, one for each site."""

import numpy as np

from xstt_codec.packed.channels import declared_channels
from xstt_codec.packed.orders import ORDERS, find_order, unlikeness, weave
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import PATTERNS

_LEEWAY = 0.97  # Other planes must be more alike by this, to pass for the greens.


def find_axis(shape: tuple[int, ...], given: int | None) -> int | None:
    """The axis of the planes, as -1 or -3. A last axis of 4 needs no saying."""
    if len(shape) < 3 or given is None:
        return -1 if len(shape) > 2 and shape[-1] == 4 else None
    return declared_channels(shape, given).axis


def find_sites(planes: Array, pattern: str | None) -> tuple[tuple[int, ...], str]:
    """The site of each of the planes (4, H, W), and the pattern of the mosaic that they then make.

    A given pattern stands. Without one, the first plane that is not green is red.
    """
    if planes.dtype.kind == "f":  # Ranks are never NaN.
        planes = np.unique(planes, return_inverse=True)[1].reshape(planes.shape).astype(np.uint32)
    unlike = unlikeness(planes[:, :: 1 + planes[0].size // 2**18].reshape(4, -1).astype(float))
    green_sites = [0, 3] if pattern in ("GRBG", "GBRG") else [1, 2]
    unlike[*green_sites] *= _LEEWAY
    greens = sorted(map(int, np.unravel_index(unlike.argmin(), unlike.shape)))
    if pattern is None and greens == [0, 3]:
        green_sites = greens
    # Usually the greens keep their order, and so do the other two.
    places = dict(zip(greens + _others(greens), green_sites + _others(green_sites), strict=True))
    usual = tuple(places[plane] for plane in range(4))
    sites = ORDERS[find_order(np.moveaxis(planes, 0, -1), ORDERS.index(usual))]
    diagonals = [sorted(map(sites.index, pair)) for pair in ((1, 2), (0, 3))]
    first = _others(min(diagonals, key=lambda pair: unlike[*pair]))[0]
    if pattern is None:
        return sites, PATTERNS[sites[first]]
    keeps_colours = sites[first] in (PATTERNS.index(pattern), _others(green_sites)[0])
    return sites if keeps_colours else usual, pattern


def _others(pair: list[int]) -> list[int]:
    return [it for it in range(4) if it not in pair]


def interleaved(planes: Array, sites: tuple[int, ...]) -> Array:
    """Planes of shape (n, 4, H, W) as mosaics of shape (n, 2H, 2W)."""
    mosaics = [weave(np.moveaxis(each, 0, -1), ORDERS.index(sites)) for each in planes]
    return np.stack(mosaics) if mosaics[1:] else mosaics[0][None]
