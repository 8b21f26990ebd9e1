"""Frames of an archive or a plain array as one clip, which decodes them on request."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.archive.read.plain import PlainArray
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.frames import loss_of, split_metadata
from xstt_codec.raw.model.clips import Clip
from xstt_codec.support.arrays import Array


def clip_of(stored: Archive | PlainArray, names: Sequence[str] | None = None) -> Clip:
    """These frames or all, in the numeric order of their names. A whole array keeps its axes."""
    ordered = sorted(stored.names if names is None else names, key=_numeric_order)
    if isinstance(stored, Archive):
        blank = _archived(stored, ordered)
    else:
        shape = stored.shape if names is None else (len(ordered), *stored.frame_shape)
        blank = Clip.blank(shape, stored.array.dtype, stored.blank.pattern, stored.blank.metadata)
        blank = replace(blank, channel_axis=stored.blank.channel_axis)
        blank = replace(blank, lossless=stored.lossless, loss=stored.blank.loss)

    def frames(wanted: range) -> Array:
        stack = np.empty((len(wanted), *blank.frame_shape), blank.dtype)
        for at, name in enumerate(ordered[wanted.start : wanted.stop]):
            try:
                stack[at] = stored[name].mosaic
            except CorruptDataError as error:
                raise CorruptDataError(f"{name}: {error}") from error
        return stack

    return replace(blank, frames=frames, held=None)


def _numeric_order(name: str) -> list[str | int]:
    """So that frame_9 comes before frame_10."""
    parts = re.split("([0-9]{1,100})", name)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _archived(archive: Archive, names: Sequence[str]) -> Clip:
    """Everything but the values. What all frames agree on is the clip's metadata."""
    _check_alike(archive, names)
    # In the catalog's order, since in another each frame could cost a whole page.
    wanted, first = set(names), archive[names[0]]
    listed = [name for stack in archive.stacks.values() for name in stack if name in wanted]
    shared, each = split_metadata(map(archive.metadata, listed))
    by_name = dict(zip(listed, each, strict=True))
    lossless, loss = loss_of([archive[name] for name in names])
    return replace(
        Clip.blank((len(names), *first.shape), first.dtype, first.pattern, shared),
        frame_metadata=(lambda number: by_name[names[number]]) if any(each) else None,
        lossless=lossless,
        loss=loss,
    )


def _check_alike(archive: Archive, names: Sequence[str]) -> None:
    if not names:
        raise XSTTError("the archive holds no frames")
    kind = _kind(archive[names[0]])
    for name in names:
        if (other := _kind(archive[name])) != kind:
            raise XSTTError(
                f"unlike frames cannot share a file: {names[0]} is {kind}, but {name} is {other}. "
                "Select frames of one kind, or give a folder as the output"
            )


def _kind(frame: StoredFrame) -> str:
    height, width = frame.shape
    return f"{height} x {width} {frame.dtype.name} {frame.pattern or 'without a pattern'}"
