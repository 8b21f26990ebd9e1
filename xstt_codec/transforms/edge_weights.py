"""Lifting a step at a time, for any `gamma` and to show the edge weights. No stream uses this."""

from typing import Any

import numpy as np

from xstt_codec.kernels.planes import MARGIN, Planes
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import G1, G2, B, R
from xstt_codec.transforms.lifting import Lifting, PlacedStep

Weights = dict[str, Array]

_SITES = {R: "R", G1: "G1", G2: "G2", B: "B"}
# Where the forward run had a difference of 0, the inverse finds a rounding error. A low power would
# turn that into a weight, so smaller differences count as 0.
_ROUNDING = 1e-8


def run(lifting: Lifting, planes: Planes, sign: int, gamma: float | None) -> Weights:
    """Run all steps in a direction, and give the weights of each site's edge-aware ones.

    With the codec's own `gamma`, or None, its kernels do all the work.
    """
    is_own = gamma in (None, 0.5 if planes.data.dtype.kind == "f" else 1)
    found: dict[str, list[Array]] = {}
    for placed in lifting.steps[::sign]:
        if placed.step.edge_aware:
            planes.mirror()
            if gamma is None or is_own:
                activity = placed.activity(planes, lifting.eps)
            else:
                activity = _activity(placed, planes, lifting.eps, gamma)
            found.setdefault(_SITES[placed.step.site], []).append(first_weight(activity))
            if not is_own:
                _predict(placed, planes, sign, activity)
                continue
        placed.apply(planes, sign, lifting.eps, planes)
    return {site: np.stack(rounds[::sign]) for site, rounds in [*found.items()][::sign]}


def first_weight(activity: Array) -> Array:
    """That of a stencil's first pair, from 0 to 1. A pair is weighted by the other's activity."""
    weight: Array = activity[1] / (activity[0] + activity[1])
    return weight


def _taps(placed: PlacedStep, planes: Planes, border: int) -> list[Array]:
    """The four neighbours of each pixel of the site, and of a border around it."""
    rows, columns = (side + 2 * border for side in planes.plane_shape(placed.site))
    corner = MARGIN - border
    return [
        planes.data[plane, corner + down :, corner + right :][:rows, :columns].astype(np.float64)
        for plane, down, right in placed.taps
    ]


def _activity(placed: PlacedStep, planes: Planes, eps: float, gamma: float) -> Array:
    """For each pair: eps + the sum over its window of |its difference| ** gamma."""
    taps, (rows, columns) = _taps(placed, planes, 1), planes.plane_shape(placed.site)
    activity = np.full((2, rows, columns), eps)
    for pair, (beside, above) in enumerate(placed.windows):
        size = abs(taps[2 * pair] - taps[2 * pair + 1])
        power = np.where(size < _ROUNDING, 0, size) ** gamma
        window: Any = [[1, above, 1], [beside, 1, beside], [1, above, 1]]
        for y, x in np.argwhere(window):
            activity[pair] += power[y : y + rows, x : x + columns]
    return activity


def _predict(placed: PlacedStep, planes: Planes, sign: int, activity: Array) -> None:
    """x += 2 p m, in a form whose mean m is exact if the pairs have equal sums or equal weights."""
    a, b, c, d = _taps(placed, planes, 0)
    excess, (first, second) = a + b - (c + d), activity
    share = np.where(first == second, excess / 2, second * excess / (first + second))
    mean, target = (c + d + share) / 2, planes[placed.site]
    mean = mean if target.dtype.kind == "f" else np.floor(mean)
    target += (sign * 2 * placed.step.coefficient * mean).astype(target.dtype)
