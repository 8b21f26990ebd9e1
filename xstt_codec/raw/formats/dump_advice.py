"""The error for a dump that does not fit its layout, with what the user can do about it."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.dump_layouts import PACKINGS, DumpLayout
from xstt_codec.raw.formats.dumps import frame_count, read_dump
from xstt_codec.raw.formats.stored_arrays import read_numbers

# Hardware pads a row to a multiple of at most this many bytes.
_LARGEST_ALIGNMENT = 512
_MOST_SUGGESTIONS = 6
_COMPARED_ROWS, _COMPARED_BYTES, _CLEARLY_ROUGHER = 256, 2**12, 1.1


def misfit(path: Path, layout: DumpLayout, size: int) -> XSTTError:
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
    whole = _whole_frames(layout, size)
    # Sizes fit by chance, so a layout is not offered if it gives a worse picture than this one.
    limit = _CLEARLY_ROUGHER * _roughness(path, layout) if whole else math.inf
    fits = "; ".join(_suggestions(layout, size, lambda it: _roughness(path, it) <= limit))
    advice = [_leftover(path, layout, size, whole)] if whole else []
    advice += [f"These would fit: {fits}"] if fits else []
    return XSTTError(". ".join([fault, *(advice or ["No packing or stride would fit that shape"])]))


def _whole_frames(layout: DumpLayout, size: int) -> int:
    height, width = layout.shape[-2:]
    if layout.stride and layout.stride < layout.row_packing(width).stride:
        return 0
    return (size - layout.offset) // layout.frame_packing(height, width)[1]


def _leftover(path: Path, layout: DumpLayout, size: int, whole: int) -> str:
    """What the bytes are that make no frame. A wrong offset would shift every pixel."""
    frame_size = layout.frame_packing(*layout.shape[-2:])[1]
    end = layout.offset + whole * frame_size
    if end == size:
        return f"It holds {whole:,} of them: leave the number of frames out of the shape"
    if _starts_with_header(path, layout.offset, size - end, size):
        offset = layout.offset + size - end
        return f"It seems to start with a header: give offset {offset}, if no frame is cut"
    return (
        f"If the layout is right, frame {whole + 1:,} is cut short after "
        f"{size - end:,} bytes. To keep the {whole:,} whole before it, copy the first {end} "
        f"bytes to a new file, as `head -c {end}` does"
    )


def _starts_with_header(path: Path, start: int, length: int, size: int) -> bool:
    """Whether the first bytes are unlike the next, and the last are like those before them."""
    part = min(length, _COMPARED_BYTES)

    def unlike(first: int, second: int) -> bool:
        parts = (read_numbers(path, at, np.dtype("u1"), part) for at in (first, second))
        one, other = (np.bincount(it >> 4, minlength=16) for it in parts)
        return bool(np.abs(one - other).sum() > 0.8 * part)

    is_telling = part >= 32
    return is_telling and unlike(start, start + length) > unlike(size - part, size - length - part)


def _roughness(path: Path, layout: DumpLayout) -> float:
    """The differences between neighbours of one colour, against the picture's contrast."""
    height, width = layout.shape[-2:]
    top = replace(layout, shape=(min(height, _COMPARED_ROWS), width))
    rows = read_dump(path, top, 1).frames(range(1))[0, ::2, ::2].astype(np.float32)
    steps = (np.abs(np.diff(rows, axis=axis)).sum() for axis in (0, 1))
    return float(sum(steps) / max(1, np.abs(rows - rows.mean()).sum()))


def _suggestions(
    layout: DumpLayout, size: int, is_plausible: Callable[[DumpLayout], bool]
) -> list[str]:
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
        plain = frame_count(replace(kind, stride=None), size)
        for stride in {None, whole_file, *aligned} - ({row} if plain else set()):
            count = frame_count(candidate := replace(kind, stride=stride), size)
            if count and is_plausible(candidate):
                is_odd = stride is not None and stride not in aligned
                rank = is_odd and kind.packing != layout.packing, count, (stride or row) - row
                found[*rank, stride or 0].append(name)
    return [
        " or ".join([first, *(name.split()[1] for name in others)])
        + (f" with stride {stride}" if stride else "")
        + (f" ({count} frames)" if count > 1 else "")
        for (_, count, _, stride), (first, *others) in sorted(found.items())
    ][:_MOST_SUGGESTIONS]
