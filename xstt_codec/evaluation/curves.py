"""Rate-distortion curves, and Bjøntegaard's mean difference between two of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from xstt_codec.errors import XSTTError


@dataclass(frozen=True)
class Curve:
    """Two or more codings of one frame, in any order: their bits per pixel and PSNRs in dB."""

    bpp: Sequence[float]
    psnr: Sequence[float]

    def __post_init__(self) -> None:
        if not 2 <= len(set(self.bpp)) == len(self.bpp) == len(self.psnr):
            raise XSTTError("a curve needs two or more different rates, and one PSNR for each")
        if not (np.isfinite([self.bpp, self.psnr]).all() and min(self.bpp) > 0):
            raise XSTTError("a curve needs finite PSNRs, and finite rates above 0")


def bd_psnr(anchor: Curve, test: Curve) -> float:
    """By how many dB `test` lies above `anchor`, on average over the log rates that both cover.

    Points are joined by piecewise cubics (PCHIP), which do not overshoot as one cubic can.
    """
    low, high = max(min(anchor.bpp), min(test.bpp)), min(max(anchor.bpp), max(test.bpp))
    if low >= high:
        raise XSTTError("the curves have no range of rates in common")
    start, end = np.log([low, high])
    below, above = (psnr_by_log_rate(curve).integrate(start, end) for curve in (anchor, test))
    return float((above - below) / (end - start))


def psnr_by_log_rate(curve: Curve) -> PchipInterpolator:
    order = np.argsort(curve.bpp)
    return PchipInterpolator(np.log(curve.bpp)[order], np.array(curve.psnr)[order])
