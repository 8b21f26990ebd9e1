"""Decoding mosaics into the packed planes that they were made of."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from xstt_codec.packed.orders import ORDERS, channels_of
from xstt_codec.stream.container import ContainerReader
from xstt_codec.stream.fields import Bytes, Cursor, expect
from xstt_codec.stream.header import Channels
from xstt_codec.stream.layout import Window
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map
from xstt_codec.tiles.kinds import decode_tile

Naming = Callable[[int], AbstractContextManager[None]]


class _Piece(NamedTuple):
    """A decoded tile. `rows` count through the planes of all sets, one below the other."""

    rows: range
    columns: slice
    channels: list[Array]


class PlaneReader:
    """Reads what a `Reader` calls frames: the rows of (H, W, 4), or the planes of (4, H, W).

    Many of those share their tiles, so the tiles of a single frame are kept for the next.
    """

    def __init__(self, container: ContainerReader, threads: int | None, max_pixels: int) -> None:
        self._container, self._threads, self._max_pixels = container, threads, max_pixels
        self._layout = container.header.layout
        self._height = self._layout.height // 2
        self._depth = container.header.frame_shape[0]
        self._by_plane = container.header.channels is Channels.FIRST
        self._kept: list[_Piece] = []

    def read(self, frames: range, stack: Array, naming: Naming) -> None:
        """Fill `stack`, which has one leading axis or else is the whole array."""
        rows = frames
        if self._by_plane:
            rows = range(frames[0] // 4 * self._height, (frames[-1] // 4 + 1) * self._height)
        kept = self._kept
        if kept and kept[0].rows.start <= rows.start and rows.stop <= kept[-1].rows.stop:
            for piece in kept:
                self._place(piece, frames, stack)
            return
        held = (2 * len(rows) + self._layout.tile_height) * self._layout.width
        keep = len(frames) == 1 and held <= self._max_pixels

        def work(job: tuple[int, Window, Bytes]) -> _Piece | None:
            with naming(job[0]):
                piece = self._decode(*job)
            self._place(piece, frames, stack)
            return piece if keep else None

        self._kept = []
        self._kept = list(filter(None, ordered_map(work, self._tiles(rows, naming), self._threads)))

    def _tiles(self, rows: range, naming: Naming) -> Iterator[tuple[int, Window, Bytes]]:
        size = self._layout.frames_per_group * self._height
        for group in range(rows[0] // size, rows[-1] // size + 1):
            with naming(group):
                for window, body in self._container.tiles(group):
                    if _overlap(self._rows(group, window), rows):
                        yield group, window, body

    def _rows(self, group: int, window: Window) -> range:
        top = group * self._layout.frames_per_group * self._height
        return range(top + window[0].start // 2, top + window[0].stop // 2)

    def _decode(self, group: int, window: Window, body: Bytes) -> _Piece:
        rows, columns = self._rows(group, window), window[1]
        tile = np.empty((2 * len(rows), columns.stop - columns.start), self._container.header.dtype)
        order = decode_mosaic_tile(body, tile)
        return _Piece(rows, slice(columns.start // 2, columns.stop // 2), channels_of(tile, order))

    def _place(self, piece: _Piece, frames: range, stack: Array) -> None:
        height, depth = self._height, self._depth
        for number in range(piece.rows[0] // height, piece.rows[-1] // height + 1):
            wanted = _overlap(frames, range(number * depth, (number + 1) * depth))
            if not wanted:
                continue
            if stack.ndim > 3:
                target = stack[np.unravel_index(number, stack.shape[:-3])]
            else:
                target = stack[_within(frames, wanted)]
            if self._by_plane:
                span = range(number * height, (number + 1) * height)
                pairs = zip(target, piece.channels[wanted.start % 4 :], strict=False)
            else:
                span = wanted
                pairs = zip(target.transpose(2, 0, 1), piece.channels, strict=True)
            if rows := _overlap(span, piece.rows):
                for plane, decoded in pairs:
                    plane[_within(span, rows), piece.columns] = decoded[_within(piece.rows, rows)]


def decode_mosaic_tile(body: Bytes, out: Array) -> int:
    """Decode a tile of a stream of planes, and return the number of its order."""
    cursor = Cursor(body)
    order = cursor.take(1)[0]
    expect(order < len(ORDERS), "a tile has an impossible order of channels")
    decode_tile(cursor.rest(), out)
    return order


def _overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _within(whole: range, part: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)
