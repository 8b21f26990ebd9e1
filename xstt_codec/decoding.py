"""Streams to arrays."""

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import whole_number
from xstt_codec.stream.container import AttachmentKind, ContainerReader
from xstt_codec.stream.source import Source, SourceLike
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map
from xstt_codec.tiles.describing import TileInfo, describe
from xstt_codec.tiles.kinds import decode_tile

MAX_PIXELS = 2**31


@dataclass(frozen=True)
class StreamInfo:
    """What a stream holds.

    `pattern` is the one that the writer declared, if any. `original` says whether `raw.restore`
    can give back the file that the stream was made from.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pattern: str | None
    metadata: dict[str, Any]
    lossless: bool
    tiles: tuple[TileInfo, ...] = field(repr=False)
    original: bool = False


def decode(
    source: SourceLike,
    /,
    index: int | None = None,
    out: Array | None = None,
    threads: int | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
) -> Array:
    """Return the array in a stream, with its shape, dtype and memory order.

    Parameters
    ----------
    source
        Bytes, a path, or a binary file.
    index
        The one frame to read, counted over all leading axes. The others are not touched.
    out
        An array of the result's shape and integer type to decode into.
    threads
        The default is all cores.
    max_pixels
        A larger result is refused before it is allocated.

    Raises
    ------
    CorruptDataError
        If the stream is damaged.
    """
    with Reader(source, threads=threads, max_pixels=max_pixels) as reader:
        return reader.read(index, out)


def info(source: SourceLike, /) -> StreamInfo:
    """Describe a stream and test its checksums, without decoding a pixel."""
    with Reader(source) as reader:
        tiles = tuple(reader._tile_infos())
        reader._check_attachments()
    return StreamInfo(
        reader.shape,
        reader.dtype,
        reader.pattern,
        reader.metadata,
        reader.lossless,
        tiles,
        reader.original,
    )


class Reader:
    """Reads the frames of a stream on request. Opening it reads only the header and the index.

    The arguments are those of `decode`. The attributes are those of `StreamInfo`, with
    `frame_shape` in place of `tiles`. `len(reader)` is the number of frames.
    """

    def __init__(
        self, source: SourceLike, /, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self._threads = None if threads is None else whole_number("threads", threads, 1)
        self._max_pixels = whole_number("max_pixels", max_pixels, 0)
        self._source = Source(source)
        try:
            self._container = ContainerReader(self._source)
        except BaseException:
            self.close()
            raise
        header = self._container.header
        self._layout = header.layout
        self.shape = self._container.shape
        self.frame_shape = header.frame_shape
        self.dtype = header.dtype
        self.pattern = header.pattern
        self.metadata = header.metadata
        self.lossless = self._container.lossless
        self.original = self._container.has(AttachmentKind.ORIGINAL)

    def __len__(self) -> int:
        return self._container.frame_count

    def read(self, index: int | None = None, out: Array | None = None) -> Array:
        """Return one frame, or by default the whole array."""
        if index is None:
            return self._read(range(len(self)), self._container.stack_shape, out)
        number = self._frame_number(index)
        return self._read(range(number, number + 1), (), out)

    def _read(self, frames: range, stack_shape: tuple[int, ...], out: Array | None) -> Array:
        out = self._output(stack_shape + self.frame_shape, out)
        if out.size:
            size = self._layout.height, self._layout.width
            stack = np.asarray(out).reshape((stack_shape or (1,)) + size)
            read = self._read_groups if self._layout.frames_per_group > 1 else self._read_frames
            read(frames, stack)
        return out

    def close(self) -> None:
        """Close the file, if the reader opened it."""
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def _frame_number(self, index: int) -> int:
        try:
            number = operator.index(index)
        except TypeError:
            raise XSTTError(f"index must be a frame number or None, not {index!r}") from None
        if not -len(self) <= number < len(self):
            raise IndexError(f"there is no frame {index}: the stream has {len(self)}")
        return number % len(self)

    def _output(self, shape: tuple[int, ...], out: Array | None) -> Array:
        if math.prod(shape) > self._max_pixels:
            raise XSTTError(
                f"shape {shape} is past the limit of {self._max_pixels} pixels: "
                "read one frame at a time, or raise max_pixels"
            )
        if out is None:
            return np.empty(shape, self.dtype, "F" if self._container.header.fortran_order else "C")
        fits = isinstance(out, np.ndarray) and out.shape == shape and out.flags.writeable
        if not fits or out.dtype.newbyteorder("=") != self.dtype.newbyteorder("="):
            raise XSTTError(f"out must be a writable {self.dtype.name} array of shape {shape}")
        return out

    def _read_frames(self, frames: range, stack: Array) -> None:
        """Decode tiles straight into their place."""

        def jobs() -> Iterator[tuple[int, memoryview, Array]]:
            for at, frame in enumerate(frames):
                image = stack[np.unravel_index(at, stack.shape[:-2])]
                with self._naming(frame):
                    for window, body in self._container.tiles(frame):
                        yield frame, body, image[window]

        def work(job: tuple[int, memoryview, Array]) -> None:
            with self._naming(job[0]):
                decode_tile(*job[1:])

        for _ in ordered_map(work, jobs(), self._threads):
            pass

    def _read_groups(self, frames: range, stack: Array) -> None:
        """Decode the groups that tiny frames share, and copy out the frames that are wanted."""
        size = self._layout.frames_per_group
        for group in range(frames[0] // size, frames[-1] // size + 1):
            held = np.array(self._layout.frames_in(group, len(self)))
            image = np.empty((len(held), *stack.shape[-2:]), self.dtype)
            with self._naming(group):
                for window, body in self._container.tiles(group):
                    decode_tile(body, image.reshape(-1, self._layout.width)[window])
            wanted = (frames.start <= held) & (held < frames.stop)
            stack[np.unravel_index(held[wanted] - frames.start, stack.shape[:-2])] = image[wanted]

    def _decodes_to(self, array: Array) -> bool:
        """Compare tile by tile, which spares the memory of a second array."""
        if (array.shape, array.dtype) != (self.shape, self.dtype):
            return False
        width, size = self._layout.width, self._layout.frames_per_group * self._layout.height
        rows = array.reshape(-1, width)
        jobs = (
            (body, rows[group * size :][:size][window])
            for group in range(self._layout.group_count(len(self)))
            for window, body in self._container.tiles(group)
        )

        def matches(job: tuple[memoryview, Array]) -> bool:
            body, wanted = job
            decode_tile(body, tile := np.empty(wanted.shape, self.dtype))
            return np.array_equal(tile, wanted)

        return all(ordered_map(matches, jobs, self._threads))

    def _check_attachments(self) -> None:
        for _ in self._container.attachments():
            pass

    def _tile_infos(self) -> Iterator[TileInfo]:
        for group in range(self._layout.group_count(len(self))):
            frame = group * self._layout.frames_per_group
            with self._naming(group):
                for (rows, columns), body in self._container.tiles(group):
                    size = rows.stop - rows.start, columns.stop - columns.start
                    used: dict[str, Any] = describe(body)
                    yield TileInfo(frame, rows.start, columns.start, *size, len(body), **used)

    @contextmanager
    def _naming(self, group: int) -> Iterator[None]:
        """Say which frames a damage lies in, where there are several."""
        try:
            yield
        except CorruptDataError as error:
            if len(self) == 1:
                raise
            first, *others = self._layout.frames_in(group, len(self))
            name = f"frames {first} to {others[-1]}" if others else f"frame {first}"
            raise CorruptDataError(f"{name}: {error}") from error
