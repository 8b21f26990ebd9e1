"""Series: an array of frames with what it says of each, as its coordinates and attributes do."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xstt_codec.archive.read import plain
from xstt_codec.archive.write.arrays import as_raw_frame
from xstt_codec.archive.write.jobs import part_name
from xstt_codec.archive.write.sources.kinds import is_dask, is_xarray, is_zarr
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.labels import Labels
from xstt_codec.raw.model.plain_values import plain_value
from xstt_codec.raw.model.planes import find_axis
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.stream.losses import LOSS_HEADS, describes_loss

_MOST_VALUES = 64  # Of a variable in a frame, such as a grid of black levels. More make a picture.
_FRAME_AXES = ("frame", "time")


@dataclass(frozen=True)
class Series:
    """A frame or a stack, whose mosaic may be a Dask array.

    Attributes
    ----------
    names
        The frames' own, which follow `name`. Without them, a stack's frames are numbered.
    shared, columns
        Metadata for all frames, and a value for each.
    left_out
        The keys that cannot be stored.
    no_original
        Why an original that it has stays behind.
    """

    name: str
    frame: RawFrame
    names: Sequence[str] | None = None
    shared: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    left_out: Sequence[str] = ()
    no_original: str | None = None

    def frame_name(self, number: int, is_stack: bool) -> str:
        """By its axes and not its length, so that a stack that grows from one keeps its names."""
        if self.names is not None:
            return f"{self.name}/{self.names[number]}" if self.name else self.names[number]
        return part_name(self.name, number) if is_stack or not self.name else self.name

    def metadata(self, number: int) -> dict[str, Any]:
        own = {key: values[number] for key, values in self.columns.items()}
        return self.shared | {key: it for key, it in own.items() if it is not None}


def series_in(name: str, value: Any, terms: Terms) -> Iterator[Series]:
    channel_axis = terms.hints.channel_axis
    if is_xarray(value) and hasattr(value, "data_vars"):
        yield from _in_dataset(name, value, channel_axis)
    elif is_xarray(value):
        # Under a name, release 0.2.0 numbered the frames.
        yield _of_data_array(name, value, {}, channel_axis, numbered=bool(name))
    elif is_zarr(value):
        options = plain.codec_options(value) or {}
        axis = channel_axis or options.get("channel_axis")
        frame = RawFrame(_whole_frames(value, value.chunks, axis), channel_axis=axis)
        frame = replace(frame, **plain.loss_in(value))
        yield _with_attributes(Series(name, frame), plain.attributes(value))
    else:
        frame = as_raw_frame(value)
        if is_zarr(array := frame.mosaic):
            axis = frame.channel_axis or channel_axis
            frame = replace(frame, mosaic=_whole_frames(array, array.chunks, axis))  # type: ignore[attr-defined]
            frame = replace(frame, **plain.loss_in(array)) if frame.lossless else frame  # type: ignore[arg-type]
        parts, reason = value if isinstance(value, list | tuple) else [value], None
        if any(getattr(it, "original", False) for it in parts):
            reason = terms.allow_no_original(NotRestorable("its original stays where it is"))
        yield Series(name, frame, no_original=reason)


def _stack_axes(shape: tuple[int, ...], channel_axis: int | None) -> int:
    has_channels = find_axis(shape, channel_axis) or (shape[2:] and shape[-1] == 1)
    return max(len(shape) - (3 if has_channels else 2), 0)


def _block_shape(array: Any, chunks: Sequence[int], channel_axis: int | None) -> tuple[int, ...]:
    """Whole frames, and as many as a stored chunk has, unless those would fill the memory."""
    axes = _stack_axes(array.shape, channel_axis)
    most = max(plain.BLOCK_SAMPLES // max(math.prod(array.shape[axes:]), 1), 1)
    deep = [min(it, most) for it in chunks[:axes]]
    deep = deep if math.prod(deep) <= most else [1] * (axes - 1) + deep[-1:]
    return *deep, *[-1] * (array.ndim - axes)


def _whole_frames(array: Any, chunks: Sequence[int], channel_axis: int | None) -> Any:
    import dask.array

    plain.check_whole(array)
    blocks = _block_shape(array, chunks, channel_axis)
    return dask.array.from_array(array, blocks, name=False)  # type: ignore[no-untyped-call]


def _in_dataset(name: str, dataset: Any, channel_axis: int | None) -> Iterator[Series]:
    """Several stacks of pictures each get a folder. A single picture beside them has its name."""
    variables = {str(key): _upright(it) for key, it in dataset.data_vars.items()}
    axes = {key: _stack_axes(it.shape, channel_axis) for key, it in variables.items()}
    sizes = {key: math.prod(it.shape[axes[key] :]) for key, it in variables.items() if it.ndim > 1}
    least = min(max(sizes.values(), default=0), _MOST_VALUES + 1)
    large = [key for key in sizes if sizes[key] >= least]
    along = {dim for key in large for dim in variables[key].dims[: axes[key]]}
    pictures = [key for key in large if along.isdisjoint(variables[key].dims[axes[key] :])]
    if not pictures:
        raise XSTTError("the Dataset has no variable of shape (..., height, width)")
    others = {key: it.variable for key, it in variables.items() if key not in pictures}
    main = [key for key in pictures if axes[key]] or pictures
    found, unused = [], dict(others)
    for key in pictures:
        folder = name if [key] == main else f"{name}/{key}" if name else key
        picture = variables[key].assign_attrs(dataset.attrs | variables[key].attrs)
        foreign = along - {*picture.dims}
        own = {head: it for head, it in others.items() if foreign.isdisjoint(it.dims)}
        unused = {head: it for head, it in unused.items() if head not in own}
        found.append(_of_data_array(folder, picture, own, channel_axis, numbered=False))
    stored = {key for it in found for key in (*it.shared, *it.columns)}
    offered = [key for it in found for key in it.left_out] + [*map(str, dataset.coords), *unused]
    used = {str(key) for it in pictures for key in variables[it].coords}
    used -= {key for it in found for key in it.left_out}
    for series in found:
        left_out = [key for key in dict.fromkeys(offered) if key not in stored | used]
        yield replace(series, left_out=left_out if series is found[0] else ())


def _upright(array: Any) -> Any:
    """With the axes y and x last, unless only that of packed planes follows them."""
    sides = [dim for dim in array.dims if dim in ("y", "x")]
    has_planes = array.shape[-1:] == (4,) and list(array.dims[-3:-1]) == sides
    has_planes = has_planes and array.dims[-1] not in _FRAME_AXES
    return array.transpose(..., *sides) if len(sides) == 2 and not has_planes else array


def _of_data_array(
    name: str, array: Any, others: Mapping[str, Any], channel_axis: int | None, numbered: bool
) -> Series:
    array = _upright(array)
    along = array.dims[: _stack_axes(array.shape, channel_axis)]
    variables = {str(key): it.variable for key, it in array.coords.items()} | dict(others)
    columns, left_out = _columns(variables, {dim: array.sizes[dim] for dim in along}, array.dims)
    names = None if numbered else _take_names(columns, along, variables, array.coords)
    if not (is_dask(array.variable._data) or array.variable._in_memory):
        stored = array.encoding.get("preferred_chunks", {})
        blocks = _block_shape(array, [stored.get(dim, 1) for dim in array.dims], channel_axis)
        array = array.variable.chunk(dict(zip(array.dims, blocks, strict=True)), name=None)
    frame = RawFrame(array.data, lossless=not _take_loss(columns))
    series = Series(name, frame, names, {}, columns, left_out)
    return _with_attributes(series, array.attrs)


def _columns(
    variables: Mapping[str, Any], frames: Mapping[Any, int], dims: Sequence[Any]
) -> tuple[dict[str, list[Any]], list[str]]:
    """Each variable's value for each frame, and the keys of the variables that have none."""
    import dask.base

    fitting, left_out = {}, []
    for key, variable in variables.items():
        rest = {dim: size for dim, size in variable.sizes.items() if dim not in frames}
        if set(dims).isdisjoint(rest) and math.prod(rest.values()) <= _MOST_VALUES:
            fitting[key] = variable.set_dims({**frames, **rest}).data, (-1, *rest.values())
        elif key not in dims or not np.array_equal(variable.values, range(variable.size)):
            left_out.append(key)
    computed = dask.base.compute(*(data for data, _ in fitting.values()))  # type: ignore[no-untyped-call]
    columns = {}
    for (key, (_, shape)), values in zip(fitting.items(), computed, strict=True):
        try:
            columns[key] = [*map(plain_value, np.asarray(values).reshape(shape))]
        except XSTTError:
            left_out.append(key)
    return columns, left_out


