"""Arrays and frames as sources, under names of the caller's choice."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from xstt_codec.archive.write.jobs import ArrayJob, part_name
from xstt_codec.decoding.files import Frames
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Frame, RawFrame, as_frame
from xstt_codec.options import Options
from xstt_codec.raw.folders.search import Sources
from xstt_codec.raw.model import planes
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.labels import check_keys
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.raw.storing.intake import Mosaics, Terms
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.support.arrays import as_samples, check_dtype

Pairs = Iterable[tuple[str, Any]]
Arrays = Mapping[str, Any] | Pairs


def tell_apart(sources: Sources | Arrays) -> tuple[Sources, Pairs | None]:
    """The paths, or else the pairs. No more than the first item of an iterator is taken."""
    if isinstance(sources, str | os.PathLike):
        return sources, None
    if isinstance(sources, Mapping):
        return [], ((name, sources[name]) for name in sources)
    if _is_frame(sources):
        raise XSTTError("an array needs a name: pass {name: array}")
    if isinstance(sources, tuple | list) and any(map(_is_frame, sources)):
        raise XSTTError("each array needs a name: pass {name: array}, or [(name, array), ...]")
    rest: Iterator[Any] = iter(sources)
    first = list(islice(rest, 1))
    items = chain(iter(first), rest)  # An iterator, so that the first is not held to the end.
    return (items, None) if all(isinstance(it, str | os.PathLike) for it in first) else ([], items)


def _is_frame(value: object) -> bool:
    """An array of text or of objects may be a list of paths."""
    is_numbers = isinstance(value, np.ndarray) and value.dtype.kind not in "OU"
    return is_numbers or isinstance(value, Frame | Frames)


def checked_pair(item: object) -> tuple[str, Any]:
    if not (isinstance(item, tuple | list) and len(item) == 2):
        raise XSTTError(f"expected a pair of a name and an array, not a {type(item).__name__}")
    if not (isinstance(item[0], str) and item[0]):
        raise XSTTError(f"a frame's name must be text that is not empty, not {item[0]!r}")
    return str(item[0]), item[1]


def array_jobs(name: str, value: Any, terms: Terms) -> Iterator[ArrayJob]:
    """A job for each mosaic in `value`, with a copy: the caller may fill the same buffer again."""
    given = _clip(_as_raw_frame(value), terms)
    reason = None
    if getattr(value, "original", False):
        reason = terms.allow_no_original(NotRestorable("its original stays in its own archive"))
    parts = value if isinstance(value, list | tuple) else [value]
    lossless = all(getattr(it, "lossless", True) for it in parts)
    clip = Mosaics.under(terms, given)
    for number in range(len(clip)):
        frame = clip.only(number).whole()
        frame = replace(frame, mosaic=np.array(frame.mosaic, order="C"))
        # By its axes and not its length, so that a stack that grows from one frame keeps its names.
        full_name = part_name(name, number) if len(clip.shape) > 2 else name
        yield ArrayJob(full_name, frame, given.only(number).metadata, reason, lossless)


def _as_raw_frame(value: Any) -> RawFrame:
    """A stack that is no frame stays as it is, since it may be lazy."""
    if isinstance(value, RawFrame):
        return value
    return as_frame(value) if isinstance(value, Frame | Sequence) else RawFrame(value)


def _clip(frame: RawFrame, terms: Terms) -> Clip:
    """A stack of an HDF5 file, or the like, is read a frame at a time."""
    array = frame.mosaic
    # A last axis of up to four may be one of channels.
    is_stack = len(getattr(array, "shape", ())) == 3 and array.shape[-1] > 4
    is_lazy = is_stack and isinstance(getattr(array, "dtype", None), np.dtype)
    if is_lazy:
        check_dtype(array.dtype)
    else:
        array = as_samples(array)
    shape = mosaic_shape(tuple(array.shape))
    axis = planes.find_axis(shape, frame.channel_axis or terms.hints.channel_axis)
    own = [_checked(each, frame.metadata) for each in frame.frame_metadata]
    labels = Options.parse(pattern=frame.pattern or None)
    clip = Clip(
        shape=shape,
        dtype=array.dtype,
        frames=lambda wanted: as_samples(array[wanted.start : wanted.stop]),
        pattern=labels.pattern,
        metadata=(labels.metadata or {}) | _checked(frame.metadata, {}),
    )
    if not is_lazy:
        clip = replace(clip, frames=Clip.of(RawFrame(array.reshape(shape))).frames)
    clip = replace(clip.as_planes(axis), frame_metadata=own.__getitem__ if own else None)
    if own and len(own) != len(clip):
        raise XSTTError(f"frame_metadata has {len(own)} entries for {len(clip)} frames")
    return clip


def _checked(metadata: object, shared: dict[str, Any]) -> dict[str, Any]:
    cleaned = metadata_format.clean(metadata)
    check_keys(cleaned, shared | cleaned)
    return cleaned
