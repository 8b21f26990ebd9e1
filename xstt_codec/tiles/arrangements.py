"""Arrangements: a tile's samples as an image of another shape, which suits the coders better.

The coders are made for mosaics that have some hundred pixels each way.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.stream.fields import Cursor, expect, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.support.arrays import Array

Shape = tuple[int, int]
MOST_CHANNELS = 4
_LEAST_WIDTH, _FLAT = 256, 64


class Unstacking(NamedTuple):
    """For samples that are really rows of `line` pixels, each with its `channels` side by side.

    The channels become planes, one below the other. Or three are `woven` into a mosaic whose
    third site is idle, so that each colour is predicted from the others.
    """

    rows: int  # The tile's own, by which a reader without the index can count its frames.
    line: int
    channels: int
    woven: bool

    def pack(self) -> bytes:
        return uints(*self)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        rows, line, channels, woven = cursor.uints(*[MAX_TILE_PIXELS] * 2, MOST_CHANNELS, 1)
        expect(line and channels and (channels == 3 or not woven), "impossible channels")
        return cls(rows, line, channels, bool(woven))

    def shape_for(self, shape: Shape) -> Shape:
        lines, rest = divmod(shape[0] * shape[1], self.line * self.channels)
        expect(self.rows == shape[0] and not rest, "a tile's channels do not fill it")
        return (2 * lines, 2 * self.line) if self.woven else (self.channels * lines, self.line)

    def arrange(self, tile: Array) -> Array:
        pixels = tile.reshape(-1, self.line, self.channels)
        if self.channels == 1:
            return pixels[..., 0]
        image = np.empty(self.shape_for(tile.shape), tile.dtype)
        for channel, plane in enumerate(self._planes(image)):
            plane[...] = pixels[..., channel]
        if self.woven:
            image[1::2, ::2] = pixels[0, 0, 1]
        return image

    def restore(self, image: Array, out: Array) -> None:
        out[...] = np.stack(self._planes(image), axis=-1).reshape(out.shape)

    def _planes(self, image: Array) -> list[Array]:
        if self.woven:
            return [image[::2, ::2], image[::2, 1::2], image[1::2, 1::2]]
        return np.split(image, self.channels)


class Folding(NamedTuple):
    """For a narrow tile, or a flat one that is `transposed`: its `strips` side by side.

    So that the Bayer phase holds throughout, an odd width gets one more column. Likewise, frames
    of an odd height, the `period`, get one more row each.
    """

    rows: int
    transposed: bool
    period: int
    strips: int

    @classmethod
    def of(cls, shape: Shape, frame_height: int) -> Self:
        is_odd = frame_height % 2 and 1 < frame_height < shape[0] and shape[1] <= _FLAT * shape[0]
        transposed = shape[0] < shape[1] and not is_odd
        width = min(shape) if transposed else shape[1]
        strips = round(max(math.sqrt(shape[0] * shape[1]), _LEAST_WIDTH) / width)
        return cls(shape[0], transposed, frame_height if is_odd else 0, max(strips, 1))

    def pack(self) -> bytes:
        return uints(*self)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        rows, transposed, period, strips = cursor.uints(MAX_TILE_PIXELS, 1, *[MAX_TILE_PIXELS] * 2)
        expect(strips, "a tile has no strips")
        return cls(rows, bool(transposed), period, strips)

    def shape_for(self, shape: Shape) -> Shape:
        height, width = shape[::-1] if self.transposed else shape
        expect(
            self.rows == shape[0] and not height % (self.period or 1), "a tile is folded wrongly"
        )
        height += height // self.period if self.period else 0
        return 2 * -(-height // (2 * self.strips)), self.strips * (
            width + (width > 1 and width % 2)
        )

    def arrange(self, tile: Array) -> Array:
        height, width = self.shape_for(tile.shape)
        tall = tile.T if self.transposed else tile
        if self.period:
            frames = tall.reshape(-1, self.period, tall.shape[1])
            tall = np.concatenate([frames, frames[:, -2:-1]], axis=1).reshape(-1, tall.shape[1])
        missing = (0, height * self.strips - len(tall)), (0, width // self.strips - tall.shape[1])
        strips = np.pad(tall, missing, "reflect").reshape(self.strips, height, -1)
        return strips.swapaxes(0, 1).reshape(height, width)

    def restore(self, image: Array, out: Array) -> None:
        tall: Array = out.T if self.transposed else out
        strips = image.reshape(len(image), self.strips, -1).swapaxes(0, 1)[..., : tall.shape[1]]
        rows: Array = strips.reshape(-1, tall.shape[1])
        if self.period:
            rows = rows[: len(tall) // self.period * (self.period + 1)]
            rows = rows.reshape(-1, self.period + 1, tall.shape[1])[:, :-1].reshape(tall.shape)
        tall[...] = rows[: len(tall)]


def guess_line(samples: Array) -> int | None:
    """The width of the picture that these samples were flattened from, if one stands out."""
    size = len(samples)
    lines = np.arange(16, min(size // 16, 2**14) + 1)
    if not len(lines := lines[size % lines == 0]):
        return None
    places = np.linspace(0, size - 2 * lines[-1] - 1, 512).astype(int)
    with np.errstate(all="ignore"):
        steps = np.abs(samples[places + 2 * lines[:, None]] - samples[places].astype(float))
        costs = np.log2(np.nan_to_num(steps / (np.median(steps) or 1)) + 0.05).mean(axis=1)
    return int(lines[costs.argmin()]) if costs.min() < np.median(costs) - 0.2 else None
