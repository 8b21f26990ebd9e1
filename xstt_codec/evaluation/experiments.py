"""Measuring one frame: lossless rates, Dg energies and rate-distortion curves."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from xstt_codec import encode
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.evaluation import direct, paths
from xstt_codec.evaluation.curves import Curve
from xstt_codec.evaluation.development import psnr, render
from xstt_codec.evaluation.rates import RATES, TOLERANCE, at_rates
from xstt_codec.evaluation.scene import Scene
from xstt_codec.evaluation.weights import decode_ideally
from xstt_codec.frames import Picture
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Advance, Progress, reporting
from xstt_codec.tiles.lossy import transformed
from xstt_codec.transforms import NAMES

Result = TypeVar("Result")
Points = list[tuple[float, float]]
Setup = tuple[str, str]  # A variant and a transform.

# The paper's columns in its order, and then the transforms that it leaves out.
_PAPER = ("msst", "camra", "wsst", "stt", "wwsst", "xstt1", "xstt2", "exstt1", "exstt2")
TRANSFORMS = (*_PAPER, *(name for name in NAMES if name not in _PAPER))
DG_WAVELETS = ("5/3", "9/7")
_ANCHOR = "msst"
# About log2 of the rmse at the first rate: of a mosaic whose lossless rate that is, and of RGB.
_MOSAIC_LEVEL, _PICTURE_LEVEL = -1.8, 8


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """What `measure` found for one frame.

    Attributes
    ----------
    shape
        Of the part that was measured.
    assumed
        Those of "black_level", "white_level" and "white_balance" that the metadata lacks.
    lossless_bpp
        By transform. "direct" is JPEG 2000 of the developed picture, and "auto" is `encode` with
        its defaults.
    dg_change
        `[wavelet][transform]`: how edge-aware steps change the mean square of Dg, in percent.
    curves
        `[variant][transform]`: PSNR after development, near 5, 4, 3 and 2 bpp. The variants
        "unscaled" (with "direct") and "scaled" have the paper's edge weights. Only edge-aware
        transforms have "ideal" (unscaled, decoded with the encoder's weights) and "stabilised"
        (scaled, with the weights of `encode`).
    left_out
        Why `curves` is empty although it was asked for, or None.
    """

    shape: tuple[int, ...]
    assumed: tuple[str, ...]
    lossless_bpp: dict[str, float]
    dg_change: dict[str, dict[str, float]]
    curves: dict[str, dict[str, Curve]]
    left_out: str | None


def measure(
    frame: Picture,
    *,
    crop: int | None = 512,
    lossy: bool = True,
    transforms: str | Iterable[str] | None = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Measurements:
    """Run the paper's experiments on a Bayer frame.

    Parameters
    ----------
    frame
        Any frame that has a pattern, such as `raw.RawFrame(mosaic, pattern)`.
    crop
        Measure a square of this side from the middle, or with None the whole visible area.
    lossy
        Whether to trace the rate-distortion curves, which take well over a hundred codings.
    transforms
        Some of `transforms.NAMES`. The default is all. Their figures do not depend on the choice.
        "direct", "auto" and the curve of unscaled "msst", the anchor, are always measured.
    threads
        The default is all cores. Results do not depend on it.
    progress
        True shows a bar. A function is called with the steps that are done, and the number of all.
    """
    chosen, scene = chosen_transforms(transforms), Scene.of(frame, crop)
    setups = _setups(chosen) if lossy else []
    # The least rate of all decides where the curves start, and whether there are any.
    coded = ("direct", *(TRANSFORMS if lossy else chosen), "auto")
    with reporting(progress, "Measuring") as advance:
        runner = _Runner(threads, advance, len(coded) + len(setups))
        picture = render(scene, scene.mosaic)
        rates = runner.run([partial(_lossless_bpp, scene, picture, name) for name in coded])
        lossless, least = dict(zip(coded, rates, strict=True)), min(rates[1:-1])
        curves, left_out = _curves(scene, picture, least, setups, runner) if lossy else ({}, None)
    return Measurements(
        shape=scene.mosaic.shape,
        assumed=scene.assumed,
        lossless_bpp={name: lossless[name] for name in ("direct", *chosen, "auto")},
        dg_change={wavelet: _dg_changes(scene, wavelet, chosen) for wavelet in DG_WAVELETS},
        curves=curves,
        left_out=left_out,
    )


def chosen_transforms(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """In the paper's order."""
    if given is None:
        return TRANSFORMS
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    if not (wanted := {one_of("transform", name, NAMES) for name in names}):
        raise XSTTError(f"no transform is chosen: name some of {', '.join(NAMES)}")
    return tuple(name for name in TRANSFORMS if name in wanted)


def common_choice(results: Mapping[str, Measurements]) -> set[str]:
    """The transforms that all were measured with. Means over unlike frames would mislead."""
    first, *others = ({*it.lossless_bpp} & {*TRANSFORMS} for it in results.values())
    if any(other != first for other in others):
        raise XSTTError("the frames were measured with different transforms: take them apart")
    return first


def _setups(chosen: Sequence[str]) -> list[Setup]:
    return [
        *(("unscaled", name) for name in dict.fromkeys(("direct", _ANCHOR, *chosen))),
        *(("scaled", name) for name in chosen),
        *(("stabilised", name) for name in paths.BASES if name in chosen),
    ]


class _Runner:
    """Runs steps on threads, and counts them."""

    def __init__(self, threads: int | None, progress: Advance, total: int) -> None:
        self._threads = Options.parse(threads=threads).threads
        self._progress, self._done, self._total = progress, 0, total

    def run(self, steps: Sequence[Callable[[], Result]]) -> list[Result]:
        results = []
        for result in ordered_map(lambda step: step(), steps, self._threads):
            results.append(result)
            self.advance(1)
        return results

    def advance(self, steps: int) -> None:
        self._done += steps
        self._progress(self._done, self._total)


def _lossless_bpp(scene: Scene, picture: Array, name: str) -> float:
    if name in TRANSFORMS:
        return paths.lossless_bpp(scene, name)
    coded = direct.encode(picture) if name == "direct" else encode(scene.mosaic, threads=1)
    return 8 * len(coded) / scene.mosaic.size


def _dg_changes(scene: Scene, wavelet: str, chosen: Sequence[str]) -> dict[str, float]:
    plane = partial(paths.green_difference, scene, wavelet=wavelet)
    return {
        name: paths.energy_change(plane(base), plane(name))
        for name, base in paths.BASES.items()
        if name in chosen
    }


def _curves(
    scene: Scene, picture: Array, lossless_bpp: float, setups: Sequence[Setup], runner: _Runner
) -> tuple[dict[str, dict[str, Curve]], str | None]:
    """All the curves, or the reason why the frame has none."""
    if lossless_bpp <= RATES[0] + TOLERANCE:
        runner.advance(len(setups))
        return {}, f"it is lossless at {lossless_bpp:.2f} bpp, and the curves run to {RATES[0]}"
    level = _MOSAIC_LEVEL + lossless_bpp - RATES[0]
    traced = runner.run([partial(_trace, scene, picture, level, *setup) for setup in setups])
    curves: dict[str, dict[str, Curve]] = {}
    for (_, name), variants in zip(setups, traced, strict=True):
        for variant, points in variants.items():
            bpp, psnrs = zip(*points, strict=True)
            if math.inf in psnrs or math.dist(bpp, RATES) > 3 * TOLERANCE:
                return {}, f"{name} gives no curve from {RATES[-1]} to {RATES[0]} bpp"
            curves.setdefault(variant, {})[name] = Curve(bpp, psnrs)
    return curves, None


def _trace(
    scene: Scene, picture: Array, level: float, variant: str, name: str
) -> dict[str, Points]:
    """The points of one variant, and of "ideal" too where that decodes the same bytes."""
    if name == "direct":
        codings = at_rates(partial(direct.encode, picture), scene.mosaic.size, _PICTURE_LEVEL)
        return {variant: [(bpp, psnr(picture, direct.decode(body))) for bpp, body in codings]}
    transform = paths.lossy_transform(scene, name)

    def code(rmse: float) -> bytes:
        used = transformed.stabilised(transform, rmse) if variant == "stabilised" else transform
        return transformed.encode(
            scene.mosaic, used, paths.CODER, rmse, scaled=variant != "unscaled"
        )

    decoders = {variant: partial(paths.decode, scene)}
    if variant == "unscaled" and name in paths.BASES:
        decoders["ideal"] = partial(decode_ideally, scene, transform)
    coded = list(at_rates(code, scene.mosaic.size, level))
    return {
        each: [(bpp, psnr(picture, render(scene, decode(body)))) for bpp, body in coded]
        for each, decode in decoders.items()
    }