def _take_names(
    columns: dict[str, list[Any]],
    along: Sequence[Any],
    variables: Mapping[str, Any],
    coordinates: Container[str],
) -> list[str] | None:
    """The axis's own text, else that called name, else a coordinate that tells the frames apart.

    The last may do so by chance, so it stays a column too.
    """
    texts = [
        key
        for key, values in columns.items()
        if set(variables[key].dims) == set(along) and all(isinstance(it, str) for it in values)
        if _is_text(variables[key])
    ]
    for key in [key for key in (*along, "name", "frame") if key in texts][:1]:
        if "" in columns[key]:
            raise XSTTError(f"the coordinate {key} names the frames, but one of its texts is empty")
        return columns.pop(key)
    others = (columns[key] for key in texts if along and key in coordinates)
    return next((it for it in others if len({*it} - {""}) == len(it)), None)


def _take_loss(columns: dict[str, list[Any]]) -> bool:
    """Whether there was a column in which an archive's `to_xarray` told of loss."""
    for key in LOSS_HEADS:
        told = [it for it in columns.get(key, ()) if it is not None]
        if told and all(map(describes_loss, told)):
            del columns[key]
            return True
    return False


def _is_text(variable: Any) -> bool:
    """A time is stored as text, but is none."""
    if variable.dtype.kind != "O" or is_dask(variable.data):
        return variable.dtype.kind in "OSTU"
    return all(isinstance(it, str | bytes) for it in variable.values.flat)


def _with_attributes(series: Series, attributes: Mapping[Any, Any]) -> Series:
    labels, left_out = Labels.among(attributes)
    frame = replace(series.frame, pattern=labels.pattern)
    return replace(
        series, frame=frame, shared=labels.metadata, left_out=[*series.left_out, *left_out]
    )
