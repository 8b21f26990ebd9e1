"""Masks: keeping a fill value out of a lossy tile, so that no pixel gains it or loses it."""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.stream.fields import Cursor, expect, numbers, sints, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array


class Mask(NamedTuple):
    """`fill` is in the `holes` of the tile's top left, and in all the rest of it.

    Any other pixel that is decoded as `fill` becomes `other`.
    """

    fill: int
    other: int
    holes: Array

    @classmethod
    def hide(cls, tile: Array, fill: int | None) -> tuple[Self | None, Array]:
        """The mask if one is needed, and what is to be coded in the tile's place."""
        low, high = (0, 0) if fill is None else (int(tile.min()), int(tile.max()))
        if fill is None or low == high or not low <= fill <= high:
            return None, tile
        used = tile != fill
        height, width = (int(np.flatnonzero(used.any(axis=it))[-1]) + 1 for it in (1, 0))
        mask = cls(fill, fill - 1 if fill == high else fill + 1, ~used[:height, :width])
        return mask, _patched(tile[:height, :width], used[:height, :width])

    def pack(self) -> bytes:
        changes = np.flatnonzero(np.diff(self.holes.ravel(), prepend=False))
        return (
            sints(self.fill, self.other)
            + uints(*self.holes.shape)
            + numbers(np.diff(changes, prepend=0))
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        fill, other, height = cursor.sint(), cursor.sint(), cursor.uint(MAX_TILE_PIXELS)
        width = cursor.uint(MAX_TILE_PIXELS // max(height, 1))
        changes, flips = np.cumsum(cursor.numbers(height * width)), np.zeros(height * width, bool)
        expect(flips.size and (changes < flips.size).all(), "a mask does not fit its tile")
        flips[changes] = True
        return cls(fill, other, np.logical_xor.accumulate(flips).reshape(height, width))

    def apply(self, decoded: Array) -> None:
        """To the top left of the tile."""
        decoded[decoded == self.fill] = self.other
        decoded[self.holes] = self.fill


def _patched(tile: Array, used: Array) -> Array:
    """Each hole takes a nearby value of its site, so that the coder meets no edge."""
    patched = np.where(used, tile, tile.flat[used.argmax()])
    for y, x in np.ndindex(2, 2):
        plane, known = patched[y::2, x::2], used[y::2, x::2]
        if known.any() and not known.all():
            plane[...] = np.take_along_axis(plane, _nearest(known), axis=1)[
                _nearest(known.max(axis=1))
            ]
    return patched


def _nearest(known: Array) -> Array:
    """Along the last axis, the last known place so far, or else the first of all."""
    places = np.where(known, np.arange(known.shape[-1]), known.argmax(axis=-1, keepdims=True))
    return np.maximum.accumulate(places, axis=-1)
