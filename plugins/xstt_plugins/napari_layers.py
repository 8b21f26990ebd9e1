"""Streams and archives as napari's image layers, which decode a picture when it is shown."""

import math
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array  # napari brings it.
import numpy as np

import xstt_codec
from xstt_codec.raw.formats.xstt import read as open_clip
from xstt_codec.raw.model.clips import Clip
from xstt_codec.support.arrays import Array
from xstt_plugins.descriptions import shape_has_channels
from xstt_plugins.napari_names import layer_name
from xstt_plugins.napari_plugin import Layer

_DECODED_SAMPLES, _SORTED_SAMPLES = 2**24, 2**18  # For a layer's contrast limits.
_PERCENTILES = 0.1, 99.9


def stream_layer(path: Path) -> Layer:
    """Three channels are a colour picture. Packed planes and other channels get a slider."""
    clip = open_clip(path)
    has_channels = bool(clip.channel_axis) or shape_has_channels(clip.shape)
    pictures = _Pictures(clip, 3 if has_channels else 2)
    data = dask.array.from_array(  # type: ignore[no-untyped-call]
        pictures,
        chunks=(1,) * len(pictures.stack) + pictures.picture,
        name=False,
        getitem=lambda source, window: source[window],  # So that Dask folds no crop into it.
        meta=np.empty((0,) * pictures.ndim, pictures.dtype),
    )
    limits = _contrast_limits(data, len(pictures.stack))
    is_colour = has_channels and not clip.channel_axis and clip.shape[-1] == 3
    if has_channels and not is_colour:
        data = np.moveaxis(data, clip.channel_axis or -1, -3)
    metadata = {"pattern": clip.pattern, "metadata": clip.metadata, "lossless": clip.lossless}
    return _layer(data, path.stem, limits, rgb=is_colour, metadata=metadata)


def archive_layers(path: Path) -> list[Layer]:
    """Only the first is visible, since napari decodes a frame of each layer that is."""
    archive, layers = xstt_codec.archive.open(path), list[Layer]()
    if not archive:
        raise xstt_codec.XSTTError(f"{path} holds no frames")
    for stack, names in archive.stacks.items():
        data, name = archive.to_dask(stack), f"{path.resolve().stem} {stack}"
        lossless = all(archive[it].lossless for it in names)
        metadata = {"pattern": archive.pattern(names[0]), "names": names, "lossless": lossless}
        options = {"rgb": False, "visible": not layers, "metadata": metadata}
        layers.append(_layer(data, name, _contrast_limits(data, 1), **options))
    return layers


class _Pictures:
    """A clip as an array that gives whole pictures. Its file stays open as long as it lives."""

    def __init__(self, clip: Clip, axes: int) -> None:
        self._clip, self.stack, self.picture = clip, clip.shape[:-axes], clip.shape[-axes:]
        self.shape, self.ndim = clip.shape, len(clip.shape)
        self.dtype = clip.dtype.newbyteorder("=")
        weakref.finalize(self, clip.close)

    def __getitem__(self, window: tuple[slice, ...]) -> Array:
        index = [it.start for it in window[: len(self.stack)]]
        number = int(np.ravel_multi_index(index, self.stack)) if index else 0
        count = len(self._clip) // math.prod(self.stack)  # A colour picture's rows are frames.
        values = self._clip.frames(range(number * count, (number + 1) * count))
        return values.astype(self.dtype, copy=False).reshape((1,) * len(index) + self.picture)


def _layer(data: Any, name: str, limits: tuple[float, float], **options: Any) -> Layer:
    return data, {"name": layer_name(name), "contrast_limits": limits, **options}, "image"


def _contrast_limits(data: Any, stack_axes: int) -> tuple[float, float]:
    """From the middle picture, and the first and last if they are small. Hot pixels stay out."""
    stack, size = data.shape[:stack_axes], math.prod(data.shape[stack_axes:])
    count, samples = math.prod(stack), [np.empty(0)]
    for number in [*dict.fromkeys([count // 2, 0, count - 1])]:
        if len(samples) > max(_DECODED_SAMPLES // size, 1):
            break
        with suppress(xstt_codec.CorruptDataError):  # It is reported when the frame is shown.
            picture = data[*map(int, np.unravel_index(number, stack))].compute().ravel()
            # At random, since an even stride could meet only one colour.
            places = np.random.default_rng(0).integers(size, size=_SORTED_SAMPLES)
            samples.append(picture[places] if size > _SORTED_SAMPLES else picture)
    values = np.concatenate(samples)
    if not (values := values[np.isfinite(values)]).size:
        return 0.0, 1.0
    for low, high in np.percentile(values, [_PERCENTILES, (0, 100)]).tolist():
        if low < high:
            return low, high
    return (min(low, 0.0), max(low, 0.0)) if low else (0.0, 1.0)
