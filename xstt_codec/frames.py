"""Frames: sensor values with their pattern and metadata, wherever they come from."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xstt_codec.errors import XSTTError
from xstt_codec.support.arrays import Array, as_samples
from xstt_codec.support.bayer import PATTERNS, cfa_of


class Frame:
    """A picture from a camera file, a stream or an archive.

    Slice it like an array, or pass it to `numpy.asarray`. Whatever takes a picture takes any frame,
    and keeps its pattern and metadata.

    Attributes
    ----------
    shape, dtype, ndim, size
        As for an array.
    mosaic
        All its values, as an array.
    pattern
        The Bayer pattern at its first pixel, or None if the sensor is not Bayer or nothing says.
    metadata
        A dict of JSON types.
    channel_axis
        -1 or -3 if it is a set of packed planes, and this axis runs over the four sites. Else None.
    lossless, loss
        False if its values have been through our lossy coding, and the option that allowed it.
    """

    lossless: bool = True
    loss: dict[str, Any] | None = None

    if TYPE_CHECKING:

        @property
        def shape(self) -> tuple[int, ...]: ...
        @property
        def dtype(self) -> np.dtype[Any]: ...
        @property
        def mosaic(self) -> Array: ...
        @property
        def pattern(self) -> str | None: ...
        @property
        def metadata(self) -> dict[str, Any]: ...
        @property
        def channel_axis(self) -> int | None: ...

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, key: Any) -> Any:
        return self.mosaic[key]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.mosaic, dtype, copy=copy)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return iter(self.mosaic)

    def __bool__(self) -> bool:
        return True

    def _repr_html_(self) -> str | None:
        from xstt_codec.display.notebook import frame_html

        return frame_html(self)


@dataclass(frozen=True, eq=False)
class RawFrame(Frame):
    """A `Frame` in memory, or a stack of them. Make one to give an array a pattern and metadata.

    Attributes
    ----------
    mosaic
        The whole sensor area, masked margins included.
    pattern, metadata, channel_axis, lossless, loss
        As for any frame.
    frame_metadata
        For each frame of a stack, what it adds to `metadata`. Empty if none adds anything.
    """

    mosaic: NDArray[Any]
    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    channel_axis: int | None = None
    frame_metadata: Sequence[dict[str, Any]] = ()
    lossless: bool = True
    loss: dict[str, Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.mosaic)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.mosaic.dtype


class CodedFrame(Frame, ABC):
    """A frame that decodes only as much as an index of integers and slices reaches."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None = None

    @abstractmethod
    def _read(self, rows: range, columns: range) -> Array:
        """A rectangle of the frame, or of all its planes."""

    @property
    def mosaic(self) -> Array:
        return self[...]  # type: ignore[no-any-return]

    def __getitem__(self, key: Any) -> Any:
        axes = (1, 2) if self.channel_axis == -3 else (0, 1)
        if (parts := _per_axis(key, self.ndim)) is None:
            return self._read(*(range(self.shape[axis]) for axis in axes))[key]
        (rows, parts[axes[0]]), (columns, parts[axes[1]]) = (
            _bounds(parts[axis], self.shape[axis]) for axis in axes
        )
        return self._read(rows, columns)[*parts]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a stored frame has to be decoded, so it cannot be had without a copy")
        return np.asarray(self.mosaic, dtype)


Picture = Frame | Sequence[Frame] | ArrayLike


def as_frame(picture: Picture) -> RawFrame:
    """Any picture in memory. A bare array has no pattern or metadata, and a list is a stack."""
    if isinstance(picture, RawFrame):
        samples = as_samples(picture.mosaic)
        is_plain = samples is picture.mosaic
        return picture if is_plain else replace(picture, mosaic=samples)
    if isinstance(picture, Frame):
        labels = picture.pattern, picture.metadata, picture.channel_axis, ()
        return RawFrame(picture.mosaic, *labels, *loss_of([picture]))
    if isinstance(picture, Sequence) and picture and isinstance(picture[0], Frame):
        return _stacked([*map(as_frame, picture)])
    return RawFrame(as_samples(picture))


def _stacked(frames: list[RawFrame]) -> RawFrame:
    """What all frames agree on is the stack's metadata. The rest stays with each."""
    first, samples = frames[0], as_samples([it.mosaic for it in frames])
    if len({it.channel_axis for it in frames}) > 1:
        raise XSTTError("the frames differ in their channel_axis: take them one by one")
    axis, pattern = first.channel_axis, first.pattern
    if any(it.pattern != pattern for it in frames):
        frames, pattern = [*map(_with_pattern_as_metadata, frames)], None
    shared, rest = split_metadata(it.metadata for it in frames)
    own = [
        unshared | added
        for it, unshared in zip(frames, rest, strict=True)
        for added in it.frame_metadata or [{}] * math.prod(it.shape[: -3 if axis else -2])
    ]
    return RawFrame(samples, pattern, shared, axis, own if any(own) else (), *loss_of(frames))


def _with_pattern_as_metadata(frame: RawFrame) -> RawFrame:
    own = {"cfa": cfa_of(frame.pattern)} if frame.pattern in PATTERNS else {}
    return replace(frame, metadata=frame.metadata | own)


def loss_of(frames: Sequence[Frame]) -> tuple[bool, dict[str, Any] | None]:
    """Whether all are lossless, and the loss of the others if they agree on it."""
    losses = [frame.loss for frame in frames if not frame.lossless]
    return not losses, losses[0] if losses and all(it == losses[0] for it in losses) else None


def split_metadata(each: Iterable[dict[str, Any]]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What all agree on, and the rest of each. A value that repeats the first's is held once."""
    held: list[dict[str, Any]] = []
    first: dict[str, Any] = {}
    for metadata in each:
        first = first if held else metadata
        same = {key: it for key, it in first.items() if repr(metadata.get(key, ...)) == repr(it)}
        held.append(metadata | same)
    shared = {key: it for key, it in first.items() if all(own.get(key, ...) is it for own in held)}
    return shared, [{key: it for key, it in own.items() if key not in shared} for own in held]


def _per_axis(key: Any, ndim: int) -> list[Any] | None:
    """An integer or a slice for each axis, or None for any other kind of index."""
    parts = key if isinstance(key, tuple) else (key,)
    dots = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
    before, after = parts[:dots], parts[dots + 1 :]
    filled = [*before, *[slice(None)] * (ndim - len(before) - len(after)), *after]
    plain = all(type(part) is int or isinstance(part, slice | np.integer) for part in filled)
    return filled if plain and len(filled) == ndim else None


def _bounds(part: slice | int, length: int) -> tuple[range, slice | int]:
    """The stretch of an axis that an index reaches, and the same index within that stretch."""
    if isinstance(part, slice):
        picked = range(length)[part]
        low, high = sorted((picked[0], picked[-1])) if picked else (0, -1)
        return range(low, high + 1), slice(None, None, picked.step)
    at = operator.index(part)
    if not -length <= at < length:
        raise IndexError(f"index {at} is outside an axis of length {length}")
    return range(at % length, at % length + 1), 0
