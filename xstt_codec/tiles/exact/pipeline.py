"""The lossless pipeline for one tile: value map, transform, coder."""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec import coders
from xstt_codec.kernels.planes import Planes, by_site, even_size, green_diagonal, pad_to_even
from xstt_codec.kernels.windows import put_back
from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, crc32, expect, sints, uints
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.exact.value_maps import ValueMap
from xstt_codec.transforms import estimate
from xstt_codec.transforms.choice import HURRIED, Reversible, choose
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.lifting import NO_LIFTING, Lifting

MAX_SPAN = 2**16
_FAMILIES: tuple[type[Reversible], ...] = (Lifting, Fitted)
_UINT16 = np.dtype(np.uint16)


class Recipe(NamedTuple):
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
            + uints(coders.number_of(self.coder))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        return cls(
            cursor.sint(),
            bytes(cursor.take(4)),
            ValueMap.read(cursor),
            cursor.choice(_FAMILIES, "family of transforms").read(cursor),
            coders.read_module(cursor),
        )


def encode(tile: Array, low: int, high: int, options: Options) -> tuple[bytes, bytes]:
    """The recipe and the payload of a tile whose values, from `low` to `high`, span 16 bits."""
    search = coders.traits(options.coder).search
    # Leaving a small offset in saves both directions a pass over the samples.
    offset = 0 if not search and _holds_samples(tile) and 0 <= 2 * low <= high else low
    samples = _less(tile, offset)
    value_map, ranks = ValueMap.fit(samples, high - offset + 1)
    transform: Reversible = NO_LIFTING
    if search:
        planes = Planes.split(ranks)
        # With `bpp` or `rmse`, a tile is still coded exactly where that is smaller.
        wavelet = None if options.wavelet == "9/7" else options.wavelet
        choice = choose(planes, options.transform, wavelet, search)
        transform = choice.transform
        transform.forward(planes)
        payload = coders.plane_coder(options.coder).encode(planes, choice.levels)
    else:
        payload = coders.mosaic_coder(options.coder).encode(ranks, options.effort)
    return Recipe(offset, checksum(samples), value_map, transform, options.coder).pack(), payload


def least_size(tile: Array) -> float:
    """A cheap guess of bytes that exact coding is unlikely to get below."""
    low, high = int(tile.min()), int(tile.max())
    if not 0 < high - low < MAX_SPAN or tile.size < 2**16:
        return 0
    _, ranks = ValueMap.fit(_less(tile, low), high - low + 1)
    patches = estimate.sample(ranks, HURRIED.patches)
    # A few hot pixels would inflate the estimate far beyond what they cost.
    usual = np.percentile(by_site(ranks)[..., ::11, ::11], [1, 99]).astype(np.int32)
    np.clip(patches.stack, *usual, out=patches.stack)
    bits = estimate.costs(patches, (Lifting("xstt1", "5/3", green_diagonal(ranks)),))
    return tile.size * (0.85 * float(bits[..., -1].mean()) - 0.5) / 8


def decode(cursor: Cursor, out: Array) -> None:
    recipe = Recipe.read(cursor)
    in_place = _holds_samples(out)
    samples = out if in_place else np.empty(even_size(out.shape), np.uint16)
    if coders.traits(recipe.coder).search:
        planes = Planes(samples.shape)
        coders.plane_coder(recipe.coder).decode(cursor, planes)
        recipe.transform.inverse(planes)
        planes.merge_into(samples)
    else:
        expect(recipe.transform.name == "none", "a needless transform")
        coders.mosaic_coder(recipe.coder).decode(cursor, samples)
    recipe.value_map.restore(samples)
    # The bytes were checked already. This catches a fault in a decoder, ours or a library's.
    expect(checksum(samples) == recipe.checksum, "the decoded pixels fail their checksum")
    if not in_place:
        put_back(samples, recipe.offset, out)
    elif recipe.offset:
        out += recipe.offset % 2**16


def _holds_samples(tile: Array) -> bool:
    """Whether a coder can read or fill this very array."""
    flags, (height, width) = tile.flags, tile.shape
    return (
        tile.dtype == _UINT16 and flags.c_contiguous and flags.aligned and not (height | width) & 1
    )


def _less(tile: Array, offset: int) -> Array:
    """The tile less an offset, as contiguous uint16 of even size."""
    if not offset and _holds_samples(tile):
        return tile
    samples = np.empty(tile.shape, np.uint16)
    np.subtract(tile, tile.dtype.type(offset), out=samples, dtype=np.uint16, casting="unsafe")
    return np.ascontiguousarray(pad_to_even(samples))


def checksum(samples: Array) -> bytes:
    return crc32(samples.astype("<u2", copy=False).data.cast("B"))
