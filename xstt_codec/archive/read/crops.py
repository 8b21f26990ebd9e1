"""Crops: many rectangles of one shape, from any frames of an archive."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.layout.shards import Window
from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import XSTTError
from xstt_codec.options import whole_number
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map, usable_cores


def read_crops(
    store: Store,
    places: dict[str, Place],
    names: Sequence[str],
    corners: Array,
    shape: tuple[int, int],
    threads: int | None,
) -> Array:
    """Frames go side by side, but one with a whole thread's share of the work gets all threads."""
    dtype, windows = _dtype(places), defaultdict[str, list[Window]](list)
    cuts = [*zip(names, corners.tolist(), strict=True)]
    for name, (top, left) in cuts:
        height, width = places[name].stack.grid.shape
        if not (0 <= top <= height - shape[0] and 0 <= left <= width - shape[1]):
            raise XSTTError(
                f"a crop of {shape[0]} x {shape[1]} at the corner ({top}, {left}) reaches outside "
                f"{name}, which is {height} x {width}"
            )
    crops = np.empty((len(names), *shape), dtype)
    for (name, (top, left)), out in zip(cuts, crops, strict=True):
        windows[name].append(Window(top, left, out))

    def filling(threads: int) -> Callable[[str], None]:
        return lambda name: StoredFrame(store, places[name], threads)._fill(windows[name])

    threads = threads or usable_cores()
    busy = {name for name in windows if len(windows[name]) * threads > len(names)}
    list(map(filling(threads), busy))
    others = (name for name in windows if name not in busy)
    list(ordered_map(filling(1), others, max(threads, store.requests_at_once)))
    return crops


def _dtype(places: dict[str, Place]) -> np.dtype:
    having = {place.stack.grid.dtype: name for name, place in places.items()}
    if len(having) > 1:
        kinds = " and ".join(f"{name} is {dtype.name}" for dtype, name in having.items())
        raise XSTTError(f"the crops of one call must have one dtype, but {kinds}")
    return next(iter(having), np.dtype(np.uint16))


def checked_corners(corners: ArrayLike, count: int) -> Array:
    array = np.asarray(corners)
    if not (count or array.size):
        return np.empty((0, 2), int)
    if array.shape != (count, 2) or array.dtype.kind not in "iu":
        raise XSTTError(
            f"corners must be whole numbers of shape ({count}, 2), a top and a left for each "
            f"name, not {array.dtype.name} of shape {array.shape}"
        )
    return array


def checked_shape(shape: Sequence[int]) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise XSTTError(f"shape must be one (height, width) for all crops, not {shape!r}")
    return whole_number("the height", shape[0], 1), whole_number("the width", shape[1], 1)
