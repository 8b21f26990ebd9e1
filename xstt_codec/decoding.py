"""Streams to arrays."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import whole_number
from xstt_codec.packed.reading import PlaneReader
from xstt_codec.stream.container import AttachmentKind, ContainerReader
from xstt_codec.stream.fields import Bytes
from xstt_codec.stream.header import Channels
from xstt_codec.stream.source import Source, SourceLike
from xstt_codec.support.arrays import Array, same_type
from xstt_codec.support.parallel import ordered_map
from xstt_codec.tiles.describing import TileInfo, describe
from xstt_codec.tiles.kinds import decode_tile

MAX_PIXELS = 2**31


@dataclass(frozen=True)
class StreamInfo:
    """What a stream holds.

    `pattern` and `channel_axis` are those that the writer declared, if any. `original` says whether
    `raw.restore` can give back the file that the stream was made from.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pattern: str | None
    metadata: dict[str, Any]
    lossless: bool
    tiles: tuple[TileInfo, ...] = field(repr=False)
    original: bool = False
    channel_axis: int | None = None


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
        reader.channel_axis,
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
        self.frame_shape = header.frame_shape[-2:]
        self.dtype = header.dtype
        self.pattern = header.pattern
        self.lossless = self._container.lossless
        self.original = self._container.has(AttachmentKind.ORIGINAL)
        self.channel_axis: int | None = None
        self._planes: PlaneReader | None = None
        self._depth = 1  # How many of our frames the container counts as one.
        if channels := header.channels:
            self.channel_axis = None if channels is Channels.GUESSED else channels.axis
            self._planes = PlaneReader(self._container, self._threads, self._max_pixels)
            self._depth = header.frame_shape[0]

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return self._container.header.metadata

    def __len__(self) -> int:
        return self._container.frame_count * self._depth

    def read(self, index: int | None = None, out: Array | None = None) -> Array:
        """Return one frame, or by default the whole array."""
        if index is None:
            return self._read(range(len(self)), self.shape[:-2], out)
        number = _frame_number(index, len(self))
        return self._read(range(number, number + 1), (), out)

    def read_planes(self, index: int, out: Array | None = None) -> Array:
        """Return one set of packed planes, of a stream that has a `channel_axis`."""
        if self.channel_axis is None:
            raise XSTTError("the stream was written without channel_axis: use read")
        first = _frame_number(index, self._container.frame_count) * self._depth
        return self._read(range(first, first + self._depth), (self._depth,), out)

    def frame_metadata(self, index: int) -> dict[str, Any]:
        """What `Writer.append` was given with a frame or a set of planes, or an empty dict."""
        count = self._container.frame_count if self.channel_axis else len(self)
        group, place = divmod(_frame_number(index, count), self._layout.frames_per_group)
        if self._container.header.channels is Channels.GUESSED or 0 in self.shape:
            return {}
        with self._naming(group):
            return self._container.note(group).metadata_of(place)

    def _read(self, frames: range, stack_shape: tuple[int, ...], out: Array | None) -> Array:
        out = self._output(stack_shape + self.frame_shape, out)
        if self._planes and out.size:
            stack = np.asarray(out).reshape((stack_shape or (1,)) + self.frame_shape)
            self._planes.read(frames, stack, self._naming)
        elif out.size:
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

    def _output(self, shape: tuple[int, ...], out: Array | None) -> Array:
        if math.prod(shape) > self._max_pixels:
            raise XSTTError(
                f"shape {shape} is past the limit of {self._max_pixels} pixels: "
                "read one frame at a time, or raise max_pixels"
            )
        if out is None:
            return np.empty(shape, self.dtype, "F" if self._container.header.fortran_order else "C")
        fits = isinstance(out, np.ndarray) and out.shape == shape and out.flags.writeable
        if not fits or not same_type(out.dtype, self.dtype):
            raise XSTTError(f"out must be a writable {self.dtype.name} array of shape {shape}")
        return out

    def _read_frames(self, frames: range, stack: Array) -> None:
        """Decode tiles straight into their place."""

        def jobs() -> Iterator[tuple[int, Bytes, Array]]:
            for at, frame in enumerate(frames):
                image = stack[at if stack.ndim == 3 else np.unravel_index(at, stack.shape[:-2])]
                with self._naming(frame):
                    for window, body in self._container.tiles(frame):
                        yield frame, body, image[window]

        def work(job: tuple[int, Bytes, Array]) -> None:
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
        if self._planes and array.size:
            depth, sets = self._depth, enumerate(np.ndindex(array.shape[:-3]))
            return all(
                np.array_equal(
                    self._read(range(n * depth, (n + 1) * depth), (depth,), None), array[at]
                )
                for n, at in sets
            )
        width, size = self._layout.width, self._layout.frames_per_group * self._layout.height
        rows = array.reshape(-1, width)
        jobs = (
            (body, rows[group * size :][:size][window])
            for group in range(self._layout.group_count(len(self)))
            for window, body in self._container.tiles(group)
        )

        def matches(job: tuple[Bytes, Array]) -> bool:
            body, wanted = job
            decode_tile(body, tile := np.empty(wanted.shape, self.dtype))
            return np.array_equal(tile, wanted)

        return all(ordered_map(matches, jobs, self._threads))

    def _check_attachments(self) -> None:
        for _ in self._container.attachments():
            pass

    def _tile_infos(self) -> Iterator[TileInfo]:
        for group in range(self._layout.group_count(self._container.frame_count)):
            frame = group * self._layout.frames_per_group * self._depth
            with self._naming(group):
                for (rows, columns), body in self._container.tiles(group):
                    size = rows.stop - rows.start, columns.stop - columns.start
                    used: dict[str, Any] = describe(body[1:] if self._planes else body)
                    yield TileInfo(frame, rows.start, columns.start, *size, len(body), **used)

    def _naming(self, group: int) -> "_Naming":
        return _Naming(self, group)


class _Naming(NamedTuple):
    """A context that says which frames a damage lies in, where there are several."""

    reader: Reader
    group: int

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        reader = self.reader
        if isinstance(error, CorruptDataError) and len(reader) != 1:
            held = reader._layout.frames_in(self.group, reader._container.frame_count)
            first, last = held.start * reader._depth, held.stop * reader._depth - 1
            name = f"frames {first} to {last}" if last > first else f"frame {first}"
            raise CorruptDataError(f"{name}: {error}") from error


def _frame_number(index: int, count: int) -> int:
    try:
        number = operator.index(index)
    except TypeError:
        raise XSTTError(f"index must be a frame number or None, not {index!r}") from None
    if not -count <= number < count:
        raise IndexError(f"there is no frame {index}: the stream has {count}")
    return number % count
