"""Meeting `rmse`: coding a tile at a chosen error, in the way that suits its coder."""

import math
from dataclasses import replace
from typing import ClassVar, Protocol

import numpy as np

from xstt_codec import coders
from xstt_codec.options import Options
from xstt_codec.stream.fields import sints
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.kinds import Kind, decode_tile, encode_exactly
from xstt_codec.tiles.lossy import rounded, transformed
from xstt_codec.tiles.lossy.masks import Mask
from xstt_codec.tiles.lossy.means import MOST_DRIFT, SiteShifts, long_period
from xstt_codec.transforms import estimate

# Errors are handled as levels: log2 of the rmse.
LEVELS = np.arange(-4, 35, 0.125)
_HEADER_BYTES = 170
# `rmse` aims at the request, and settles for anything in this band around it.
_LOWEST, _HIGHEST = 0.93, 1.05
_ATTEMPTS = 6
# Looking for a drifted mean takes a decoding. `bpp` does so where one is likely: beyond this error,
# or below this many bits per pixel.
_COARSE_RMSE, _FEW_BITS = 16, 0.5
_STRIP, _STRIPS_PER_PICK = 256, 12


class Approximator(Protocol):
    FULL: ClassVar[float]  # The share of a budget from which another coding is not worth its time.

    def code(self, rmse: float) -> bytes:
        """The tile, kind included, aiming at this error."""

    def guess_bpp(self) -> Array:
        """Roughly what the tile takes at each of the `LEVELS`."""

    def probe(self, rmse: float) -> float | None:
        """The real size of a small sample over its guessed size, if that is worth finding out."""


def approximator_for(tile: Array, options: Options) -> Approximator:
    return (_Transformer if coders.traits(options.coder).search else _Rounder)(tile, options)


def guess_sizes(approximator: Approximator, tile: Array) -> Array:
    """The tile's bytes at each of the `LEVELS`, roughly."""
    return _HEADER_BYTES + tile.size / 8 * approximator.guess_bpp()


class _Transformer:
    """The real-valued transform, and JPEG 2000's quantiser."""

    FULL: ClassVar[float] = 0.99

    def __init__(self, tile: Array, options: Options) -> None:
        self._tile, self._options = tile, options
        planes = transformed.real_planes(tile, int(tile[0, 0]))
        self._transform, self._gains = transformed.choose_transform(planes, options)
        self._patches = estimate.sample(planes, 24)

    def code(self, rmse: float) -> bytes:
        tile, options = self._tile, self._options
        transform = transformed.stabilised(self._transform, rmse)
        body = transformed.encode(tile, transform, options.coder, rmse, gains=self._gains)
        suspect = options.rmse or rmse > _COARSE_RMSE or 8 * len(body) < _FEW_BITS * tile.size
        shifts = transformed.find_shifts(tile, body) if suspect and rmse > MOST_DRIFT else []
        return Kind.SHIFTED.tag(sints(*shifts), body) if shifts else Kind.LOSSY.tag(body)

    def guess_bpp(self) -> Array:
        patches = self._patches.copy()
        transformed.analyse(patches, transformed.stabilised(self._transform, 4), self._gains)
        deviations, shares = estimate.deviations(patches)
        # A real coder falls short of the theory by about a quarter of a bit.
        return _bits_above(deviations, shares, waste=0.25, sharpness=3)

    def probe(self, rmse: float) -> None:
        return None


