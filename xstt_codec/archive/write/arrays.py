"""Arrays and frames in memory, as the jobs that store them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xstt_codec.archive.write.jobs import ArrayJob, BlockJob, Part
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Frame, RawFrame, as_frame
from xstt_codec.options import Options
from xstt_codec.raw.model import planes
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.labels import check_keys
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.raw.storing.intake import Mosaics, Terms
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.support.arrays import Array, as_declared, as_samples, check_dtype


def array_job(part: Part, clip: Mosaics, number: int) -> ArrayJob:
    """With a copy of the mosaic: the caller may fill the same buffer again."""
    frame = clip.only(number).whole()
    frame = replace(frame, mosaic=np.array(frame.mosaic, order="C"))
    return ArrayJob(
        part, frame, clip.source.only(number).metadata, doubts=[] if number else [*clip.doubts()]
    )


def job_from_block(job: BlockJob, number: int, terms: Terms, block: Any, *first: Array) -> ArrayJob:
    """Dask checks neither the shape nor the dtype of a block."""
    if np.shape(block) != job.shape:
        raise XSTTError(f"its block has the shape {np.shape(block)}, but {job.shape} is declared")
    frames = [as_samples(as_declared(it, job.dtype)) for it in (*first, block[number])]
    own = job.blank.frame_metadata[number : number + 1]
    frame = replace(
        job.blank,
        mosaic=np.stack(frames) if first else frames[0],
        frame_metadata=[*own] * len(frames),
    )
    return array_job(job.parts[number], Mosaics.under(terms, clip_of(frame, terms)), len(first))


def as_raw_frame(value: Any) -> RawFrame:
    """A stack that is no frame stays as it is, since it may be lazy."""
    if isinstance(value, RawFrame):
        return value
    return as_frame(value) if isinstance(value, Frame | Sequence) else RawFrame(value)


def clip_of(frame: RawFrame, terms: Terms) -> Clip:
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
        lossless=frame.lossless,
        loss=frame.loss,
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
