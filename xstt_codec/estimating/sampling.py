"""Sampling: which files stand for a folder, and which pixels for a file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats import suffix_of
from xstt_codec.raw.model.clips import Clip
from xstt_codec.support.arrays import Array

_PATCH, _PERIOD = 264, 24  # Every colour filter array repeats within that period.
_MOST_FRAMES = 8
_GOLDEN, _PLASTIC = (math.sqrt(5) - 1) / 2, 1.324717957244746


class File(NamedTuple):
    """Sorted, files of one camera come together: they share a suffix and, nearly, a size."""

    suffix: str
    size: int
    path: Path


def sorted_files(paths: Sequence[Path]) -> list[File]:
    return sorted(File(suffix_of(it).lower(), it.stat().st_size, it) for it in paths)


def in_order_of_need(files: Sequence[File]) -> Iterator[int]:
    """Their numbers. One of each suffix, and then so that any start covers the bytes evenly."""
    by_suffix = defaultdict[str, list[int]](list)
    for number, file in enumerate(files):
        by_suffix[file.suffix].append(number)
    middles = [numbers[len(numbers) // 2] for numbers in by_suffix.values()]
    ends, left = np.cumsum([it.size for it in files]), set(range(len(files))) - {*middles}
    yield from middles
    for step in count(1):
        if not left or step > 8 * len(files):
            break
        if (number := int(np.searchsorted(ends, step * _GOLDEN % 1 * ends[-1]))) in left:
            left.remove(number)
            yield number
    yield from sorted(left)


def stand_ins(files: Sequence[File], tried: Sequence[int]) -> dict[int, list[File]]:
    """For each file that was tried, those of its suffix that are nearest to it in the order."""
    by_suffix, groups = defaultdict[str, list[int]](list), defaultdict[int, list[File]](list)
    for number in tried:
        by_suffix[files[number].suffix].append(number)
    for number, file in enumerate(files):
        size = math.log(file.size + 1)
        nearest = min(
            by_suffix[file.suffix],
            # Files of other sizes are from other cameras, however near they lie.
            key=lambda it: (round(abs(math.log(files[it].size + 1) - size) * 16), abs(it - number)),
        )
        groups[nearest].append(file)
    return groups


def excerpt(clip: Clip, pixels: int) -> RawFrame:
    """About so many pixels from all over its mosaics, as one frame or a stack of whole ones."""
    clip = clip.as_mosaics()
    size = math.prod(clip.frame_shape)
    if size <= max(pixels, 4 * _PATCH**2) or min(clip.frame_shape) < _PATCH:
        numbers = _spread(len(clip), max(pixels // size, 1))
        stack = np.concatenate([clip.frames(range(it, it + 1)) for it in numbers])
        rows = max(pixels // stack.shape[2] // _PERIOD, 1) * _PERIOD
        return RawFrame(stack[:, : rows if size > pixels else None], clip.pattern, clip.metadata)
    across = max(round(math.sqrt(pixels) / _PATCH), 2)
    down = max(round(pixels / _PATCH**2 / across), 1)
    numbers, patches = _spread(len(clip), min(_MOST_FRAMES, across * down)), []
    for number, places in zip(
        numbers, np.array_split(range(across * down), len(numbers)), strict=True
    ):
        mosaic = clip.frames(range(number, number + 1))[0]
        patches += [_patch(mosaic, int(it)) for it in places]
    grid = np.reshape(patches, (down, across, _PATCH, _PATCH)).swapaxes(1, 2)
    return RawFrame(grid.reshape(down * _PATCH, -1), clip.pattern, clip.metadata)


def _spread(length: int, most: int) -> list[int]:
    taken = min(length, most)
    return [(2 * at + 1) * length // (2 * taken) for at in range(taken)]


def _patch(mosaic: Array, number: int) -> Array:
    """Any number of these lie evenly over the mosaic."""
    shares = (0.5 + number / _PLASTIC) % 1, (0.5 + number / _PLASTIC**2) % 1
    top, left = (
        int(np.clip(share * side - _PATCH / 2, 0, side - _PATCH)) // _PERIOD * _PERIOD
        for share, side in zip(shares, mosaic.shape, strict=True)
    )
    return mosaic[top : top + _PATCH, left : left + _PATCH].copy()
