"""Clips: the frames of a source or a stream, read on request so that none is held whole."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from xstt_codec.frames import Picture, RawFrame, as_frame
from xstt_codec.raw.model import planes
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.support.arrays import Array, zeros_in_no_memory
from xstt_codec.support.bayer import pattern_of

if TYPE_CHECKING:
    from xstt_codec.raw.originals.placement import Placement

# Enough tiles to keep several threads busy, in a few tens of megabytes.
BATCH_SAMPLES = 2**23


def _nowhere(*_: object) -> NoReturn:
    raise NotRestorable("its samples are stored in another arrangement")


def _frames_in(array: Array, channel_axis: int | None) -> Callable[[range], Array]:
    """Reshapes once at most, since that copies an array in Fortran order."""
    stack = cache(lambda: array.reshape(-1, *array.shape[-3 if channel_axis else -2 :]))
    return lambda wanted: stack()[wanted.start : wanted.stop]


@dataclass(frozen=True, eq=False, kw_only=True)
class Clip:
    """An array of `shape` and `dtype`, with the other attributes of a `RawFrame`.

    `len(clip)` counts its frames, each a mosaic or a set of packed planes. Close it after use.

    Attributes
    ----------
    frames
        Reads consecutive frames, as a stack.
    locate
        Says where the frames' samples lie, in the file's order. It raises `NotRestorable` if they
        are packed in a way that we cannot repeat.
    locate_planes
        The same for the mosaics that packed planes make, given each plane's site.
    frame_metadata
        Gives what a mosaic adds to `metadata`, by its number. None if no mosaic adds anything.
    held
        The whole array, if the format had to read it at once.
    doubts
        Looks for reasons to warn that the file is damaged or misread.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    frames: Callable[[range], Array]
    locate: Callable[[], Iterable[Placement]] = _nowhere
    locate_planes: Callable[[int, tuple[int, ...]], Iterable[Placement]] = _nowhere
    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    frame_metadata: Callable[[int], dict[str, Any]] | None = None
    channel_axis: int | None = None
    held: Array | None = None
    lossless: bool = True
    loss: dict[str, Any] | None = None
    doubts: Callable[[], Iterable[str]] = tuple
    close: Callable[[], object] = lambda: None

    @classmethod
    def of(cls, frame: RawFrame, locate: Callable[[Array], Iterable[Placement]] = _nowhere) -> Self:
        """For a frame in memory. `locate` is given its mosaic."""

        def in_file_order() -> list[Placement]:
            found = locate(frame.mosaic)
            return sorted(found, key=lambda it: min((run.offset for run in it.runs), default=0))

        return cls(
            shape=frame.mosaic.shape,
            dtype=frame.mosaic.dtype,
            frames=_frames_in(frame.mosaic, frame.channel_axis),
            locate=in_file_order,
            pattern=frame.pattern,
            metadata=frame.metadata,
            frame_metadata=frame.frame_metadata.__getitem__ if frame.frame_metadata else None,
            channel_axis=frame.channel_axis,
            held=frame.mosaic,
            lossless=frame.lossless,
            loss=frame.loss,
        )

    @classmethod
    def blank(
        cls,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        pattern: str | None,
        metadata: dict[str, Any],
    ) -> Self:
        """For working out labels without the values."""
        return cls.of(RawFrame(zeros_in_no_memory(shape, dtype), pattern, metadata))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def __len__(self) -> int:
        return math.prod(self.stack_shape)

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.shape[: -3 if self.channel_axis else -2]

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self.shape[len(self.stack_shape) :]

    @property
    def is_short(self) -> bool:
        """Whether holding it whole takes no more memory than a batch."""
        return len(self) == 1 or math.prod(self.shape) <= BATCH_SAMPLES

    def batches(self, multiple: int = 1) -> Iterator[range]:
        """All frames, in runs of a `multiple` of them."""
        size = multiple * max(1, BATCH_SAMPLES // (multiple * math.prod(self.frame_shape)))
        return (range(len(self))[first : first + size] for first in range(0, len(self), size))

    def loaded(self) -> Self:
        """The same clip, held in memory."""
        if self.held is not None:
            array = self.held
        elif self.is_short:
            array = self.frames(range(len(self))).reshape(self.shape)
        else:
            array = np.empty(self.shape, self.dtype)
            for batch in self.batches():
                _frames_in(array, self.channel_axis)(batch)[...] = self.frames(batch)
        return replace(self, frames=_frames_in(array, self.channel_axis), held=array)

    def not_restorable(self, reason: NotRestorable) -> Self:
        def refuse(*_: object) -> NoReturn:
            raise NotRestorable(*reason.args)

        return replace(self, locate=refuse, locate_planes=refuse)

    def whole(self) -> RawFrame:
        array = self.loaded().held
        assert array is not None
        own = tuple(map(self.frame_metadata, range(len(self)))) if self.frame_metadata else ()
        return RawFrame(
            array,
            self.pattern,
            self.metadata,
            self.channel_axis,
            own if any(own) else (),
            self.lossless,
            self.loss,
        )

    def only(self, number: int) -> Self:
        """One mosaic, or one set of planes, with its own metadata merged into the clip's."""
        number = range(len(self))[number]
        own = self.frame_metadata(number) if self.frame_metadata else {}
        shape = self.frame_shape
        single = replace(self, shape=shape, metadata=self.metadata | own, frame_metadata=None)
        if own.get("cfa"):
            single = replace(single, pattern=pattern_of(own["cfa"]) or self.pattern)
        if len(self) == 1:
            return replace(single, held=None if self.held is None else self.held.reshape(shape))
        return replace(
            single,
            frames=lambda it: self.frames(range(number + it.start, number + it.stop)),
            locate=_nowhere,
            locate_planes=_nowhere,
            held=None,
            doubts=tuple,
        )

    def mosaic(self, number: int) -> RawFrame:
        return self.as_mosaics().only(number).whole()

    def as_planes(self, axis: int | None) -> Self:
        """With its last three axes taken for sets of planes, if it has none and `axis` is set."""
        if self.channel_axis or not axis:
            return self
        one = self.shape[-3:]

        def sets(wanted: range) -> Array:
            return self.frames(range(wanted.start * one[0], wanted.stop * one[0])).reshape(-1, *one)

        return replace(self, frames=sets, channel_axis=axis, frame_metadata=None)

    def as_mosaics(self) -> Self:
        """With packed planes put back in their sites. The first set decides their order."""
        if (axis := self.channel_axis) is None:
            return self

        def planes_of(numbers: range) -> Array:
            return np.moveaxis(self.frames(numbers), axis, 1)

        first = planes_of(range(1))[0]
        stated = self.pattern or pattern_of(self.metadata.get("cfa"))
        sites, found = planes.find_sites(first, stated)
        pattern = self.pattern if "cfa" in self.metadata else found
        return replace(
            self,
            shape=(*self.shape[:-3], 2 * first.shape[1], 2 * first.shape[2]),
            frames=lambda numbers: planes.interleaved(planes_of(numbers), sites),
            locate=partial(self.locate_planes, axis, sites),
            pattern=pattern,
            metadata=self.metadata | {"plane_sites": list(sites)},
            channel_axis=None,
            held=None,
        )


def as_mosaic(picture: Picture) -> RawFrame:
    """Any picture as a frame in memory, and one set of packed planes as its mosaic."""
    frame = as_frame(picture)
    if frame.ndim != 3 or not (axis := planes.find_axis(frame.shape, frame.channel_axis)):
        return frame
    return Clip.of(replace(frame, channel_axis=axis)).mosaic(0)
