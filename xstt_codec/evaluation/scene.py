"""The part of a frame that is measured, with the levels that it takes to develop it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.frames import Picture
from xstt_codec.options import whole_number
from xstt_codec.raw.formats.dng.tags import settings
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.clips import as_mosaic
from xstt_codec.support.arrays import Array, as_samples, check_counts
from xstt_codec.support.bayer import PATTERNS, pattern_of

SMALLEST_SIDE = 64
# A transform adds two bits, and OpenJPEG is exact up to 23.
_MAX_BITS = 20
_LEVELS = ("black_level", "white_level", "white_balance")


@dataclass(frozen=True, eq=False)
class Scene:
    """An int32 Bayer mosaic of even size. `black` and `gains` are grids that repeat over it.

    `gains` take counts above black to balanced light, in which 1 is white. `assumed` names the
    metadata that the frame lacked.
    """

    mosaic: Array
    pattern: str
    black: Array
    gains: Array
    assumed: tuple[str, ...]

    @property
    def red(self) -> int:
        return PATTERNS.index(self.pattern)

    @classmethod
    def of(cls, picture: Picture, crop: int | None = None) -> Self:
        """The middle `crop` x `crop` pixels of the visible area, or all of it."""
        frame = as_mosaic(picture)
        known = settings(frame)
        check_counts(frame.dtype, "an experiment")
        pattern, mosaic = _bayer_pattern(known), _checked(as_samples(frame.mosaic))
        area = known.get("visible_area", {})
        visible, window = _window(mosaic.shape, area, None), _window(mosaic.shape, area, crop)
        black, white = _black_and_white(known, mosaic)
        # Balance by the whole picture, so that a crop keeps its colours.
        balance = _balance(known, pattern, mosaic[visible], float(black.mean()))
        return cls(
            mosaic[window].astype(np.int32, order="C"),
            pattern,
            cfa.seen_from(black, window[0].start, window[1].start),
            balance / (white - black.mean()),
            tuple(key for key in _LEVELS if key not in known),
        )


def _bayer_pattern(known: Mapping[str, Any]) -> str:
    if "cfa" not in known:
        raise XSTTError(
            f"the frame records no pattern: give one of {', '.join(PATTERNS)}, "
            "as with --pattern or raw.RawFrame(mosaic, pattern)"
        )
    if (pattern := pattern_of(known["cfa"])) is None:
        raise XSTTError(f"the experiments need a Bayer sensor, not {'/'.join(known['cfa'])}")
    return pattern


def _checked(mosaic: Array) -> Array:
    if mosaic.ndim != 2 or mosaic.size == 0:
        raise XSTTError(f"the experiments take one frame, not shape {mosaic.shape}")
    if max(-int(mosaic.min()), int(mosaic.max())) >= 2**_MAX_BITS:
        raise XSTTError(f"the experiments take values of at most {_MAX_BITS} bits")
    return mosaic


def _window(shape: tuple[int, ...], area: Mapping[str, int], crop: int | None) -> tuple[slice, ...]:
    """Whole 2x2 cells, so that the pattern stays the same."""
    longest = max(shape) if crop is None else whole_number("crop", crop, SMALLEST_SIDE)
    window = []
    for length, origin, extent in zip(shape, ("top", "left"), ("height", "width"), strict=True):
        start = area.get(origin, 0)
        first, end = -(-start // 2), min(start + area.get(extent, length), length) // 2
        cells = min(end - first, longest // 2)
        if 2 * cells < SMALLEST_SIDE:
            raise XSTTError(f"the experiments need {SMALLEST_SIDE} visible pixels each way")
        first += (end - first - cells) // 2
        window.append(slice(2 * first, 2 * (first + cells)))
    return tuple(window)


def _black_and_white(known: Mapping[str, Any], mosaic: Array) -> tuple[Array, float]:
    """The defaults are those of a DNG export: zero, and the top of the bit depth in use."""
    black, white = np.zeros((1, 1)), 2.0 ** max(int(mosaic.max()).bit_length(), 8) - 1
    if "black_level" in known:
        black = np.atleast_2d(
            _numbers(known, "black_level", "a number or a grid", lambda grid: grid.ndim <= 2)
        )
    if "white_level" in known:
        white = _numbers(known, "white_level", "a number", lambda one: one.size == 1).item()
    if white <= black.max():
        raise XSTTError(f"the white level, {white:g}, is not above the black, {black.max():g}")
    return black.reshape(2, 2) if black.shape == (1, 4) else black, white


def _balance(known: Mapping[str, Any], pattern: str, mosaic: Array, black: float) -> Array:
    """The gain of each site. Without the camera's, take the scene to be grey on average."""
    if "white_balance" in known:
        channels = known["channels"]
        given = _numbers(
            known,
            "white_balance",
            f"a positive gain for each of {channels}",
            lambda gains: gains.shape == (len(channels),) and gains.min() > 0,
        )
        gains = dict(zip(channels, given, strict=True))
    else:
        means = np.array([mosaic[site // 2 :: 2, site % 2 :: 2].mean() for site in range(4)])
        light, letters = np.maximum(means - black, 1), np.array(list(pattern))
        gains = {letter: 1 / light[letters == letter].mean() for letter in "RGB"}
    return np.reshape([gains[letter] / gains["G"] for letter in pattern], (2, 2))


def _numbers(
    known: Mapping[str, Any], key: str, expected: str, fits: Callable[[Array], bool]
) -> Array:
    try:
        numbers = np.array(known[key], float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not (numbers.size and np.isfinite(numbers).all() and fits(numbers)):
        raise XSTTError(f"the metadata's {key} must be {expected}, not {known[key]!r}")
    return numbers
