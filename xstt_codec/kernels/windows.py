"""Copying a tile out of a large frame and back, at the speed of memory.

A tile's rows lie far apart, so the CPU stalls at the start of each unless it is told what comes
next.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xstt_codec.kernels.intrinsics import u16
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    lanewise,
    load_within,
    maximum,
    minimum,
    over_lanes,
    prefetch,
    repeat,
    splat,
)
from xstt_codec.support.arrays import Array, read_only

_ROWS_AHEAD = 2
_SMALL = 2**16  # NumPy copies so many pixels sooner than a kernel is set up.


def cut_out(tile: Array) -> Array:
    """The tile as a contiguous array. That may be the tile itself."""
    if tile.flags.c_contiguous or not _has_plain_rows(tile):
        return tile
    if tile.size <= _SMALL:
        return tile.copy()
    copy = np.empty(tile.shape, np.uint16)
    _read_rows(read_only(_span(tile)), tile.strides[0] // 2, copy)
    return copy.view(tile.dtype)


def value_range(tile: Array) -> tuple[int, int]:
    """The lowest and the highest value. NumPy takes a pass and a turn at the GIL for each."""
    if tile.dtype == np.uint16 and tile.flags.c_contiguous:
        return _value_range(read_only(tile.reshape(-1)))
    return int(tile.min()), int(tile.max())


def put_back(samples: Array, offset: int, out: Array) -> None:
    """Set `out` to the top left of these uint16 samples, plus an offset."""
    height, width = out.shape
    if _has_plain_rows(out):
        _write_rows(samples, offset, height, width, _span(out), out.strides[0] // 2)
    else:
        narrowed = np.int64(offset).astype(out.dtype)
        np.add(samples[:height, :width], narrowed, out=out, dtype=out.dtype.type, casting="unsafe")


def _has_plain_rows(tile: Array) -> bool:
    pitch, step = tile.strides
    plain = tile.itemsize == step == 2 and tile.dtype.isnative and tile.flags.aligned
    return plain and pitch >= 2 * tile.shape[1] and pitch % 2 == 0


def _span(tile: Array) -> Array:
    """The memory from a tile's first sample to its last."""
    if tile.flags.c_contiguous:
        return tile.reshape(-1).view(np.uint16)
    length = (len(tile) - 1) * tile.strides[0] // 2 + tile.shape[1]
    return as_strided(tile, (length,), (2,)).view(np.uint16)


@kernel
def _value_range(samples: Array) -> tuple[int, int]:
    return _extremes(samples)


@lanewise
def _extremes(samples: Array) -> tuple[Single, Single]:
    first = splat(samples[0], np.uint16)
    low, high = Variable(first), Variable(first)
    for at in repeat(0, samples.size, LANES):
        vector = load_within(samples, at, first)
        low.value, high.value = minimum(low.value, vector), maximum(high.value, vector)
    return over_lanes(minimum, low.value), over_lanes(maximum, high.value)


@kernel
def _read_rows(span: Array, pitch: int, copy: Array) -> None:
    for y in range(len(copy)):
        source, target = span[y * pitch :], copy[y]
        _look_ahead(span, (y + _ROWS_AHEAD) * pitch, len(target))
        for x in range(len(target)):
            target[x] = source[x]


@kernel
def _write_rows(
    samples: Array, offset: int, height: int, width: int, span: Array, pitch: int
) -> None:
    for y in range(height):
        source, target = samples[y], span[y * pitch :]
        _look_ahead(span, (y + _ROWS_AHEAD) * pitch, width)
        for x in range(width):
            target[x] = u16(source[x] + offset)


@lanewise
def _look_ahead(span: Array, at: int, width: int) -> None:
    for x in repeat(0, width, LANES):
        prefetch(span, at + x)
