"""Choosing a tile's transform, green diagonal and wavelet levels from an estimate of their cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from xstt_codec.kernels.planes import Planes, green_diagonal
from xstt_codec.transforms import estimate
from xstt_codec.transforms.bands import LEVELS
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import NO_LIFTING, Lifting
from xstt_codec.transforms.steps import TRANSFORMS, pick_wavelet

Reversible = Lifting | Fitted

_COST = attrgetter("bits_per_pixel")


@dataclass(frozen=True)
class Search:
    """How hard to look, which depends on how fast the coder is."""

    patches: int
    levels: slice  # The entries of `LEVELS` that the coder can use.
    rivals: tuple[str, ...]  # What `auto` tries besides xstt1.
    thorough: bool  # Whether to try both diagonals, and in `auto` also `fitted`.
    margin: float  # The share of the estimate by which a rival has to beat xstt1.


THOROUGH = Search(64, slice(None), ("none", "wsst", "exstt1"), thorough=True, margin=0.002)
HURRIED = Search(16, slice(-1, None), ("none", "exstt1"), thorough=False, margin=0.005)


class Choice(NamedTuple):
    """A transform, with the best number of levels and the bits per sample of each plane."""

    transform: Reversible
    levels: tuple[int, ...]
    bits: tuple[float, ...]

    @property
    def bits_per_pixel(self) -> float:
        return sum(self.bits) / 4


def choose(planes: Planes, transform: str, wavelet: str | None, search: Search) -> Choice:
    """Settle what the options `transform` and `wavelet` leave open."""
    patches = estimate.sample(planes, search.patches)
    name = transform if transform in TRANSFORMS else "xstt1"
    base = Lifting(name, pick_wavelet(name, wavelet, "5/3"), green_diagonal(planes))
    tried = []
    if search.thorough:
        tried = [min(_try([base, replace(base, red=1 - base.red)], patches, search), key=_COST)]
        base = replace(base, red=tried[0].transform.red)
    if transform == "fitted":
        return _fit(planes, base.red, patches, search)
    names = search.rivals if transform == "auto" else ()
    others = [
        Lifting(name, base.wavelet, base.red)
        for name in names
        if base.wavelet in TRANSFORMS[name].wavelets
    ]
    first, *rivals = tried + _try(others if tried else [base, *others], patches, search)
    if transform == "auto" and search.thorough and not wavelet:
        rivals.append(_fit(planes, base.red, patches, search))
    best = min([first, *rivals], key=_COST)
    return best if _COST(best) < _COST(first) * (1 - search.margin) else first


def _try(liftings: Sequence[Lifting], patches: Planes, search: Search) -> list[Choice]:
    costs = estimate.costs(patches, tuple(liftings)).tolist()
    return [_choice(lifting, bits, search) for lifting, bits in zip(liftings, costs, strict=True)]


def _choice(transform: Reversible, costs: list[list[float]], search: Search) -> Choice:
    """`costs` has the bits of each plane at each of the `LEVELS`."""
    best = [min([*zip(bits, LEVELS, strict=True)][search.levels]) for bits in costs]
    bits, levels = zip(*best, strict=True)
    return Choice(transform, levels, bits)


def _fit(planes: Planes, red: int, patches: Planes, search: Search) -> Choice:
    """Fit all three steps, and keep those that save more than their weights take."""
    fitted = Fitted.fit(planes, red)
    fitted.forward(predicted := patches.copy())
    every, none = (_try([NO_LIFTING], it, search)[0] for it in (predicted, patches))
    bits = [it + 8 * len(fitted.pack()) / (3 * planes[0].size) for it in every.bits]
    kept = {
        site: weights for site, weights in fitted.weights.items() if bits[site] < none.bits[site]
    }
    levels = tuple((every if site in kept else none).levels[site] for site in range(4))
    return Choice(replace(fitted, weights=kept), levels, tuple(map(min, bits, none.bits)))
