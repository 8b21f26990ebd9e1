"""Headerless dumps, whose layout the user gives."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.dump_layouts import PACKINGS, DumpLayout
from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.raw.originals.placement import back_to_back
from xstt_codec.support.arrays import Array

# Hardware pads a row to a multiple of at most this many bytes.
_LARGEST_ALIGNMENT = 512
_MOST_SUGGESTIONS = 6


def read_dump(path: Path, layout: DumpLayout) -> Clip:
    layout = replace(layout, shape=mosaic_shape(layout.shape))
    size = path.stat().st_size
    if not (count := _frame_count(layout, size)):
        raise _misfit(layout, size)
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


def _frame_count(layout: DumpLayout, file_size: int) -> int:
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


def _misfit(layout: DumpLayout, size: int) -> XSTTError:
    *leading, height, width = layout.shape
    kind, row = layout.packing or layout.dtype.name, layout.row_packing(width).stride
    if layout.offset >= size:
        return XSTTError(f"the file has {size} bytes, so nothing follows offset {layout.offset}")
    if layout.stride and layout.stride < row:
        fault = f"stride {layout.stride} is too small: a row of {width} in {kind} takes {row} bytes"
    else:
        needed = math.prod(leading) * layout.frame_packing(height, width)[1]
        after = f", {size - layout.offset} of them after the offset" if layout.offset else ""
        padded = f" with stride {layout.stride}" if layout.stride else ""
        fault = (
            f"the file has {size} bytes{after}, but shape {layout.shape} of {kind}{padded} takes "
            f"{needed}{'' if leading else ' for each frame'}"
        )
    fits = "; ".join(_suggestions(layout, size))
    advice = f"These would fit: {fits}" if fits else "No packing or stride would fit that shape"
    return XSTTError(f"{fault}. {advice}")


def _suggestions(layout: DumpLayout, size: int) -> list[str]:
    """Layouts that fit the size, the likeliest first: few frames, and little or round padding."""
    *leading, height, width = layout.shape
    kinds = {f"packing {name}": replace(layout, packing=name) for name in PACKINGS}
    for dtype in ("uint8", "uint16"):
        kinds[f"dtype {dtype}"] = replace(layout, packing=None, dtype=np.dtype(dtype))
    found = defaultdict(list)
    for name, kind in kinds.items():
        row = kind.row_packing(width).stride
        alignments = (2**power for power in range(_LARGEST_ALIGNMENT.bit_length()))
        aligned = {-(-row // step) * step for step in alignments}
        whole_file = max(1, (size - layout.offset) // (height * math.prod(leading)))
        plain = _frame_count(replace(kind, stride=None), size)
        for stride in {None, whole_file, *aligned} - ({row} if plain else set()):
            if count := _frame_count(replace(kind, stride=stride), size):
                is_odd = stride is not None and stride not in aligned
                rank = is_odd and kind.packing != layout.packing, count, (stride or row) - row
                found[*rank, stride or 0].append(name)
    lines = [
        " or ".join([first, *(name.split()[1] for name in others)])
        + (f" with stride {stride}" if stride else "")
        + (f" ({count} frames)" if count > 1 else "")
        for (_, count, _, stride), (first, *others) in sorted(found.items())
    ][:_MOST_SUGGESTIONS]
    frame_size = math.prod(leading) * layout.frame_packing(height, width)[1]
    offset = (size - frame_size) if leading else size % frame_size
    if size > frame_size and _frame_count(replace(layout, offset=offset), size):
        lines.append(f"offset {offset}, if the file starts with a header")
    return lines
