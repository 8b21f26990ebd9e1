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
        edges, (rows, columns) = loops.Edges.of(planes, eps), planes.plane_shape(self.site)
        loops.find_activity(edges, rows, columns, self.taps, self.windows)
        return edges.activity[:, :rows, :columns]

    @property
    def windows(self) -> Array:
        """In a cross, a pair's window leaves out the two neighbours along the pair's direction."""
        return 1 - np.eye(2, dtype=np.int64) * (self.step.stencil == CROSS)


Placed = tuple[PlacedStep, ...]


def _run(placed: Placed, planes: Planes, sign: int, eps: float, guide: Planes) -> None:
    """Integer planes get the rounded steps, and float planes the real-valued ones."""
    if placed:
        steps, edges = table_of(placed, sign), loops.Edges.of(guide, eps)
        loops.run_steps(planes.data, planes.height, planes.width, steps, 0, len(placed), edges)


@cache
def table_of(placed: Placed, sign: int) -> loops.Steps:
    """The steps in their order for a direction."""
    ordered = placed[::sign]
    return loops.Steps(
        np.array([it.site for it in ordered], np.int64),
        np.array([it.taps for it in ordered], np.int64).reshape(-1, 4, 3),
        np.array([sign * 2.0 * it.step.coefficient for it in ordered]),
        np.array([it.step.edge_aware for it in ordered], np.int64),
        np.array([it.windows for it in ordered], np.int64).reshape(-1, 2, 2),
    )


@cache
def _place(transform: str, wavelet: str, red: int) -> Placed:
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
    def steps(self) -> Placed:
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


NO_LIFTING = Lifting("none", "5/3")
