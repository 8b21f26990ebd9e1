"""The lossless pipeline for one tile: value map, transform, coder."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.arrays import Array
from xstt_codec.options import Options
from xstt_codec.planes import Planes, even_size, pad_to_even
from xstt_codec.transforms.choice import HURRIED, THOROUGH, Reversible, choose
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.value_maps import ValueMap
from xstt_codec.wire import Cursor, crc32, expect, sints, uints

MAX_SPAN = 2**16
_FAMILIES: tuple[type[Reversible], ...] = (Lifting, Fitted)
# How hard to look for a transform before each coder. The others do their own prediction.
_EFFORTS = {"jpeg2000": THOROUGH, "htj2k": HURRIED}


@dataclass(frozen=True)
class Recipe:
    """All that a decoder needs besides the coder's bytes."""

    offset: int
    checksum: bytes
    value_map: ValueMap
    transform: Reversible
    coder: str

    def pack(self) -> bytes:
        return (
            sints(self.offset)
            + self.checksum
            + self.value_map.pack()
            + uints(_FAMILIES.index(type(self.transform)))
            + self.transform.pack()
            + uints(coders.CODERS.index(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        return cls(
            cursor.sint(),
            bytes(cursor.take(4)),
            ValueMap.read(cursor),
            cursor.choice(_FAMILIES, "family of transforms").read(cursor),
            cursor.choice(coders.CODERS, "coder"),
        )


def encode(tile: Array, low: int, high: int, options: Options) -> bytes:
    """Code a tile whose values, from `low` to `high`, span at most 16 bits."""
    checksum, value_map, planes = _ranks(tile, low, high, _plane_type(options.coder))
    transform: Reversible = Lifting("none", "5/3")
    levels: tuple[int, ...] = ()
    if effort := _EFFORTS.get(options.coder):
        # With `bpp` or `rmse`, a tile is still coded exactly where that is smaller.
        wavelet = None if options.wavelet == "9/7" else options.wavelet
        choice = choose(planes, options.transform, wavelet, effort)
        transform, levels = choice.transform, choice.levels
    transform.forward(planes)
    recipe = Recipe(low, checksum, value_map, transform, options.coder)
    return recipe.pack() + coders.load(options.coder).encode(planes, levels)


def least_size(tile: Array) -> float:
    """A cheap guess of bytes that exact coding is unlikely to get below."""
    low, high = int(tile.min()), int(tile.max())
    if not 0 < high - low < MAX_SPAN or tile.size < 2**16:
        return 0
    planes = _ranks(tile, low, high, np.int32)[2]
    # A few hot pixels would inflate the estimate far beyond what they cost.
    usual = np.percentile(planes.stack[:, ::11, ::11], [1, 99]).astype(np.int32)
    np.clip(planes.stack, *usual, out=planes.stack)
    choice = choose(planes, "xstt1", None, HURRIED)
    return tile.size * (0.85 * choice.bits_per_pixel - 0.5) / 8


def _plane_type(coder: str) -> type[np.integer]:
    """Without a transform, 16 bits are enough, and faster."""
    return np.int32 if coder in _EFFORTS else np.uint16


def _ranks(
    tile: Array, low: int, high: int, dtype: type[np.integer]
) -> tuple[bytes, ValueMap, Planes]:
    samples = np.empty(tile.shape, np.uint16)
    np.subtract(tile, tile.dtype.type(low), out=samples, dtype=np.uint16, casting="unsafe")
    samples = pad_to_even(samples)
    planes = Planes.split(samples, dtype)
    return _checksum(samples), ValueMap.fit(planes, high - low + 1), planes


def decode(cursor: Cursor, out: Array) -> None:
    recipe = Recipe.read(cursor)
    expect(recipe.coder in _EFFORTS or recipe.transform.name == "none", "a needless transform")
    planes = Planes(even_size(out.shape), _plane_type(recipe.coder))
    coders.load(recipe.coder).decode(cursor, planes)
    recipe.transform.inverse(planes)
    recipe.value_map.restore(planes)
    samples = planes.merge(np.uint16)
    # The bytes were checked already. This catches a fault in a decoder, ours or a library's.
    expect(_checksum(samples) == recipe.checksum, "the decoded pixels fail their checksum")
    height, width = out.shape
    offset = np.int64(recipe.offset).astype(out.dtype)
    np.add(samples[:height, :width], offset, out=out, dtype=out.dtype.type, casting="unsafe")


def _checksum(samples: Array) -> bytes:
    return crc32(samples.astype("<u2", copy=False).data.cast("B"))
