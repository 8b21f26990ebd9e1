"""Choosing a tile's transform, green diagonal and wavelet levels from an estimate of their cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.planes import Planes
from xstt_codec.transforms import estimate
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import TRANSFORMS, pick_wavelet

Reversible = Lifting | Fitted

# What `auto` tries besides xstt1 and `fitted`.
_RIVALS = ("none", "wsst", "exstt1")


@dataclass(frozen=True)
class Effort:
    """How hard to look, which depends on how fast the coder is."""

    patches: int
    levels: slice  # The entries of `estimate.LEVELS` that the coder can use.
    fits: bool  # Whether `auto` tries `fitted`.
    margin: float  # The share of the estimate by which a rival has to beat xstt1.


THOROUGH = Effort(patches=64, levels=slice(None), fits=True, margin=0.002)
HURRIED = Effort(patches=16, levels=slice(-1, None), fits=False, margin=0.005)


@dataclass(frozen=True)
class Choice:
    """A transform, with the best number of levels and the bits per sample of each plane."""

    transform: Reversible
    levels: tuple[int, ...]
    bits: Array

    @property
    def bits_per_pixel(self) -> float:
        return float(self.bits.mean())


def green_diagonal(planes: Planes) -> int:
    """0 if the greens lie as in RGGB, 1 if as in GRBG: they are the more alike diagonal pair."""
    some = planes.stack[:, :: planes.height // 48 + 1, :: planes.width // 48 + 1]
    falling, rising = np.abs(some[:2] - some[:1:-1]).sum(axis=(1, 2))
    return int(falling < rising)


def choose(planes: Planes, transform: str, wavelet: str | None, effort: Effort) -> Choice:
    """Settle what the options `transform` and `wavelet` leave open."""
    patches, cost = estimate.sample(planes, effort.patches), attrgetter("bits_per_pixel")
    name = transform if transform in TRANSFORMS else "xstt1"
    lifting = pick_wavelet(name, wavelet, "5/3")
    best = min(_try([Lifting(name, lifting, red) for red in (0, 1)], patches, effort), key=cost)
    red = best.transform.red
    if transform == "fitted":
        return _fit(planes, red, patches, effort)
    if transform != "auto":
        return best
    names = [name for name in _RIVALS if lifting in TRANSFORMS[name].wavelets]
    rivals = _try([Lifting(name, lifting, red) for name in names], patches, effort)
    if effort.fits and not wavelet:
        rivals.append(_fit(planes, red, patches, effort))
    rival = min(rivals, key=cost)
    return rival if cost(rival) < cost(best) * (1 - effort.margin) else best


def _try(transforms: Sequence[Reversible], patches: Planes, effort: Effort) -> list[Choice]:
    copies = [patches.copy() for _ in transforms]
    for transform, copy in zip(transforms, copies, strict=True):
        transform.forward(copy)
    costs = estimate.costs(copies)[..., effort.levels]
    levels = np.array(estimate.LEVELS[effort.levels])
    return [
        Choice(transform, tuple(levels[bits.argmin(axis=1)].tolist()), bits.min(axis=1))
        for transform, bits in zip(transforms, costs, strict=True)
    ]


def _fit(planes: Planes, red: int, patches: Planes, effort: Effort) -> Choice:
    """Fit all three steps, and keep those that save more than their weights take."""
    fitted = Fitted.fit(planes, red)
    every, none = _try([fitted, replace(fitted, weights={})], patches, effort)
    bits = every.bits + 8 * len(fitted.pack()) / (3 * planes[0].size)
    kept = {
        site: weights for site, weights in fitted.weights.items() if bits[site] < none.bits[site]
    }
    levels = tuple((every if site in kept else none).levels[site] for site in range(4))
    return Choice(replace(fitted, weights=kept), levels, np.minimum(bits, none.bits))
