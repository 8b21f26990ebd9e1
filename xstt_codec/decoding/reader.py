"""`decode`, `info` and `Reader`, which read arrays and count frames by the last two axes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from xstt_codec.decoding.decoder import MAX_PIXELS, StreamDecoder, frame_number, open_decoder
from xstt_codec.errors import XSTTError
from xstt_codec.stream.header import Channels
from xstt_codec.stream.source import SourceLike
from xstt_codec.support.arrays import Array
from xstt_codec.support.progress import Progress, reporting
from xstt_codec.tiles.info import TileInfo, describe


@dataclass(frozen=True)
class StreamInfo:
    """What a stream holds.

    `pattern` and `channel_axis` are those that the writer declared, if any. `original` says whether
    `raw.restore` can give back the file that the stream was made from. `loss` is the option that
    allowed loss, such as {"max_error": 3}, or None if the stream is lossless or does not say.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pattern: str | None
    metadata: dict[str, Any]
    lossless: bool
    tiles: tuple[TileInfo, ...] = field(repr=False)
    original: bool = False
    channel_axis: int | None = None
    loss: dict[str, Any] | None = None


def decode(
    source: SourceLike,
    /,
    index: int | None = None,
    out: Array | None = None,
    threads: int | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = None,
) -> Array:
    """Return the array in a stream, with its shape, dtype and memory order.

    Parameters
    ----------
    source
        Bytes, a path, or a binary file.
    index
        The one frame to read, counted over all leading axes. The others are not touched.
    out
        An array of the result's shape and type to decode into.
    threads
        The default is all cores.
    max_pixels
        A larger result is refused before it is allocated.
    progress
        True shows a bar. A function is called with the tiles that are done, and the number of all.

    Raises
    ------
    CorruptDataError
        If the stream is damaged.
    """
    with (
        Reader(source, threads=threads, max_pixels=max_pixels) as reader,
        reporting(progress, "Decoding") as reader._decoder.advance,
    ):
        return reader.read(index, out)


def info(source: SourceLike, /) -> StreamInfo:
    """Describe a stream and test its checksums, without decoding a pixel."""
    with Reader(source) as reader:
        tiles = tuple(_tile_infos(reader._decoder))
        reader._decoder.container.check_attachments()
    return StreamInfo(
        reader.shape,
        reader.dtype,
        reader.pattern,
        reader.metadata,
        reader.lossless,
        tiles,
        reader.original,
        reader.channel_axis,
        reader.loss,
    )


def _tile_infos(decoder: StreamDecoder) -> Iterator[TileInfo]:
    layout = decoder.layout
    for group in range(layout.group_count(decoder.count)):
        first = group * layout.frames_per_group * decoder.depth
        for (rows, columns), body in decoder.tiles(group):
            size = rows.stop - rows.start, columns.stop - columns.start
            used: dict[str, Any] = describe(body[1:] if decoder.header.channels else body)
            yield TileInfo(first, rows.start, columns.start, *size, len(body), **used)


class Reader:
    """Reads the frames of a stream on request. Opening it reads only the header and the index.

    The arguments are those of `decode`. The attributes are those of `StreamInfo`, with
    `frame_shape` in place of `tiles`. `len(reader)` is the number of frames.
    """

    def __init__(
        self, source: SourceLike, /, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self._decoder = decoder = open_decoder(source, threads, max_pixels)
        decoder.names_slices = True
        self.shape, self.dtype, self.pattern = decoder.shape, decoder.dtype, decoder.header.pattern
        self.frame_shape = decoder.shape[-2:]
        self.lossless, self.loss = decoder.container.lossless, decoder.container.index.loss
        self.original = decoder.has_original
        self.channel_axis = decoder.channel_axis
        self._kept: tuple[range, Array] = range(0), np.empty(0)

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return self._decoder.header.metadata

    def __len__(self) -> int:
        return self._decoder.count * self._decoder.depth

    def read(self, index: int | None = None, out: Array | None = None) -> Array:
        """Return one frame, or by default the whole array."""
        if index is None:
            return self._decoder.read(out)
        number = frame_number(index, len(self))
        if not self._decoder.header.channels:
            return self._decoder.frame(number, out)
        out = self._decoder.output(self.frame_shape, out)
        held, slices = self._kept
        if number not in held:
            held, slices = self._kept = self._slices_around(number)
        out[...] = slices[number - held.start]
        return out

    def read_planes(self, index: int, out: Array | None = None) -> Array:
        """Return one set of packed planes, of a stream that has a `channel_axis`."""
        if self.channel_axis is None:
            raise XSTTError("the stream was written without channel_axis: use read")
        return self._decoder.frame(frame_number(index, self._decoder.count), out)

    def frame_metadata(self, index: int) -> dict[str, Any]:
        """What `Writer.append` was given with a frame or a set of planes, or an empty dict."""
        count = self._decoder.count if self.channel_axis else len(self)
        return self._decoder.frame_metadata(frame_number(index, count))

    def close(self) -> None:
        """Close the file, if the reader opened it."""
        self._decoder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def _slices_around(self, number: int) -> tuple[range, Array]:
        """The rows of (H, W, 4), or the planes of (4, H, W), that share tiles with this one."""
        decoder, layout = self._decoder, self._decoder.layout
        frame, place = divmod(number, decoder.depth)
        rows, first = range(layout.height // 2), number - place
        if decoder.header.channels is not Channels.FIRST:
            fits = layout.tile_height * layout.width <= decoder.max_pixels
            size = max(layout.tile_height // 2, 1) if fits else 1
            rows = rows[place - place % size :][:size]
            first += rows.start
        slices = decoder.crop(frame, rows, range(layout.width // 2))
        return range(first, first + len(slices)), slices
