"""Headerless dumps, whose layout the user gives."""

import math
from pathlib import Path

import numpy as np

from xstt_codec.raw.formats.dump_layouts import DumpLayout
from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.placement import back_to_back
from xstt_codec.support.arrays import Array


def read_dump(path: Path, layout: DumpLayout, count: int) -> Clip:
    """The first `count` frames."""
    size = path.stat().st_size
    shape = (count, *layout.shape) if len(layout.shape) == 2 and count > 1 else layout.shape
    if layout.packing is None and layout.stride is None:
        return StoredArray(path, layout.offset, shape, layout.dtype).clip()
    height, width = shape[-2:]
    packing, frame_size = layout.frame_packing(height, width)
    whole_rows = packing.line == width

    def frames(wanted: range) -> Array:
        start = layout.offset + wanted.start * frame_size
        length = min(len(wanted) * frame_size, size - start)
        data = read_numbers(path, start, np.dtype("u1"), length)
        samples = packing.unpack(data.data, (len(wanted) * height, width))
        return samples.astype(layout.dtype, copy=False).reshape(-1, height, width)

    return Clip(
        shape=shape,
        dtype=layout.dtype,
        frames=frames,
        locate=lambda: back_to_back(
            layout.offset, shape, packing, frame_size, whole_rows=whole_rows
        ),
        metadata={"white_level": 2**packing.depth - 1} if layout.packing else {},
    )


def frame_count(layout: DumpLayout, file_size: int) -> int:
    """The frames in a file of this size, or 0 if it does not fit the layout."""
    *leading, height, width = layout.shape
    row, size = layout.row_packing(width).stride, file_size - layout.offset
    if size <= 0 or row > (layout.stride or row):
        return 0
    _, frame_size = layout.frame_packing(height, width)
    # Android's buffers end with the last sample, without that row's padding.
    if layout.stride and size == frame_size - layout.stride + row:
        size = frame_size
    count, rest = divmod(size, frame_size)
    return 0 if rest or (leading and count != math.prod(leading)) else count
