"""What the two Zarr codecs warn of: chunks of a poor shape, and loss that adds up."""

import math
import warnings
from collections import deque
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from xstt_codec.options import Options
from xstt_codec.support.arrays import Array

Shape = tuple[int, ...]
_TINY = 64 * 64
_RUNS, _RUN = 256, 16
_FIX = "make the array with **xstt_codec.zarr_options(shape)"


class Adviser:
    """Gives each warning once, but none of the shape that `zarr_options` has `chosen`.

    A copy in another process starts afresh.
    """

    def __init__(self, chosen: Shape | None = None) -> None:
        self.chosen = chosen
        self._given: dict[str, object] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Adviser, (self.chosen,)

    def before_encoding(self, chunk: Array, options: Options, whole: Shape | None) -> Options:
        """The options for this chunk. `whole` is the array's shape, if Zarr has told it."""
        shape, axis = chunk.shape, options.channel_axis or -1
        whole = whole if whole and len(whole) == len(shape) else None
        has_axis = len(shape) > 2 and axis in (-1, -3, len(shape) - 1, len(shape) - 3)
        could_be_planes = whole[axis] == 4 if has_axis and whole else has_axis and shape[axis] == 2
        is_ours = shape == self.chosen
        if (
            has_axis
            and shape[axis] < 4
            and not is_ours
            and (could_be_planes or options.channel_axis)
        ):
            text = f"chunks of {shape} hold {shape[axis]} of a set of four planes"
            self._warn("planes", f"{text}, which compress better together: {_FIX}")
            options = replace(options, channel_axis=None)
        elif not is_ours and _is_tiny(shape, whole):
            self._warn("tiny", f"chunks of {shape} make tiny tiles, which compress poorly: {_FIX}")
        if options.transform_is_lossy and _was_decoded(chunk):
            self._warn(
                "again",
                "a lossy chunk is being coded again, which adds to its error: write whole chunks, "
                "or use max_error or noise, whose error does not grow",
            )
        return options

    def _warn(self, topic: str, text: str) -> None:
        if self._given.setdefault(topic, mine := object()) is mine:  # Of all threads, one wins.
            warnings.warn(text, UserWarning, stacklevel=4)


def _is_tiny(shape: Shape, whole: Shape | None) -> bool:
    axes = 3 if len(shape) > 2 and shape[-1] <= 4 else 2
    part = math.prod(shape[-axes:])
    if whole is None:
        return math.prod(shape) < _TINY // 4
    if 4 * part <= math.prod(whole[-axes:]):
        return part < _TINY
    return 16 * math.prod(shape) <= math.prod(whole) and math.prod(shape) < _TINY


# Zarr decodes a chunk just before it writes into a part of it, but tells a codec nothing of that.
_decoded: deque[tuple[Shape, Array, Array]] = deque(maxlen=64)


def after_decoding(chunk: Array, options: Options) -> None:
    if options.transform_is_lossy and chunk.size >= _RUN:
        runs = _runs_in(chunk)
        lively = np.count_nonzero(np.diff(runs), axis=1) >= _RUN // 2
        _decoded.append((chunk.shape, lively, runs[lively]))


def _was_decoded(chunk: Array) -> bool:
    """Whether it has some of a decoded chunk's detail, in the very same place."""
    alike = [it for it in [*_decoded] if it[0] == chunk.shape]
    runs = _runs_in(chunk) if alike else chunk
    return any((runs[lively] == seen).all(axis=1).any() for _, lively, seen in alike)


def _runs_in(chunk: Array) -> Array:
    return np.asarray(chunk.flat[_places(chunk.shape)])


@lru_cache(maxsize=4)
def _places(shape: Shape) -> Array:
    """Runs in memory's order, and of every other sample along each long axis.

    The latter find what is left when single channels, columns or sites of a mosaic are written.
    """
    random, steps = np.random.default_rng(0), np.arange(_RUN)
    runs = [random.integers(math.prod(shape) - _RUN + 1, size=(_RUNS, 1)) + steps]
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    for axis in (axis for axis, length in enumerate(shape) if length >= 2 * _RUN):
        room = [length - 2 * (_RUN - 1) * (at == axis) for at, length in enumerate(shape)]
        starts = random.integers(room, size=(_RUNS // 4, len(room))) @ strides
        runs.append(starts[:, None] + 2 * strides[axis] * steps)
    return np.concatenate(runs)
