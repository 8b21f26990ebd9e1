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

_COST = attrgetter("bits_per_pixel")


@dataclass(frozen=True)
class Effort:
    """How hard to look, which depends on how fast the coder is."""

    patches: int
    levels: slice  # The entries of `estimate.LEVELS` that the coder can use.
    rivals: tuple[str, ...]  # What `auto` tries besides xstt1.
    thorough: bool  # Whether to try both diagonals, and in `auto` also `fitted`.
    margin: float  # The share of the estimate by which a rival has to beat xstt1.


THOROUGH = Effort(64, slice(None), ("none", "wsst", "exstt1"), thorough=True, margin=0.002)
HURRIED = Effort(16, slice(-1, None), ("none", "exstt1"), thorough=False, margin=0.005)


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
    rows = some.sum(axis=2, dtype=float)  # Sums compare colours, where pixels would compare detail.
    falling, rising = np.abs(rows[:2] - rows[:1:-1]).sum(axis=1)
    return int(falling < rising)


def choose(planes: Planes, transform: str, wavelet: str | None, effort: Effort) -> Choice:
    """Settle what the options `transform` and `wavelet` leave open."""
    patches = estimate.sample(planes, effort.patches)
    name = transform if transform in TRANSFORMS else "xstt1"
    base = Lifting(name, pick_wavelet(name, wavelet, "5/3"), green_diagonal(planes))
    if effort.thorough:
        both = _try([base, replace(base, red=1 - base.red)], patches, effort)
        base = replace(base, red=min(both, key=_COST).transform.red)
    if transform == "fitted":
        return _fit(planes, base.red, patches, effort)
    names = effort.rivals if transform == "auto" else ()
    others = [
        replace(base, name=name) for name in names if base.wavelet in TRANSFORMS[name].wavelets
    ]
    first, *rivals = _try([base, *others], patches, effort)
    if transform == "auto" and effort.thorough and not wavelet:
        rivals.append(_fit(planes, base.red, patches, effort))
    best = min([first, *rivals], key=_COST)
    return best if _COST(best) < _COST(first) * (1 - effort.margin) else first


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
