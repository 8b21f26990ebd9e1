"""The `fitted` transform: predict steps whose weights are fitted to the tile and stored in it.

G1 stays. G2, R and B are each predicted from the sites before them.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Self

import numpy as np

from xstt_codec.kernels import fitting
from xstt_codec.kernels.planes import Planes
from xstt_codec.kernels.taps import taps_near
from xstt_codec.stream.fields import Cursor, sints, uints
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import CODING_ORDER
from xstt_codec.transforms import loops

_REACH = 10


@cache
def _steps(red: int) -> dict[int, Array]:
    """The taps that predict each plane, in the order of decoding."""
    order = [site ^ red for site in CODING_ORDER]
    return {order[at]: np.array(taps_near(order[at], order[:at], _REACH)) for at in (1, 2, 3)}


@dataclass(frozen=True)
class Fitted:
    """`weights` has an entry for each plane that is predicted. The others stay as they are."""

    red: int
    weights: dict[int, Array]
    name: ClassVar[str] = "fitted"
    wavelet: ClassVar[None] = None

    @classmethod
    def fit(cls, planes: Planes, red: int) -> Self:
        rows, columns = planes.plane_shape(0)
        positions = fitting.scatter(rows, columns, min(4096, max(512, rows * columns // 16)))
        if not len(positions):
            return cls(red, {})
        planes.mirror()
        weights = {}
        for site, taps in _steps(red).items():
            # The coder's wavelet removes low frequencies anyway, so fit to what it leaves.
            around = fitting.offsets_of(np.vstack([taps, (site, 0, 0)])[:, None], planes.data.shape)
            samples = fitting.gather(planes.data, around, positions)
            for back in (1, planes.data.shape[2]):
                samples -= fitting.gather(planes.data, around - back, positions) / 2
            activity = np.abs(samples).mean(axis=0)
            weights[site] = fitting.fit_robustly(samples, activity, loops.FITTED_SHIFT, distrust=2)[
                1:
            ]
        return cls(red, weights)

    def forward(self, planes: Planes) -> None:
        planes.mirror()
        for site in reversed(self.weights):
            self._lift(planes, site, -1)

    def inverse(self, planes: Planes) -> None:
        planes.mirror()
        for site in self.weights:
            self._lift(planes, site, 1)
            planes.mirror(site)

    def _lift(self, planes: Planes, site: int, sign: int) -> None:
        weights = np.array([1 << loops.FITTED_SHIFT - 1, *self.weights[site]], np.int32)
        total = np.empty(planes.plane_shape(site)[1], np.int32)
        loops.lift_weighted(planes.data, site, _steps(self.red)[site], weights, sign, total)

    def pack(self) -> bytes:
        return uints(self.red) + b"".join(
            uints(site in self.weights) + sints(*map(int, self.weights.get(site, ())))
            for site in _steps(self.red)
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        red = cursor.uint(3)
        weights = {
            site: cursor.sints(len(taps), fitting.MAX_WEIGHT)
            for site, taps in _steps(red).items()
            if cursor.uint(1)
        }
        return cls(red, weights)
