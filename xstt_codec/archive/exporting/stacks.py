"""What an export holds: the chosen frames as lazy stacks, with their names and metadata."""

import json
import math
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array
import numpy as np

from xstt_codec.archive.dask_arrays import dimension_names_for, plain_attributes
from xstt_codec.archive.read import plain
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.dask_view import lazy_array
from xstt_codec.chunking import frame_axes, zarr_options
from xstt_codec.errors import XSTTError
from xstt_codec.frames import loss_of
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.labels import Labels
from xstt_codec.stream.losses import Loss, history_of
from xstt_codec.support.arrays import Array

Shape = tuple[int, ...]

_TEXTS_IN_A_CHUNK, _NUMBERS_IN_A_CHUNK = 64, 2**16
# A key becomes a folder's name. It must not be one of ours, end as those of later stacks do, or be
# a device of Windows.
_SAFE_KEY = re.compile(
    r"(?!(frame|metadata|mosaics|con|prn|aux|nul|com\d|lpt\d|.*_\d+)$)[a-z]\w{,63}",
    re.ASCII | re.IGNORECASE,
)
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True)
class Variable:
    """An array of the group. `values` is a Dask array, and `layout` has keywords for Zarr."""

    name: str
    values: Any
    dimensions: Sequence[str]
    layout: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)


def variables_of(
    stored: Archive | plain.PlainArray, names: Sequence[str], labels: Labels
) -> Iterator[Variable]:
    """Each stack comes after its coordinates, which are quick to write and may fail."""
    if isinstance(stored, plain.PlainArray):
        yield from _of_array(stored, names, labels)
        return
    wanted = set(names)
    for stack, listed in stored.stacks.items():
        if positions := [at for at, name in enumerate(listed) if name in wanted]:
            yield from _of_stack(stored, stack, positions, labels)


def _of_stack(
    archive: Archive, stack: str, positions: list[int], labels: Labels
) -> Iterator[Variable]:
    """Names end as in the archive, so that xarray can open stacks of unlike sizes together."""
    suffix = "" if stack == "mosaics_0" else stack.removeprefix("mosaics")
    frames = archive.to_xarray(stack)
    if len(positions) < len(frames):
        frames = frames[positions]
    names, axis = [archive.stacks[stack][at] for at in positions], f"frame{suffix}"

    def labelled(name: str) -> Clip:
        frame = archive[name]
        return labels.on(Clip.blank(frame.shape, frame.dtype, frame.pattern, frame.metadata))

    patterns = {labelled(it).pattern for it in (names if labels.pattern else names[:1])}
    if len(patterns) > 1:
        raise XSTTError(f"some frames of {stack} record another colour filter: leave out --pattern")
    coordinates = [
        _texts(axis, axis, names, str),
        _texts(f"metadata{suffix}", axis, names, lambda it: json.dumps(labelled(it).metadata)),
    ]
    for key, column in frames.coords.items():
        name, taken = f"{key}{suffix}", {it.name.lower() for it in coordinates}
        if _SAFE_KEY.fullmatch(str(key)) and name.lower() not in taken:
            coordinates += _column(name, axis, column.values)
    yield from coordinates
    attributes = _marks(patterns.pop(), *loss_of([archive[name] for name in names]))
    attributes["coordinates"] = " ".join(it.name for it in coordinates[1:])
    dimensions = [axis, f"y{suffix}", f"x{suffix}"]
    yield Variable(stack, frames.data, dimensions, _layout(frames.shape), attributes)


def _of_array(stored: plain.PlainArray, names: Sequence[str], labels: Labels) -> Iterator[Variable]:
    """A whole array keeps its axes and chunks. A selection becomes a stack with its numbers."""
    array, blank = stored.array, stored.blank
    clip = labels.on(Clip.blank(stored.shape, array.dtype, blank.pattern, blank.metadata))
    attributes = plain_attributes(plain.attributes(array)) | _marks(
        clip.pattern, stored.lossless, clip.loss
    )
    if labels.pattern and "cfa" in clip.metadata:
        attributes["cfa"] = clip.metadata["cfa"]
    if blank.channel_axis:
        attributes["channel_axis"] = blank.channel_axis
    dimensions = _dimensions(stored)
    if len(names) == len(stored):
        fits = math.prod(array.shards or ()) <= plain.BLOCK_SAMPLES
        layout = {"chunks": array.chunks, "shards": array.shards if fits else None}
        values = lazy_array(stored, layout["shards"] or array.chunks)
    else:
        whole = lazy_array(stored, stored.block_shape)
        stack = stored.shape[: -len(stored.frame_shape)]
        picked = [whole[*map(int, np.unravel_index(int(name), stack))] for name in names]
        values = dask.array.stack(picked)  # type: ignore[no-untyped-call]
        layout = _layout(values.shape, blank.channel_axis)
        dimensions = ["frame", *dimensions[len(stack) :]]
        yield _texts("frame", "frame", names, str)
    layout["fill_value"] = array.fill_value
    yield Variable("mosaics_0", values, dimensions, layout, attributes)


def _dimensions(stored: plain.PlainArray) -> list[str]:
    array = stored.array
    own: Any = getattr(array.metadata, "dimension_names", array.attrs.get("_ARRAY_DIMENSIONS"))
    if own and all(own) and len(set(own)) == array.ndim:
        return list(own)
    axis = stored.blank.channel_axis
    if frame_axes(array.shape, axis) < 3:
        return dimension_names_for(None, array.ndim)[-array.ndim :]
    dimensions = dimension_names_for(None, array.ndim - 1)
    dimensions.insert(array.ndim + (axis or -1), "plane" if axis else "channel")
    return dimensions


def _marks(pattern: str | None, lossless: bool, loss: Loss | None) -> dict[str, Any]:
    marks: dict[str, Any] = {"pattern": pattern} if pattern else {}
    return marks if lossless else marks | {"lossless": False, "history": history_of(False, loss)}


def _layout(shape: Shape, channel_axis: int | None = None) -> dict[str, Any]:
    options = zarr_options(shape, channel_axis=channel_axis)
    return {"chunks": options["chunks"], "shards": options["shards"]}


def _column(name: str, axis: str, values: Array) -> list[Variable]:
    """Nothing for a column of mixed kinds, which only JSON can hold."""
    if values.dtype.kind in "OTU":
        texts = ["" if it is None or it != it else it for it in values.tolist()]
        return [_texts(name, axis, texts, str)] if {*map(type, texts)} == {str} else []
    attributes = _TIME if values.dtype.kind == "M" else {}
    numbers = values.astype("datetime64[ns]").view(np.int64) if attributes else values
    lazy = dask.array.from_array(numbers, _NUMBERS_IN_A_CHUNK)  # type: ignore[no-untyped-call]
    return [Variable(name, lazy, [axis], {"chunks": lazy.chunksize}, attributes)]


def _texts(name: str, axis: str, items: Sequence[str], text_of: Callable[[str], str]) -> Variable:
    """The texts are made a chunk at a time. Zarr stores UTF-8, so what is none gets escaped."""

    def block(numbers: Array) -> Array:
        texts = (text_of(items[at]).encode(errors="backslashreplace").decode() for at in numbers)
        return np.array([*texts], np.dtypes.StringDType())

    numbers = dask.array.arange(len(items), chunks=_TEXTS_IN_A_CHUNK)
    lazy = numbers.map_blocks(block, name=f"{name}-{uuid.uuid4().hex}", meta=block(np.arange(0)))
    return Variable(name, lazy, [axis], {"chunks": lazy.chunksize})
