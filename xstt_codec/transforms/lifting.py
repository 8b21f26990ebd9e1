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


@dataclass(frozen=True)
class PlacedStep:
    """A step for one Bayer pattern: the plane that it changes and the taps that it reads."""

    step: Step
    site: int
    taps: Array

    def apply(self, planes: Planes, sign: int, eps: float, guide: Planes) -> None:
        """Integer planes get the rounded step, and float planes the real-valued one.

        Edge weights come from `guide`, which in the codec is `planes` itself.
        """
        whole = planes.data.dtype.kind == "i"
        rows, columns = planes.plane_shape(self.site)
        gain = sign * 2.0 * self.step.coefficient
        if self.step.edge_aware:
            activity = self.activity(guide, eps)
            loops.lift_along_edges(planes.data, self.site, self.taps, activity, gain, whole)
        elif whole:
            shift, sign = (2, -sign) if self.step.predicts else (3, sign)
            loops.lift_integer(planes.data, self.site, rows, columns, self.taps, shift, sign)
        else:
            loops.lift_real(planes.data, self.site, rows, columns, self.taps, gain)
        planes.mirror(self.site)

    def activity(self, planes: Planes, eps: float) -> Array:
        """How much each of the two pairs differs around every pixel of the site."""
        rows, columns = planes.plane_shape(self.site)
        dtype = planes.data.dtype
        activity, recent = np.empty((2, rows, columns), dtype), np.empty((3, columns + 2), dtype)
        # In a cross, a pair's window leaves out the two neighbours along the pair's direction.
        windows = 1 - np.eye(2) * (self.step.stencil == CROSS)
        for pair, window, out in zip(self.taps.reshape(2, 2, 3), windows, activity, strict=True):
            loops.pair_activity(planes.data, pair, window, eps, dtype.kind == "f", recent, out)
        return activity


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
        self._prepare(planes)
        for step in self.steps:
            step.apply(planes, 1, self.eps, planes)

    def inverse(self, planes: Planes) -> None:
        self._prepare(planes)
        for step in reversed(self.steps):
            step.apply(planes, -1, self.eps, planes)

    def _prepare(self, planes: Planes) -> None:
        if self.steps:
            planes.mirror_all()

    def pack(self) -> bytes:
        return uints(
            list(TRANSFORMS).index(self.name), list(WAVELETS).index(self.wavelet), self.red
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        name = cursor.choice(list(TRANSFORMS), "transform")
        wavelet = cursor.choice(list(WAVELETS), "wavelet")
        expect(wavelet in TRANSFORMS[name].wavelets, f"{name} has no wavelet {wavelet}")
        return cls(name, wavelet, cursor.uint(3))
