"""Choosing a tile's transform, green diagonal and wavelet levels from an estimate of their cost."""

from dataclasses import dataclass, replace

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.planes import Planes
from xstt_codec.transforms import estimate
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import TRANSFORMS, pick_wavelet

Reversible = Lifting | Fitted

# What `auto` tries besides xstt1, and by what share of the estimate each has to beat it.
_RIVALS = ("none", "wsst", "exstt1")
_MARGIN, _HURRIED_MARGIN = 0.002, 0.005


@dataclass(frozen=True)
class Choice:
    transform: Reversible
    levels: tuple[int, ...]
    bits_per_pixel: float


def green_diagonal(planes: Planes) -> int:
    """0 if the greens lie as in RGGB, 1 if as in GRBG: they are the more alike diagonal pair."""
    some = planes.stack[:, :: planes.height // 48 + 1, :: planes.width // 48 + 1]
    falling, rising = np.abs(some[:2] - some[:1:-1]).sum(axis=(1, 2))
    return int(falling < rising)


def choose(planes: Planes, transform: str, wavelet: str | None, *, hurried: bool) -> Choice:
    """A `hurried` choice suits a fast coder with fixed levels, and looks at less."""
    patches = estimate.sample(planes, 16 if hurried else 64)
    options = slice(-1 if hurried else 0, None)

    def costs(candidates: list[Reversible]) -> Array:
        transformed = [patches.copy() for _ in candidates]
        for candidate, copy in zip(candidates, transformed, strict=True):
            candidate.forward(copy)
        return estimate.costs(transformed)[..., options]

    name = transform if transform in TRANSFORMS else "xstt1"
    base = Lifting(name, pick_wavelet(name, wavelet, "5/3"))
    tried: list[Reversible] = [base, replace(base, red=1)]
    bits = costs(tried)
    red = int(bits.min(axis=2).sum(axis=1).argmin())
    scored = [(tried[red], bits[red] * (1 - (_HURRIED_MARGIN if hurried else _MARGIN)))]
    if transform == "auto":
        tried = [Lifting(name, base.wavelet, red) for name in _RIVALS if base.wavelet in TRANSFORMS[name].wavelets]
        scored += zip(tried, costs(tried), strict=True)
    if transform == "fitted" or (transform == "auto" and not wavelet and not hurried):
        fitted = Fitted.fit(planes, red)
        with_steps, without = costs([fitted, Fitted(red, {})])
        with_steps += _bits_per_sample(fitted, planes)
        pays = with_steps.min(axis=1) < without.min(axis=1)
        weights = {site: each for site, each in fitted.weights.items() if pays[site]}
        entry = Fitted(red, weights), np.where(pays[:, None], with_steps, without)
        scored = [entry] if transform == "fitted" else [*scored, entry]
    best, bits = min(scored, key=lambda entry: entry[1].min(axis=1).sum())
    levels = tuple(estimate.LEVELS[options][at] for at in bits.argmin(axis=1))
    return Choice(best, levels, float(bits.min(axis=1).mean()))


def _bits_per_sample(fitted: Fitted, planes: Planes) -> float:
    return 8 * len(fitted.pack()) / (3 * planes[0].size)
