"""A lossy tile: real-valued transform, scaling, JPEG 2000."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.kernels.planes import Planes, even_size, green_diagonal, pad_to_even
from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, expect, sints, uints
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.lossy.means import MOST_DRIFT, settle, site_means
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.scaling import EVEN, Gains, scale, site_gains, synthesis_norms
from xstt_codec.transforms.steps import pick_wavelet

_FLOATS = struct.Struct("<9f")


@dataclass(frozen=True)
class Recipe:
    """All that a decoder needs besides the coder's bytes.

    It multiplies the planes by `units` before the inverse transform, and by `gains` after it.
    """

    low: int
    high: int
    transform: Lifting
    units: tuple[float, ...]
    gains: Gains
    coder: str

    def pack(self) -> bytes:
        return (
            sints(self.low, self.high)
            + self.transform.pack()
            + _FLOATS.pack(self.transform.eps, *self.units, *self.gains)
            + uints(coders.number_of(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        low, high, transform = cursor.sint(), cursor.sint(), Lifting.read(cursor)
        eps, *factors = numbers = _FLOATS.unpack(cursor.take(_FLOATS.size))
        expect(all(0 < number < 2**48 for number in numbers), "a tile has an impossible scale")
        expect(max(factors[4:]) < 2**8, "a tile has an impossible gain")
        coder = coders.read_module(cursor)
        expect(coders.traits(coder).search, "a lossy tile has a coder that takes no planes")
        return cls(
            low, high, replace(transform, eps=eps), tuple(factors[:4]), tuple(factors[4:]), coder
        )


def choose_transform(planes: Planes, options: Options) -> tuple[Lifting, Gains]:
    name = "xstt1" if options.transform == "auto" else options.transform
    red = green_diagonal(planes)
    return Lifting(name, pick_wavelet(name, options.wavelet, "9/7"), red), site_gains(planes, red)


def stabilised(transform: Lifting, rmse: float) -> Lifting:
    """Raise `eps` with the error, so that the decoder's edge weights stay near the encoder's."""
    return replace(transform, eps=28 * math.sqrt(max(rmse, 0.01)))


def analyse(planes: Planes, transform: Lifting, gains: Gains, *, scaled: bool = True) -> Array:
    """Transform planes in place, and return the factors by which they were then scaled.

    If `scaled`, an error costs the same in each plane, and the coder shares out its bits well.
    """
    scale(planes, np.reciprocal(gains))
    transform.forward(planes)
    norms = synthesis_norms(transform, gains) if scaled else np.ones(4)
    scale(planes, norms)
    return norms


def middle(low: int, high: int) -> int:
    """What is subtracted from a tile of this range before its transform."""
    return (low + high) // 2


def real_planes(tile: Array, offset: int) -> Planes:
    samples = pad_to_even(tile)
    if tile.itemsize == 4:  # float32 would drop the low bits of large values.
        return Planes.split(samples.astype(np.int64) - offset, np.float32)
    planes = Planes.split(np.ascontiguousarray(samples), np.float32)
    planes.stack[...] -= offset
    return planes


def encode(
    tile: Array,
    transform: Lifting,
    coder: str,
    rmse: float,
    *,
    gains: Gains = EVEN,
    scaled: bool = True,
) -> bytes:
    """Code a tile once, aiming at `rmse`."""
    low, high = int(tile.min()), int(tile.max())
    planes = real_planes(tile, middle(low, high))
    norms = analyse(planes, transform, gains, scaled=scaled)
    payload, factor = coders.plane_coder(coder).encode_lossy(planes, rmse)
    units = tuple((1 / (factor * norms)).tolist())
    return Recipe(low, high, transform, units, gains, coder).pack() + payload


def read_planes(cursor: Cursor, shape: tuple[int, ...]) -> tuple[Recipe, Planes]:
    """Decode as far as the transformed planes."""
    recipe = Recipe.read(cursor)
    coded, planes = Planes(even_size(shape)), Planes(even_size(shape), np.float32)
    coders.plane_coder(recipe.coder).decode(cursor, coded)
    planes.stack[...] = coded.stack
    scale(planes, recipe.units)
    return recipe, planes


def decode(cursor: Cursor, out: Array) -> None:
    _place(*_real_samples(cursor, out), (0, 0, 0, 0), out)


def decode_shifted(cursor: Cursor, out: Array) -> None:
    shifts = [cursor.sint() for _ in range(4)]
    _place(*_real_samples(cursor, out), shifts, out)


def find_shifts(tile: Array, body: bytes) -> list[int]:
    """What to add to each site so that it keeps its mean. Nothing, if all nearly do.

    At low rates JPEG 2000 rounds off even the lowest band, and clamping moves a mean too.
    """
    out, wanted = np.empty_like(tile), site_means(tile)
    recipe, values = _real_samples(Cursor(body), out)

    def whole(shifts: Array) -> list[int]:
        return [round(shift) for shift in shifts.clip(-(2**32), 2**32).tolist()]

    def drift_with(shifts: Array) -> Array:
        _place(recipe, values, whole(shifts), out)
        return np.asarray(wanted - site_means(out))

    shifts = whole(settle(drift_with, MOST_DRIFT))
    return shifts if any(shifts) else []


def _real_samples(cursor: Cursor, out: Array) -> tuple[Recipe, Array]:
    """Decode as far as whole numbers that are not yet clamped."""
    recipe, planes = read_planes(cursor, out.shape)
    limits = np.iinfo(out.dtype)
    expect(limits.min <= recipe.low <= recipe.high <= limits.max, "a tile has an impossible range")
    recipe.transform.inverse(planes)
    scale(planes, recipe.gains)
    height, width = out.shape
    values = np.rint(planes.merge(np.float64)[:height, :width])
    expect(np.isfinite(values).all(), "a tile decodes to no numbers")
    values += middle(recipe.low, recipe.high)
    return recipe, values


def _place(recipe: Recipe, values: Array, shifts: Sequence[int], out: Array) -> None:
    if any(shifts):
        values = values.copy()
        for site, shift in enumerate(shifts):
            values[site // 2 :: 2, site % 2 :: 2] += shift
    np.clip(values, recipe.low, recipe.high, out=out, casting="unsafe")
