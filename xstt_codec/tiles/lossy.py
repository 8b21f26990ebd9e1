"""The lossy pipeline for one tile: real-valued transform, scaling, JPEG 2000."""

import math
import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.kernels.planes import Planes, even_size, green_diagonal, pad_to_even
from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, expect, sints, uints
from xstt_codec.support.arrays import Array
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.scaling import EVEN, Gains, scale, site_gains, synthesis_norms
from xstt_codec.transforms.steps import pick_wavelet

_FLOATS = struct.Struct("<9f")
# `rmse` aims at the request, and settles for anything in this band around it.
_LOWEST, _HIGHEST = 0.93, 1.05
_ATTEMPTS = 6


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
            + uints(coders.CODERS.index(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        low, high, transform = cursor.sint(), cursor.sint(), Lifting.read(cursor)
        eps, *factors = numbers = _FLOATS.unpack(cursor.take(_FLOATS.size))
        expect(all(0 < number < 2**48 for number in numbers), "a tile has an impossible scale")
        expect(max(factors[4:]) < 2**8, "a tile has an impossible gain")
        coder = cursor.choice(coders.CODERS, "coder")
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
    payload, factor = coders.load_lossy(coder).encode_lossy(planes, rmse)
    units = tuple((1 / (factor * norms)).tolist())
    return Recipe(low, high, transform, units, gains, coder).pack() + payload


def read_planes(cursor: Cursor, shape: tuple[int, ...]) -> tuple[Recipe, Planes]:
    """Decode as far as the transformed planes."""
    recipe = Recipe.read(cursor)
    coded, planes = Planes(even_size(shape)), Planes(even_size(shape), np.float32)
    coders.load(recipe.coder).decode(cursor, coded)
    planes.stack[...] = coded.stack
    scale(planes, recipe.units)
    return recipe, planes


def decode(cursor: Cursor, out: Array) -> None:
    recipe, planes = read_planes(cursor, out.shape)
    limits = np.iinfo(out.dtype)
    expect(limits.min <= recipe.low <= recipe.high <= limits.max, "a tile has an impossible range")
    recipe.transform.inverse(planes)
    scale(planes, recipe.gains)
    height, width = out.shape
    values = np.rint(planes.merge(np.float64)[:height, :width])
    expect(np.isfinite(values).all(), "a tile decodes to no numbers")
    values += middle(recipe.low, recipe.high)
    out[...] = np.clip(values, recipe.low, recipe.high, out=values)


def encode_within(tile: Array, options: Options) -> bytes | None:
    """The smallest coding found whose measured error honours `options.rmse`, if any does."""
    assert options.rmse is not None
    wanted = min(options.rmse, float(tile.max()) - float(tile.min()))
    transform, gains = choose_transform(real_planes(tile, int(tile[0, 0])), options)
    decoded = np.empty_like(tile)
    pixels = _pixels_in_use(tile)
    passed: list[bytes] = []
    # Rounding to whole counts hides small errors, so a coarser aim still meets a tiny request.
    aim = max(wanted, 0.2)
    for _ in range(_ATTEMPTS):
        body = encode(tile, stabilised(transform, wanted), options.coder, aim, gains=gains)
        decode(Cursor(body), decoded)
        error = math.sqrt(np.square(decoded - tile.astype(np.float64)).sum() / pixels) / wanted
        if error <= _HIGHEST:
            passed.append(body)
            if error >= _LOWEST or len(passed) == 3:
                break
        aim /= min(max(error, 0.5), 4) ** (0.3 if aim < 0.4 else 1)
    return min(passed, key=len, default=None)


def _pixels_in_use(tile: Array) -> int:
    """Leave out constant rows and columns, such as padding, which would dilute the error."""
    rows = int((tile != tile[:, :1]).any(axis=1).sum()) or tile.shape[0]
    columns = int((tile != tile[:1]).any(axis=0).sum()) or tile.shape[1]
    return rows * columns
