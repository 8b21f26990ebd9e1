"""The frames of a source or a stream, read on request so that a long file is never held whole."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NoReturn, Self

import numpy as np

from xstt_codec.raw import planes
from xstt_codec.raw.frame import RawFrame
from xstt_codec.raw.originals.placement import NotRestorable, Placement, frames_of
from xstt_codec.support.arrays import Array

# Enough tiles to keep several threads busy, in a few tens of megabytes.
BATCH_SAMPLES = 2**23


def _nowhere(*_: object) -> NoReturn:
    raise NotRestorable("its samples are stored in another arrangement")


def _frames_in(array: Array) -> Callable[[range], Array]:
    """Reshapes once at most, since that copies an array in Fortran order."""
    stack = cache(lambda: array.reshape(-1, *array.shape[-2:]))
    return lambda wanted: stack()[wanted.start : wanted.stop]


@dataclass(frozen=True, eq=False, kw_only=True)
class Clip:
    """An array of `shape` and `dtype`, with the other attributes of a `RawFrame`.

    `len(clip)` counts its mosaics, and `clip.mosaic(n)` reads one. Close it after use.

    Attributes
    ----------
    frames
        Reads some frames. As in a stream, a frame is the last two axes, also of packed planes.
    locate
        Says where the frames' samples lie, in the file's order. It raises `NotRestorable` if they
        are packed in a way that we cannot repeat.
    locate_planes
        The same for the mosaics that packed planes make, given each plane's site.
    frame_metadata
        Gives what a mosaic adds to `metadata`, by its number. None if no mosaic adds anything.
    held
        The whole array, if the format had to read it at once.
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
            frames=_frames_in(frame.mosaic),
            locate=in_file_order,
            pattern=frame.pattern,
            metadata=frame.metadata,
            frame_metadata=frame.frame_metadata.__getitem__ if frame.frame_metadata else None,
            channel_axis=frame.channel_axis,
            held=frame.mosaic,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def __len__(self) -> int:
        return math.prod(self.shape[: -self.mosaic_axes])

    @property
    def mosaic_axes(self) -> int:
        return 2 if self.channel_axis is None else 3

    @property
    def frame_count(self) -> int:
        return math.prod(self.shape[:-2])

    @property
    def frames_per_mosaic(self) -> int:
        return 1 if self.channel_axis is None else self.shape[-3]

    @property
    def is_short(self) -> bool:
        """Whether holding it whole takes no more memory than a batch."""
        return len(self) == 1 or math.prod(self.shape) <= BATCH_SAMPLES

    def batches(self, multiple: int = 1) -> Iterator[range]:
        """All frames, in runs of whole mosaics and of a `multiple` of frames."""
        unit = math.lcm(multiple, self.frames_per_mosaic)
        size = unit * max(1, BATCH_SAMPLES // (unit * math.prod(self.shape[-2:])))
        count = self.frame_count
        return (range(first, min(first + size, count)) for first in range(0, count, size))

    def loaded(self) -> Self:
        """The same clip, held in memory."""
        if self.held is not None:
            array = self.held
        elif self.is_short:
            array = self.frames(range(self.frame_count)).reshape(self.shape)
        else:
            array = np.empty(self.shape, self.dtype)
            for batch in self.batches():
                frames_of(array, batch)[...] = self.frames(batch)
        return replace(self, frames=_frames_in(array), held=array)

    def whole(self) -> RawFrame:
        array = self.loaded().held
        assert array is not None
        own = tuple(map(self.frame_metadata, range(len(self)))) if self.frame_metadata else ()
        return RawFrame(array, self.pattern, self.metadata, self.channel_axis, own)

    def only(self, number: int) -> Self:
        """One mosaic, or one set of planes, with its own metadata merged into the clip's."""
        number, step = range(len(self))[number], self.frames_per_mosaic
        own = self.frame_metadata(number) if self.frame_metadata else {}
        shape, first = self.shape[-self.mosaic_axes :], number * step
        single = replace(self, shape=shape, metadata=self.metadata | own, frame_metadata=None)
        if len(self) == 1:
            return replace(single, held=None if self.held is None else self.held.reshape(shape))
        return replace(
            single,
            frames=lambda it: self.frames(range(first + it.start, first + it.stop)),
            locate=_nowhere,
            locate_planes=_nowhere,
            held=None,
        )

    def mosaic(self, number: int) -> RawFrame:
        return self.as_mosaics().only(number).whole()

    def as_mosaics(self) -> Self:
        """With packed planes put back in their sites. The first set decides their order."""
        if (axis := self.channel_axis) is None:
            return self
        step, one = self.frames_per_mosaic, self.shape[-3:]

        def planes_of(numbers: range) -> Array:
            frames = self.frames(range(numbers.start * step, numbers.stop * step))
            return np.moveaxis(frames.reshape(-1, *one), axis, 1)

        first = planes_of(range(1))[0]
        pattern = self.pattern if "cfa" in self.metadata else self.pattern or "RGGB"
        sites = planes.find_sites(first, pattern)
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


def as_mosaic(frame: RawFrame) -> RawFrame:
    """One set of packed planes as its mosaic. Any other frame stays as it is."""
    if frame.channel_axis is None or frame.mosaic.ndim != 3:
        return frame
    axis = planes.find_axis(frame.mosaic.shape, frame.channel_axis)
    return Clip.of(replace(frame, channel_axis=axis)).mosaic(0)
