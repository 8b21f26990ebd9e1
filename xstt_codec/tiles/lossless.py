"""The lossless pipeline for one tile: value map, transform, coder."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.kernels.planes import Planes, even_size, pad_to_even
from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, crc32, expect, sints, uints
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.value_maps import ValueMap
from xstt_codec.transforms.choice import HURRIED, Reversible, choose
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import Lifting

MAX_SPAN = 2**16
_FAMILIES: tuple[type[Reversible], ...] = (Lifting, Fitted)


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
    coder = coders.load(options.coder)
    samples = _above(tile, low)
    planes = Planes.split(samples, coder.TRAITS.plane_type)
    value_map = ValueMap.fit(planes, high - low + 1)
    transform: Reversible = Lifting("none", "5/3")
    levels: tuple[int, ...] = ()
    if search := coder.TRAITS.search:
        # With `bpp` or `rmse`, a tile is still coded exactly where that is smaller.
        wavelet = None if options.wavelet == "9/7" else options.wavelet
        choice = choose(planes, options.transform, wavelet, search)
        transform, levels = choice.transform, choice.levels
    transform.forward(planes)
    recipe = Recipe(low, _checksum(samples), value_map, transform, options.coder)
    return recipe.pack() + coder.encode(planes, levels)


def least_size(real: Planes) -> float:
    """A cheap guess of bytes that exact coding of these whole numbers is unlikely to get below."""
    low, high = int(real.stack.min()), int(real.stack.max())
    if not 0 < high - low < MAX_SPAN or real.stack.size < 2**16:
        return 0
    planes = Planes(real.shape)
    np.subtract(real.stack, low, out=planes.stack, casting="unsafe")
    ValueMap.fit(planes, high - low + 1)
    # A few hot pixels would inflate the estimate far beyond what they cost.
    usual = np.percentile(planes.stack[:, ::11, ::11], [1, 99]).astype(np.int32)
    np.clip(planes.stack, *usual, out=planes.stack)
    choice = choose(planes, "xstt1", None, HURRIED)
    return planes.stack.size * (0.85 * choice.bits_per_pixel - 0.5) / 8


def _above(tile: Array, low: int) -> Array:
    """The tile less `low`, as uint16 of even size."""
    samples = np.empty(tile.shape, np.uint16)
    np.subtract(tile, tile.dtype.type(low), out=samples, dtype=np.uint16, casting="unsafe")
    return pad_to_even(samples)


def decode(cursor: Cursor, out: Array) -> None:
    recipe = Recipe.read(cursor)
    coder = coders.load(recipe.coder)
    expect(coder.TRAITS.search or recipe.transform.name == "none", "a needless transform")
    planes = Planes(even_size(out.shape), coder.TRAITS.plane_type)
    coder.decode(cursor, planes)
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
