"""Keeping the mean of each site through lossy coding."""

from collections.abc import Callable

import numpy as np

from xstt_codec.support.arrays import Array

_ROUNDS = 16


def site_means(mosaic: Array) -> Array:
    """0 for a site that a mosaic of one row or column lacks."""
    sites = [mosaic[site // 2 :: 2, site % 2 :: 2] for site in range(4)]
    return np.array([site.sum(dtype=float) / max(1, site.size) for site in sites])


def settle(drift_with: Callable[[Array], Array], tolerance: float) -> Array:
    """The counts to add to each site. `drift_with(shifts)` is how far the means then fall short.

    Clamped pixels do not follow a shift, so each round learns how far the last one moved a mean.
    """
    shifts, response = np.zeros(4), np.ones(4)
    drift = drift_with(shifts)
    for _ in range(_ROUNDS):
        if np.abs(drift).max() <= tolerance:
            break
        move = np.where(np.abs(drift) > tolerance / 2, drift / response, 0)
        shifts, before = shifts + move, drift
        drift = drift_with(shifts)
        response = np.divide(before - drift, move, np.ones(4), where=move != 0).clip(
            response / 3, 1
        )
    return shifts
