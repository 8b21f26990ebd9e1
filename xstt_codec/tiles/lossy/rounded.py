"""A rounded tile: each sample moves to a level along a trellis, and the levels are coded exactly.

The decoder then moves each sample towards what its neighbours suggest. It uses integers alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.kernels.intrinsics import f32, i32, u16, u32
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import by_site, even_size, pad_to_even
from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, expect, fold, numbers, sints, uints, unfold
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.exact.pipeline import checksum
from xstt_codec.tiles.lossy import smoothing
from xstt_codec.tiles.lossy.means import settle
from xstt_codec.tiles.lossy.smoothing import BORDER, STEP_BITS, Scale
from xstt_codec.tiles.lossy.trellis import FRACTION_BITS, follow_trellis

_STEP_PER_RMSE = 2.0
_FINEST_STEP, _MOST_LEVELS = 0.4, 65000
_MOST_STEP = 2**40
_PIXELS_FOR_MEANS = 2**15


@dataclass(frozen=True)
class Recipe:
    """All that a decoder needs besides the coder's bytes."""

    low: int
    scale: Scale
    weights: Array
    checksum: bytes
    coder: str

    def pack(self) -> bytes:
        return (
            sints(self.low)
            + uints(self.scale.span, self.scale.step)
            + sints(*self.scale.origins.tolist())
            + numbers(fold(self.weights.reshape(-1).astype(np.int64)))
            + self.checksum
            + uints(coders.number_of(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        low, span, step = cursor.sint(), cursor.uint(2**32 - 1), cursor.uint(_MOST_STEP)
        scale = Scale(span, step, cursor.sints(4, 2**46))
        weights = unfold(cursor.shorts(4 * smoothing.WEIGHTS)).reshape(4, -1)
        levels_checksum, coder = bytes(cursor.take(4)), coders.read_module(cursor)
        expect(coder == "rans", "a rounded tile has a coder that knows no trellis")
        return cls(low, scale, weights, levels_checksum, coder)


def encode(tile: Array, rmse: float, options: Options) -> bytes:
    """Code a tile once, aiming at `rmse`."""
    levels, recipe = _rounded(tile, rmse, options.coder)
    coder = coders.mosaic_coder(options.coder)
    return recipe.pack() + coder.encode(levels, options.effort, trellis=True)


def payload_size(tile: Array, rmse: float, coder: str) -> int:
    """The bytes of the levels alone, which spares fitting the way back from them."""
    samples, _, scale = _samples_and_scale(tile, rmse)
    levels = _within_border(_find_levels(samples, scale), samples)
    return len(coders.mosaic_coder(coder).encode(levels, None, trellis=True))


def _rounded(tile: Array, rmse: float, coder: str) -> tuple[Array, Recipe]:
    samples, low, scale = _samples_and_scale(tile, rmse)
    padded = _find_levels(samples, scale)
    smoothing.fill_border(padded, samples.shape[1])
    weights = smoothing.fit(padded, samples, scale)
    scale = _keeping_means(samples, tile.shape, padded, weights, scale)
    levels = _within_border(padded, samples)
    return levels, Recipe(low, scale, weights, checksum(levels), coder)


def _samples_and_scale(tile: Array, rmse: float) -> tuple[Array, int, Scale]:
    """The tile at an even size and less its lowest value, that value, and the levels to use."""
    low, high = int(tile.min()), int(tile.max())
    samples = np.empty(tile.shape, np.uint32 if tile.itemsize > 2 else np.uint16)
    np.subtract(tile, tile.dtype.type(low), out=samples, dtype=samples.dtype.type, casting="unsafe")
    samples = np.ascontiguousarray(pad_to_even(samples))
    return samples, low, _scale_for(samples, high - low, rmse)


def _find_levels(samples: Array, scale: Scale) -> Array:
    padded = smoothing.new_padded(samples.shape)
    fractions = np.empty(padded.shape, np.uint8)
    _round_down(samples, scale, padded, fractions)
    follow_trellis(padded[BORDER:-BORDER], fractions[BORDER:-BORDER])
    return padded


def _within_border(padded: Array, samples: Array) -> Array:
    return padded[BORDER:-BORDER, BORDER : BORDER + samples.shape[1]].copy()


def decode(cursor: Cursor, out: Array) -> None:
    recipe, limits = Recipe.read(cursor), np.iinfo(out.dtype)
    fits = limits.min <= recipe.low <= limits.max - recipe.scale.span
    expect(fits, "a tile has an impossible range")
    height, width = even_size(out.shape)
    levels = np.empty((height, width), np.uint16)
    coders.mosaic_coder(recipe.coder).decode(cursor, levels)
    expect(checksum(levels) == recipe.checksum, "the decoded pixels fail their checksum")
    padded = smoothing.new_padded(levels.shape)
    padded[BORDER:-BORDER, BORDER : BORDER + width] = levels
    smoothing.fill_border(padded, width)
    samples = smoothing.restore(padded, width, recipe.weights, recipe.scale)
    offset = np.int64(recipe.low).astype(out.dtype)
    np.add(
        samples[: len(out), : out.shape[1]], offset, out=out, dtype=out.dtype.type, casting="unsafe"
    )


def deviations(tile: Array) -> Array:
    """What prediction leaves, roughly: the finest diagonal detail in short runs of each plane."""
    rows = np.linspace(0, max(0, len(tile) - 4), 24).astype(int)[:, None] + [0, 1]
    upper, lower = (tile[np.minimum(rows + down, len(tile) - 1)] for down in (0, 2))
    change = np.subtract(lower, upper, dtype=np.float32).reshape(48, -1)
    if tile.shape[1] < 34:
        change = np.resize(change, (48, 34))
    end = (change.shape[1] - 2) // 32 * 32
    detail = np.abs(change[:, 2 : 2 + end] - change[:, :end])
    # As pairs of columns, the two planes of a row are summed at once.
    runs = np.einsum("rp->r", detail.view(np.complex64).reshape(-1, 16)).view(np.float32)
    return np.asarray(0.6 / 16 * runs)


def _keeping_means(
    samples: Array, shape: tuple[int, ...], padded: Array, weights: Array, scale: Scale
) -> Scale:
    """Move the origins to make up for what rounding and clamping do to the mean of each site."""
    enough = max(_PIXELS_FOR_MEANS, (6 * scale.step >> STEP_BITS) ** 2)

    def shifted(shifts: Array) -> Scale:
        origins = scale.origins + np.rint(shifts.clip(-(2**36), 2**36) * 2**STEP_BITS)
        return scale._replace(origins=origins.astype(np.int64))

    def drift_with(shifts: Array) -> Array:
        return smoothing.drift(padded, samples, shape, weights, shifted(shifts), enough)

    return shifted(settle(drift_with, tolerance=0.6))


def _scale_for(samples: Array, span: int, rmse: float) -> Scale:
    """Each site's median lies on a level that the trellis can keep to, so flat sites are free."""
    step = min(max(_STEP_PER_RMSE * rmse, _FINEST_STEP, span / _MOST_LEVELS), 2**32)
    step = math.ceil(step * 2**STEP_BITS)
    some = by_site(samples)[..., :: len(samples) // 32 + 1, :: samples.shape[1] // 32 + 1]
    ordered = np.sort(some.reshape(4, -1)).astype(np.int64)
    medians = ordered[:, ordered.shape[1] // 2] << STEP_BITS
    return Scale(span, step, medians % (4 * step) - 8 * step)


@kernel
def _round_down(samples: Array, scale: Scale, levels: Array, fractions: Array) -> None:
    """Saturated areas go up to a level that the trellis can keep to, so they come back exactly.

    Fractions round at a different point in each row. Otherwise all pixels of one value would change
    their way at the same step, and the size would jump past what `bpp` asks for.
    """
    factor, cycle = f32(2 ** (STEP_BITS + FRACTION_BITS) / scale.step), (4 << FRACTION_BITS) - 1
    brightest = u32(scale.span)
    for y in range(len(samples)):
        row, above = samples[y], samples[y - 2 if y > 1 else y]
        level, fraction = levels[BORDER + y, BORDER:], fractions[BORDER + y, BORDER:]
        half = (y // 2 * 11 % 16 + 0.5) / 16
        even = f32(half - scale.origins[2 * y % 4] * factor / 2**STEP_BITS)
        odd = f32(half - scale.origins[2 * y % 4 + 1] * factor / 2**STEP_BITS)
        for x in range(len(row)):
            place = i32(f32(row[x]) * factor + (odd if u16(x) & u16(1) else even))
            raised = i32(place + cycle & ~cycle) if min(row[x], above[x]) == brightest else place
            level[x], fraction[x] = raised >> FRACTION_BITS, raised & 2**FRACTION_BITS - 1
