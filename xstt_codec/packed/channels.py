"""The channel axis: telling packed planes from frames four pixels wide, and weaving mosaics."""

import math
from dataclasses import replace

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.packed.orders import find_order, sample_lines, weave
from xstt_codec.stream.container import record_size
from xstt_codec.stream.header import Channels
from xstt_codec.stream.layout import Layout
from xstt_codec.support.arrays import Array, bits_of
from xstt_codec.tiles.choice import encode_tile
from xstt_codec.tiles.shaping import arranged

_SHORTEST_SIDE, _NO_TRIAL = 4, 2**14
_TRIAL_CELLS, _TRIAL_WIDTH = 2**14, 2**11
_MARGIN = 0.25  # In bits.


def find_channels(samples: Array, options: Options, is_chunk: bool = False) -> Channels | None:
    """Where the planes of an array lie, or None to code its frames as they are."""
    if options.channel_axis is not None:
        return declared_channels(samples.shape, options.channel_axis)
    if samples.ndim < 3 or samples.shape[-1] != 4 or not samples.size:
        return None
    if min(samples.shape[-3:-1]) < _SHORTEST_SIDE:
        return None
    if is_chunk and samples.size >= _NO_TRIAL:  # It would take longer than the chunk itself.
        return Channels.GUESSED
    size = Channels.GUESSED.mosaic_size(samples.shape[-3:])
    sets_per_group = Layout.choose(*size, samples.itemsize).frames_per_group
    planes = _telling_group(samples, sets_per_group)
    if (sets_per_group == 1 and _clearly_planes(planes)) or _smaller_as_mosaic(planes, options):
        return Channels.GUESSED
    return None


def declared_channels(shape: tuple[int, ...], channel_axis: int) -> Channels:
    axis = channel_axis if channel_axis < 0 else channel_axis - len(shape)
    if len(shape) < 3 or axis not in (-1, -3) or shape[axis] != 4:
        raise XSTTError(
            f"channel_axis={channel_axis} does not fit shape {shape}: pass -1 for (..., height, "
            "width, 4) or -3 for (..., 4, height, width), and keep all four planes in one chunk"
        )
    return Channels.LAST if axis == -1 else Channels.FIRST


def to_mosaic(group: Array, channels: Channels) -> tuple[bytes, Array]:
    """The field that names the order, and the mosaics of one or more sets, one below the other."""
    planes = np.moveaxis(group, channels.axis, -1)
    planes = planes.reshape(-1, *planes.shape[-2:])
    order = find_order(planes)
    return bytes([order]), weave(planes, order)


def _telling_group(samples: Array, sets_per_group: int) -> Array:
    """The liveliest of a few groups, since a blank one says nothing, as one tall set."""
    if not (stack_shape := samples.shape[:-3]):
        return samples
    count = math.prod(stack_shape)
    size = min(sets_per_group, count)
    groups: list[Array] = []
    for first in np.unique(np.linspace(0, count - size, 5).astype(int)):
        sets = np.arange(first, first + size) if size > 1 else first
        groups.append(samples[np.unravel_index(sets, stack_shape)].reshape(-1, *samples.shape[-2:]))
    rows, columns = (side // 16 + 1 for side in groups[0].shape[:2])
    return max(groups, key=lambda planes: float(bits_of(planes[::rows, ::columns]).std()))


def _clearly_planes(planes: Array) -> bool:
    """Whether a sample's neighbours in a plane are as close as those that a narrow frame gives it.

    Those lie two cells on, and two channels on. In a monochrome mosaic the latter are closer.
    """
    down, across = sample_lines(planes)
    others = down[1], across[1], across[2], across[0, [2, 3, 0, 1]]
    below, beside, two_cells_on, two_channels_on = (
        np.log2(np.abs(other - across[0]) + 1).mean() for other in others
    )
    return bool(max(below, beside) <= min(two_cells_on, two_channels_on + _MARGIN) + _MARGIN)


def _smaller_as_mosaic(planes: Array, options: Options) -> bool:
    """Code a part both ways."""
    height, width, _ = planes.shape
    columns = min(width, _TRIAL_WIDTH)
    rows = min(height, _TRIAL_CELLS // columns)
    patch = planes[(height - rows) // 2 :, (width - columns) // 2 :][:rows, :columns]
    options = replace(options, bpp=None, rmse=None)
    together = Layout.choose(columns, 4, planes.itemsize).frames_per_group
    # Narrow tiles are slow to code, so a few stand for all.
    tops = range(0, rows, together * max(1, rows // together // 4))
    strips = [patch[top : top + together].reshape(-1, 4) for top in tops]
    mosaic = weave(patch, find_order(patch))
    return _bytes_per_pixel([mosaic], options) < _bytes_per_pixel(strips, options)


def _bytes_per_pixel(tiles: list[Array], options: Options) -> float:
    def size(tile: Array) -> int:
        fields, image = arranged(
            tile, Layout.choose(len(tile), tile.shape[1], tile.itemsize), 0, options
        )
        return record_size(fields + encode_tile(image, options)[0])

    return sum(map(size, tiles)) / sum(tile.size for tile in tiles)
