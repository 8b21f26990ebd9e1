"""The lossless pipeline for one tile: value map, transform, coder."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec import coders
from xstt_codec.arrays import Array
from xstt_codec.options import Options
from xstt_codec.planes import Planes, even_size, pad_to_even
from xstt_codec.transforms.choice import Reversible, choose, read_transform
from xstt_codec.value_maps import ValueMap
from xstt_codec.wire import Cursor, crc32, expect, sints, uints

MAX_SPAN = 2**16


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
            + self.value_map.packed
            + self.transform.pack()
            + uints(coders.CODERS.index(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        return cls(
            cursor.sint(),
            bytes(cursor.take(4)),
            ValueMap.read(cursor),
            read_transform(cursor),
            cursor.choice(coders.CODERS, "coder"),
        )


def prepare(tile: Array, low: int, high: int, options: Options) -> tuple[Recipe, Planes, tuple]:
    """Decide how to code a tile whose values, from `low` to `high`, span at most 16 bits."""
    samples = np.empty(tile.shape, np.uint16)
    np.subtract(tile, tile.dtype.type(low), out=samples, dtype=np.uint16, casting="unsafe")
    samples = pad_to_even(samples)
    planes = Planes.split(samples)
    value_map = ValueMap.choose(planes, high - low + 1)
    value_map.to_ranks(planes)
    choice = choose(planes, options.transform, options.wavelet, options.coder)
    return Recipe(low, _checksum(samples), value_map, choice[0], options.coder), planes, choice


def encode(tile: Array, low: int, high: int, options: Options) -> bytes:
    recipe, planes, choice = prepare(tile, low, high, options)
    recipe.transform.forward(planes)
    return recipe.pack() + coders.load(recipe.coder).encode(planes, choice[1])


def decode(cursor: Cursor, out: Array) -> None:
    recipe = Recipe.read(cursor)
    planes = Planes(even_size(out.shape))
    coders.load(recipe.coder).decode(cursor, planes)
    recipe.transform.inverse(planes)
    recipe.value_map.to_values(planes)
    samples = planes.merge(np.uint16)
    # The bytes were checked already. This catches a fault in a decoder, ours or a library's.
    expect(_checksum(samples) == recipe.checksum, "the decoded pixels fail their checksum")
    height, width = out.shape
    offset = np.int64(recipe.offset).astype(out.dtype)
    np.add(samples[:height, :width], offset, out=out, dtype=out.dtype.type, casting="unsafe")


def _checksum(samples: Array) -> bytes:
    return crc32(samples.astype("<u2", copy=False).data.cast("B"))
