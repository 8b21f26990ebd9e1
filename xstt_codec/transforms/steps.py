"""Every transform as a table of lifting steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from xstt_codec.errors import XSTTError
from xstt_codec.support.bayer import G1, G2, B, R

# A stencil is two pairs of neighbours, as (down, right) offsets in the mosaic.
Stencil = tuple[tuple[int, int], ...]
H: Stencil = ((0, -1), (0, 1)) * 2
V: Stencil = ((-1, 0), (1, 0)) * 2
CROSS: Stencil = H[:2] + V[:2]
DIAG: Stencil = ((-1, -1), (1, 1), (-1, 1), (1, -1))


@dataclass(frozen=True)
class Wavelet:
    """The predict and update coefficient of each round of lifting."""

    rounds: tuple[tuple[float, float], ...]
    within_cell: bool = False


HAAR = Wavelet(((-1 / 2, 1 / 4),), within_cell=True)
LEGALL = Wavelet(((-1 / 2, 1 / 4),))
CDF = Wavelet(((-1.58613434205992, -0.05298011857295), (0.882911075530940, 0.443506852043967)))
WAVELETS = {"haar": HAAR, "5/3": LEGALL, "9/7": CDF}


@dataclass(frozen=True)
class Step:
    """Add `2 * coefficient` times the mean of the stencil's neighbours to every pixel of a site."""

    site: int
    stencil: Stencil
    coefficient: float
    predicts: bool
    within_cell: bool
    edge_aware: bool = False


Steps = tuple[Step, ...]
Targets = tuple[tuple[int, Stencil], ...]


def lift(wavelet: Wavelet, *, predict: Targets = (), update: Targets = ()) -> Steps:
    """Predict some sites and then update others, once for each round of the wavelet."""
    return tuple(
        Step(site, stencil, coefficient, predicts, wavelet.within_cell)
        for p, u in wavelet.rounds
        for targets, coefficient, predicts in ((predict, p, True), (update, u, False))
        for site, stencil in targets
    )


def pair(wavelet: Wavelet, low: int, high: int, stencil: Stencil) -> Steps:
    """One wavelet between two sites: their mean ends at `low`, their difference at `high`."""
    return lift(wavelet, predict=((high, stencil),), update=((low, stencil),))


def xstt1(wavelet: Wavelet) -> Steps:
    return (
        *lift(wavelet, predict=((R, CROSS), (B, CROSS)), update=((G1, CROSS), (G2, CROSS))),
        *pair(wavelet, G1, G2, DIAG),
    )


def xstt2(wavelet: Wavelet) -> Steps:
    outer = LEGALL if wavelet is CDF else wavelet
    return (
        *lift(outer, predict=((R, CROSS), (B, CROSS))),
        *pair(wavelet, G1, G2, DIAG),
        *lift(outer, update=((G1, CROSS),)),
    )


def wsst(wavelet: Wavelet) -> Steps:
    return (*pair(wavelet, G1, G2, DIAG), *pair(wavelet, B, R, DIAG), *pair(wavelet, B, G1, V))


def wsst_cbcr(wavelet: Wavelet) -> Steps:
    return (
        *pair(wavelet, G1, G2, DIAG),
        *lift(wavelet, predict=((R, H), (B, V)), update=((G1, CROSS),)),
    )


def wsst_cocg2(wavelet: Wavelet, last: Wavelet | None = None) -> Steps:
    return (
        *pair(wavelet, G1, B, V),
        *pair(wavelet, R, G2, V),
        *pair(wavelet, R, G1, H),
        *pair(wavelet, G2, B, H),
        *pair(last or wavelet, G1, G2, DIAG),
    )


@dataclass(frozen=True)
class Transform:
    """A row of the table. `outputs` are the sites where Y, Dg, C1 and C2 end."""

    build: Callable[[Wavelet], Steps]
    outputs: tuple[int, ...] = (G1, G2, B, R)
    wavelets: tuple[str, ...] = tuple(WAVELETS)
    edge_aware: bool = False

    def steps(self, wavelet: str) -> Steps:
        return tuple(
            replace(step, edge_aware=True)
            if self.edge_aware and step.predicts and step.stencil in (CROSS, DIAG)
            else step
            for step in self.build(WAVELETS[wavelet])
        )


# Streams name a transform by its position here: add new ones at the end.
TRANSFORMS = {
    "none": Transform(lambda wavelet: ()),
    "xstt1": Transform(xstt1),
    "xstt2": Transform(xstt2),
    "exstt1": Transform(xstt1, wavelets=("5/3", "9/7"), edge_aware=True),
    "exstt2": Transform(xstt2, wavelets=("5/3", "9/7"), edge_aware=True),
    "stt": Transform(xstt1, wavelets=("5/3",)),
    "wsst": Transform(wsst, (B, G2, R, G1)),
    "wsst-cbcr": Transform(wsst_cbcr),
    "wsst-cocg2": Transform(wsst_cocg2, (R, G2, G1, B)),
    "wwsst": Transform(wsst, (B, G2, R, G1), ("5/3", "9/7"), edge_aware=True),
    "msst": Transform(wsst, (B, G2, R, G1), ("haar",)),
    "camra": Transform(lambda wavelet: wsst_cocg2(wavelet, HAAR), (R, G2, G1, B)),
}


def pick_wavelet(transform: str, wavelet: str | None, default: str) -> str:
    """The wavelet that was asked for, or else `default`, or else the transform's only one."""
    valid = TRANSFORMS[transform].wavelets
    if wavelet is None:
        return default if default in valid else valid[0]
    if wavelet not in valid:
        raise XSTTError(f"{transform} has no wavelet {wavelet!r}: use {' or '.join(valid)}")
    return wavelet
