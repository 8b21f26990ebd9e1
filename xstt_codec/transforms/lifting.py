"""The lifting engine: runs a table of steps over planes, in place, forwards or backwards."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from xstt_codec.kernels.planes import Planes
from xstt_codec.kernels.taps import tap
from xstt_codec.stream.fields import Cursor, expect, uints
from xstt_codec.support.arrays import Array
from xstt_codec.transforms import loops
from xstt_codec.transforms.steps import CROSS, TRANSFORMS, WAVELETS, Step

_NAMES, _WAVELETS = tuple(TRANSFORMS), tuple(WAVELETS)


@dataclass(frozen=True, eq=False)
class PlacedStep:
    """A step for one Bayer pattern: the plane that it changes and the taps that it reads."""

    step: Step
    site: int
    taps: Array

    def apply(self, planes: Planes, sign: int, eps: float, guide: Planes) -> None:
        """Edge weights come from `guide`, which in the codec is `planes` itself."""
        _run((self,), planes, sign, eps, guide)

    def activity(self, planes: Planes, eps: float) -> Array:
        """How much each of the two pairs differs around every pixel of the site."""
        edges, (rows, columns) = _edges(planes, eps), planes.plane_shape(self.site)
        is_real = int(planes.data.dtype.kind == "f")
        loops.find_activity(edges, rows, columns, self.taps, self.windows, is_real)
        return edges.activity[:, :rows, :columns]

    @property
    def windows(self) -> Array:
        """In a cross, a pair's window leaves out the two neighbours along the pair's direction."""
        return 1 - np.eye(2) * (self.step.stencil == CROSS)


def _run(
    placed: tuple[PlacedStep, ...], planes: Planes, sign: int, eps: float, guide: Planes
) -> None:
    """Integer planes get the rounded steps, and float planes the real-valued ones."""
    if placed:
        steps, shifts, has_edges = _table(placed, sign)
        factors = (shifts, None) if planes.data.dtype.kind == "i" else (None, steps.gains)
        edges = _edges(guide, eps) if has_edges else None
        loops.run_steps(planes.data, planes.shape, steps, *factors, edges)


@cache
def _table(placed: tuple[PlacedStep, ...], sign: int) -> tuple[loops.Steps, Array, bool]:
    """The steps in their order for a direction, their shifts, and whether any is edge-aware."""
    rows = [
        (it.site, it.taps, sign * 2.0 * it.step.coefficient, it.step.edge_aware, it.windows)
        for it in placed[::sign]
    ]
    steps = loops.Steps(*map(np.array, zip(*rows, strict=True)))
    shifts = np.array([2 if it.step.predicts else 3 for it in placed[::sign]])
    return steps, shifts, bool(steps.is_edge_aware.any())


def _edges(guide: Planes, eps: float) -> loops.Edges:
    (rows, columns), dtype = guide.plane_shape(0), guide.data.dtype
    room = np.empty((2, rows, columns), dtype), np.empty((3, columns + 2), dtype)
    return loops.Edges(guide.data, float(eps), *room)


@cache
def _place(transform: str, wavelet: str, red: int) -> tuple[PlacedStep, ...]:
    placed = []
    for step in TRANSFORMS[transform].steps(wavelet):
        site = step.site ^ red
        taps = [tap(site, *offset) for offset in step.stencil]
        if step.within_cell:
            taps = [(plane, down, right) for plane, down, right in taps if down == right == 0]
        placed.append(PlacedStep(step, site, np.array(taps * (4 // len(taps)))))
    return tuple(placed)


@dataclass(frozen=True)
class Lifting:
    """A transform of the table with its wavelet, for a mosaic with red in plane `red`."""

    name: str
    wavelet: str
    red: int = 0
    eps: float = 1.0

    @property
    def steps(self) -> tuple[PlacedStep, ...]:
        return _place(self.name, self.wavelet, self.red)

    @property
    def outputs(self) -> tuple[int, ...]:
        """The planes where Y, Dg, C1 and C2 end."""
        return tuple(site ^ self.red for site in TRANSFORMS[self.name].outputs)

    def forward(self, planes: Planes) -> None:
        _run(self.steps, planes, 1, self.eps, planes)

    def inverse(self, planes: Planes) -> None:
        _run(self.steps, planes, -1, self.eps, planes)

    def pack(self) -> bytes:
        return uints(_NAMES.index(self.name), _WAVELETS.index(self.wavelet), self.red)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        name, wavelet = cursor.choice(_NAMES, "transform"), cursor.choice(_WAVELETS, "wavelet")
        expect(wavelet in TRANSFORMS[name].wavelets, f"{name} has no wavelet {wavelet}")
        return cls(name, wavelet, cursor.uint(3))