class _Rounder:
    """Trellis-coded rounding, and an exact coder."""

    FULL: ClassVar[float] = 0.975

    def __init__(self, tile: Array, options: Options) -> None:
        self._tile, self._options = tile, options

    def code(self, rmse: float) -> bytes:
        return Kind.ROUNDED.tag(rounded.encode(self._tile, rmse, self._options))

    def guess_bpp(self) -> Array:
        deviations = rounded.deviations(self._tile)
        shares = np.full(len(deviations), 1 / len(deviations))
        return _bits_above(deviations, shares, waste=0.15, sharpness=1.3)

    def probe(self, rmse: float) -> float | None:
        """The sample is made of strips from all across the tile, and is coded with little effort.

        Beside a coding with effort "max", even the whole of a small or narrow tile is cheap.
        """
        strips = self._tile.shape[1] // _STRIP
        if self._tile.size >= 2**19 and strips >= 4:
            count = max(1, round(strips / _STRIPS_PER_PICK))
            picks = (2 * np.arange(count) + 1) * strips // (2 * count)
            sample = np.hstack([self._tile[:, _STRIP * at : _STRIP * (at + 1)] for at in picks])
        elif self._options.effort == "max":
            sample = self._tile
        else:
            return None
        guesses = guess_sizes(_Rounder(sample, self._options), sample)
        guess = float(np.interp(math.log2(rmse), LEVELS, guesses))
        return rounded.payload_size(sample, rmse, self._options.coder) / guess


def _bits_above(deviations: Array, shares: Array, waste: float, sharpness: float) -> Array:
    """Each share of the signal takes bits as far as its deviation exceeds the error."""
    own = np.log2(np.maximum(deviations, 2.0 ** LEVELS[0])) + waste
    spacing, last = LEVELS[1] - LEVELS[0], len(LEVELS) - 1
    places = np.ceil((own - LEVELS[0]) / spacing).astype(int).clip(0, last)
    bits = np.logaddexp2(0, sharpness * spacing * np.arange(last, -last - 1, -1)) / sharpness
    return np.convolve(bits, np.bincount(places, shares, len(LEVELS)), "valid")


def encode_within(tile: Array, options: Options, mask: Mask | None = None) -> bytes | None:
    """The smallest coding found whose measured error honours `options.rmse`, if any does."""
    assert options.rmse is not None
    wanted = min(options.rmse, float(tile.max()) - float(tile.min()))
    if not wanted:
        return encode_exactly(tile, options)
    # The effort changes the size, but not the error.
    approximator = approximator_for(tile, replace(options, effort=None))
    decoded = np.empty_like(tile)
    pixels = min(_pixels_in_use(tile), tile.size - int(mask.holes.sum()) if mask else tile.size)
    passed: dict[float, tuple[bytes, bytes]] = {}
    period = long_period(options, tile)
    # Rounding to whole counts hides small errors, so a coarser aim still meets a tiny request.
    aim = max(wanted, 0.2)
    for _ in range(_ATTEMPTS):
        body = approximator.code(aim)
        decode_tile(body, decoded)
        # Faint colours show in the error, where detail does not hide them.
        seen = period or long_period(options, decoded - tile.astype(float))
        prefix = keep_means(tile, decoded, seen) if seen else b""
        if mask:
            mask.apply(decoded)
            np.copyto(decoded, tile, where=mask.holes)
        error = math.sqrt(np.square(decoded - tile.astype(np.float64)).sum() / pixels) / wanted
        if error <= _HIGHEST:
            passed[aim] = prefix, body
            if error >= _LOWEST or len(passed) == 3:
                break
        aim /= min(max(error, 0.5), 4) ** (0.3 if aim < 0.4 else 1)
    if not passed:
        return None
    aim = min(passed, key=lambda each: len(passed[each][1]))
    prefix, body = passed[aim]
    return prefix + (approximator_for(tile, options).code(aim) if options.effort else body)


def keep_means(tile: Array, decoded: Array, period: int) -> bytes:
    """Shift the sites of `decoded` that have drifted, and return the fields that say so."""
    if not (shifts := SiteShifts.fit(tile, decoded, period)):
        return b""
    shifts.apply(decoded)
    return Kind.PERIODIC.tag(shifts.pack())


def _pixels_in_use(tile: Array) -> int:
    """Leave out constant rows and columns, such as padding, which would dilute the error."""
    rows = int((tile != tile[:, :1]).any(axis=1).sum()) or tile.shape[0]
    columns = int((tile != tile[:1]).any(axis=0).sum()) or tile.shape[1]
    return rows * columns
