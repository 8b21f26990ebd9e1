"""The decoder of one stream, which every way of reading goes through.

It counts frames as the container does, so a set of packed planes is one frame.
"""

import copy
import math
import operator
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import whole_number
from xstt_codec.packed.orders import channels_of, split_order
from xstt_codec.stream.container import AttachmentKind, ContainerReader
from xstt_codec.stream.fields import Bytes
from xstt_codec.stream.header import Channels
from xstt_codec.stream.layout import Window
from xstt_codec.stream.source import Source, SourceLike
from xstt_codec.support.arrays import Array, same_type, same_values
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Advance, counting, unseen
from xstt_codec.tiles.kinds import decode_tile
from xstt_codec.tiles.shaping import SHORTEST_LINE

MAX_PIXELS = 2**31


class StreamDecoder:
    """Opening it reads only the header and the index. The arguments are those of `decode`."""

    names_slices = False  # Whether errors count as `Reader` does.
    _last_group: tuple[int, Array] = -1, np.empty(0)

    def __init__(
        self, source: SourceLike, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self.threads, self.max_pixels = threads, max_pixels
        self.advance: Advance = unseen  # Hears of the tiles of each read.
        self._source = Source(source)
        try:
            self.container = container = ContainerReader(self._source)
        except BaseException:
            self.close()
            raise
        self.header = header = container.header
        self.shape, self.dtype, self.layout = container.shape, header.dtype, header.layout
        self.count, self._planes = container.frame_count, header.channels

    def close(self) -> None:
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    @property
    def channel_axis(self) -> int | None:
        """The axis of the planes, if the writer declared one."""
        return None if self._planes in (None, Channels.GUESSED) else self._planes.axis

    @property
    def has_original(self) -> bool:
        return self.container.has(AttachmentKind.ORIGINAL)

    @property
    def depth(self) -> int:
        """How many slices of the last two axes a frame has. `Reader` and recipes count those."""
        return self.header.frame_shape[0] if self._planes else 1

    def planes_axis(self) -> int | None:
        """The axis of any planes. A last axis of 4 is one, unless its frames have own metadata."""
        if self._planes:
            return self._planes.axis
        return -1 if self.last_channels() == 4 else None

    def last_channels(self) -> int:
        """The length of a last axis that runs over a picture's channels, or else 0.

        To the container, each row of such a picture is a frame.
        """
        if self._planes or len(self.shape) < 3 or self.shape[-1] > 4 or not all(self.shape):
            return 0
        is_picture = self.shape[-1] == 4 or self.shape[-2] >= SHORTEST_LINE
        has_own = is_picture and any(map(self.frame_metadata, range(self.shape[-3])))
        return self.shape[-1] if is_picture and not has_own else 0

    def read(self, out: Array | None = None) -> Array:
        """The whole array."""
        out = self.output(self.shape, out)
        stack = np.asarray(out)
        self._fill(range(self.count), stack if self.container.stack_shape else stack[None])
        return out

    def frame(self, number: int, out: Array | None = None) -> Array:
        out = self.output(self.header.frame_shape, out)
        self._fill(range(number, number + 1), np.asarray(out)[None])
        return out

    def frames(self, wanted: range) -> Array:
        """Consecutive frames, as a stack."""
        out = self.output((len(wanted), *self.header.frame_shape), None)
        self._fill(wanted, out)
        return out

    def crop(self, frame: int, rows: range, columns: range) -> Array:
        """A part of a frame, or of all its planes. Only the tiles that it reaches are decoded."""
        shape = [len(rows), len(columns)]
        if self._planes:
            shape.insert(self._planes.axis % 3, 4)
        out = np.empty((1, *shape), self.dtype)
        area = slice(rows.start, rows.stop), slice(columns.start, columns.stop)
        self._fill(range(frame, frame + 1), out, area)
        return out[0]  # type: ignore[no-any-return]

    def frame_metadata(self, frame: int) -> dict[str, Any]:
        if self._planes is Channels.GUESSED or 0 in self.shape:
            return {}
        group, place = divmod(frame, self.layout.frames_per_group)
        try:
            return self.container.note(group).metadata_of(place)
        except CorruptDataError as error:
            raise self._placed(error, group) from error.__cause__

    def excerpt(self, frames: range) -> Self:
        """A decoder for these frames alone, which holds their bytes and needs no open file."""
        twin, size = copy.copy(self), self.layout.frames_per_group
        if frames and 0 not in self.shape:
            twin.container = self.container.excerpt(frames[0] // size, frames[-1] // size)
        return twin

    def tiles(self, group: int) -> Iterator[tuple[Window, Bytes]]:
        """Each tile's place in the group's mosaics, and its checked bytes."""
        try:
            yield from self.container.tiles(group)
        except CorruptDataError as error:
            raise self._placed(error, group) from error.__cause__

    def decodes_to(self, array: Array) -> bool:
        """Compare tile by tile, which spares the memory of a second array."""
        if (array.shape, array.dtype) != (self.shape, self.dtype):
            return False
        if self._planes:
            frames = enumerate(np.ndindex(self.container.stack_shape))
            return all(same_values(self.frame(n), array[at]) for n, at in frames)
        size = self.layout.frames_per_group * self.layout.height
        rows = array.reshape(-1, self.layout.width)
        jobs = (
            (body, rows[group * size :][:size][window])
            for group in range(self.layout.group_count(self.count))
            for window, body in self.tiles(group)
        )

        def matches(job: tuple[Bytes, Array]) -> bool:
            body, wanted = job
            decode_tile(body, tile := np.empty(wanted.shape, self.dtype))
            return same_values(tile, wanted)

        return all(ordered_map(matches, jobs, self.threads))

    def check_size(self, shape: tuple[int, ...]) -> None:
        if math.prod(shape) > self.max_pixels:
            raise XSTTError(
                f"shape {shape} is past the limit of {self.max_pixels} pixels: "
                "read one frame at a time, or raise max_pixels"
            )

    def output(self, shape: tuple[int, ...], out: Array | None) -> Array:
        """A new array of this shape, or else `out` once it is known to fit."""
        self.check_size(shape)
        if out is None:
            return np.empty(shape, self.dtype, "F" if self.header.fortran_order else "C")
        fits = isinstance(out, np.ndarray) and out.shape == shape and out.flags.writeable
        if not fits or not same_type(out.dtype, self.dtype):
            raise XSTTError(f"out must be a writable {self.dtype.name} array of shape {shape}")
        return out

    def _fill(self, frames: range, stack: Array, area: Window | None = None) -> None:
        """Decode into a stack, which has one leading axis or else is the whole array."""
        if not stack.size:
            return
        axes = len(self.header.frame_shape)
        if axes < 2:
            stack, axes = stack.reshape(1, 1, -1), 2
        elif self._planes is Channels.FIRST:
            stack = np.moveaxis(stack, -3, -1)
        leading = stack.shape[:-axes]
        if self.layout.frames_per_group > 1:
            return self._fill_from_shared_tiles(frames, stack, leading, area)
        jobs = (
            (frame, tile, stack[np.unravel_index(at, leading) if leading[1:] else at], area)
            for at, frame in enumerate(frames)
            for tile in self.tiles(frame)
        )
        total = len(frames) * self.layout.tile_count(1)
        for done, _ in enumerate(ordered_map(self._place, jobs, self.threads), 1):
            self.advance(done, total)

    def _fill_from_shared_tiles(
        self, frames: range, stack: Array, leading: tuple[int, ...], area: Window | None
    ) -> None:
        """Decode the groups that tiny frames share, and copy out the frames that are wanted."""
        size, height, width = self.layout.frames_per_group, self.layout.height, self.layout.width
        shape = (height // 2, width // 2, 4) if self._planes else (height, width)
        groups = range(frames[0] // size, frames[-1] // size + 1)

        def decode(group: int) -> tuple[range, Array]:
            if (last := self._last_group)[0] != group:
                count = len(self.layout.frames_in(group, self.count))
                last = group, np.empty((count, *shape), self.dtype)
                for tile in self.tiles(group):
                    self._place(
                        (group, tile, last[1].reshape(-1, *shape[1:]), None),
                    )
            if len(groups) == 1 and len(frames) < len(last[1]):
                self._last_group = last  # Its next frames are likely to be asked for.
            return self.layout.frames_in(group, self.count), last[1]

        for held, image in counting(
            ordered_map(decode, groups, self.threads), len(groups), self.advance
        ):
            first, stop = max(held.start, frames.start), min(held.stop, frames.stop)
            wanted = image[first - held.start : stop - held.start, *(area or ())]
            places = range(first - frames.start, stop - frames.start)
            if stack.flags.c_contiguous:
                stack.reshape(-1, *wanted.shape[1:])[places.start : places.stop] = wanted
            else:
                stack[np.unravel_index(places, leading)] = wanted

    def _place(self, job: tuple[int, tuple[Window, Bytes], Array, Window | None]) -> None:
        """Decode a tile into an image, which shows an area of the group or else all of it."""
        group, (window, body), image, area = job
        try:
            if self._planes or area:
                self._place_part(window, body, image, area)
            else:
                decode_tile(body, image[window])
        except CorruptDataError as error:
            raise self._placed(error, group) from error.__cause__

    def _place_part(self, window: Window, body: Bytes, image: Array, area: Window | None) -> None:
        area, scale = (
            area or (slice(0, len(image)), slice(0, image.shape[1])),
            1 + bool(self._planes),
        )
        source, target = [], []
        for covered, shown in zip(window, area, strict=True):
            first = covered.start // scale
            start, stop = max(first, shown.start), min(covered.stop // scale, shown.stop)
            if start >= stop:
                return
            source.append(slice(start - first, stop - first))
            target.append(slice(start - shown.start, stop - shown.start))
        tile = np.empty([side.stop - side.start for side in window], self.dtype)
        if not self._planes:
            decode_tile(body, tile)
            image[*target] = tile[*source]
            return
        order, body = split_order(body)
        decode_tile(body, tile)
        for channel, plane in enumerate(channels_of(tile, order)):
            image[..., channel][*target] = plane[*source]

    def _placed(self, error: CorruptDataError, group: int) -> CorruptDataError:
        """Say which frames a damage lies in, where there are several."""
        step = self.depth if self.names_slices else 1
        if self.count * step == 1:
            return error
        held = self.layout.frames_in(group, self.count)
        first, last = held.start * step, held.stop * step - 1
        name = f"frames {first} to {last}" if last > first else f"frame {first}"
        return CorruptDataError(f"{name}: {error}")


def open_decoder(source: SourceLike, threads: object, max_pixels: object) -> StreamDecoder:
    """For options that come from a user."""
    return StreamDecoder(
        source,
        None if threads is None else whole_number("threads", threads, 1),
        whole_number("max_pixels", max_pixels, 0),
    )


def frame_number(index: int, count: int) -> int:
    """An index that may count from the end, as one that counts from the start."""
    try:
        number = operator.index(index)
    except TypeError:
        raise XSTTError(f"index must be a frame number or None, not {index!r}") from None
    if not -count <= number < count:
        raise IndexError(f"there is no frame {index}: the stream has {count}")
    return number % count
