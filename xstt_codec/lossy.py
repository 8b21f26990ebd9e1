"""The lossy pipeline for one tile: real-valued transform, scaling, JPEG 2000."""

import math
import struct
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.arrays import Array
from xstt_codec.options import Options
from xstt_codec.planes import Planes, even_size, pad_to_even
from xstt_codec.transforms.choice import green_diagonal
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import pick_wavelet
from xstt_codec.wire import Cursor, expect, sints, uints

_FLOATS = struct.Struct("<5f")
# `rmse` aims at the request, and settles for anything in this band around it.
_LOWEST, _HIGHEST = 0.93, 1.05
_ATTEMPTS = 6


@dataclass(frozen=True)
class Recipe:
    """All that a decoder needs besides the coder's bytes. `units` is counts per coded unit."""

    low: int
    high: int
    transform: Lifting
    units: tuple[float, ...]
    coder: str

    def pack(self) -> bytes:
        return (
            sints(self.low, self.high)
            + self.transform.pack()
            + _FLOATS.pack(self.transform.eps, *self.units)
            + uints(coders.CODERS.index(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        low, high, transform = cursor.sint(), cursor.sint(), Lifting.read(cursor)
        eps, *units = numbers = _FLOATS.unpack(cursor.take(_FLOATS.size))
        expect(all(0 < number < 2**48 for number in numbers), "a tile has an impossible scale")
        coder = cursor.choice(coders.CODERS, "coder")
        return cls(low, high, replace(transform, eps=eps), tuple(units), coder)


def choose_transform(tile: Array, options: Options) -> Lifting:
    name = "xstt1" if options.transform == "auto" else options.transform
    red = green_diagonal(real_planes(tile, int(tile[0, 0])))
    return Lifting(name, pick_wavelet(name, options.wavelet, "9/7"), red)


def stabilised(transform: Lifting, rmse: float) -> Lifting:
    """Raise `eps` with the error, so that the decoder's edge weights stay near the encoder's."""
    return replace(transform, eps=14 * math.sqrt(max(rmse, 0.01)))


def synthesis_norms(transform: Lifting) -> Array:
    """How much a unit error in each plane adds to the mosaic's error, with even edge weights."""
    return np.array(_norms(replace(transform, eps=1e9)), np.float32)


@cache
def _norms(transform: Lifting) -> tuple[float, ...]:
    norms = []
    for site in range(4):
        planes = Planes.split(np.zeros((48, 48)), np.float32)
        planes[site][12, 12] = 1
        transform.inverse(planes)
        norms.append(float(np.sqrt(np.sum(planes.stack**2))))
    return tuple(norms)


def analyse(tile: Array, low: int, high: int, transform: Lifting) -> Planes:
    """The real-valued planes of a tile, centred on the middle of its range."""
    planes = real_planes(tile, (low + high) // 2)
    transform.forward(planes)
    return planes


def real_planes(tile: Array, offset: int) -> Planes:
    samples = pad_to_even(tile)
    if tile.itemsize == 4:  # float32 would drop the low bits of large values.
        return Planes.split(samples.astype(np.int64) - offset, np.float32)
    planes = Planes.split(np.ascontiguousarray(samples), np.float32)
    planes.stack[...] -= offset
    return planes


def encode(
    tile: Array, transform: Lifting, coder: str, rmse: float, *, scaled: bool = True
) -> bytes:
    """Code a tile once, aiming at `rmse`.

    If `scaled`, planes are weighed so that an error costs the same in each, and the coder
    then shares out its bits well.
    """
    low, high = int(tile.min()), int(tile.max())
    planes = analyse(tile, low, high, transform)
    norms = synthesis_norms(transform) if scaled else np.ones(4, np.float32)
    planes.stack[...] *= norms[:, None, None]
    payload, scale = coders.load_lossy(coder).encode_lossy(planes, rmse)
    units = tuple(1 / (scale * norm) for norm in norms.tolist())
    return Recipe(low, high, transform, units, coder).pack() + payload


def decode(cursor: Cursor, out: Array) -> None:
    recipe = Recipe.read(cursor)
    limits = np.iinfo(out.dtype)
    expect(limits.min <= recipe.low <= recipe.high <= limits.max, "a tile has an impossible range")
    coded, planes = Planes(even_size(out.shape)), Planes(even_size(out.shape), np.float32)
    coders.load(recipe.coder).decode(cursor, coded)
    units = np.array(recipe.units, np.float32)[:, None, None]
    np.multiply(coded.stack, units, out=planes.stack, dtype=np.float32, casting="unsafe")
    recipe.transform.inverse(planes)
    height, width = out.shape
    values = np.rint(planes.merge(np.float64)[:height, :width])
    expect(np.isfinite(values).all(), "a tile decodes to no numbers")
    values += (recipe.low + recipe.high) // 2
    out[...] = np.clip(values, recipe.low, recipe.high, out=values)


def encode_within(tile: Array, options: Options) -> bytes | None:
    """The smallest coding found whose measured error honours `options.rmse`, if any does."""
    assert options.rmse is not None
    wanted = min(options.rmse, float(tile.max()) - float(tile.min()))
    transform = stabilised(choose_transform(tile, options), wanted)
    decoded = np.empty_like(tile)
    pixels = _pixels_in_use(tile)
    passed: list[bytes] = []
    # Rounding to whole counts hides small errors, so a coarser aim still meets a tiny request.
    aim = max(wanted, 0.2)
    for _ in range(_ATTEMPTS):
        body = encode(tile, transform, options.coder, aim)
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
