"""A stack of an archive, or a plain array, as a Dask array."""

import hashlib
from typing import Any

import dask.array
import numpy as np

from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.archive.read.plain import PlainArray
from xstt_codec.archive.store.backends import Store
from xstt_codec.support.arrays import Array


class _Frames:
    """What `dask.array.from_array` needs. Dask folds a crop into the index that it passes."""

    ndim = 3

    def __init__(self, store: Store, stack: Stack, places: list[Place]) -> None:
        self._store, self._places = store, places
        self.shape, self.dtype = (stack.length, *stack.grid.shape), stack.grid.dtype
        self._numbers = np.arange(stack.length)

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        picked, crop = self._numbers[key[0]], key[1:]
        if picked.ndim == 0:
            return self._read(int(picked), crop)
        if picked.size == 0:
            return np.empty((0, *self.shape[1:]), self.dtype)[:, *crop]
        return np.stack([self._read(number, crop) for number in picked.tolist()])

    def _read(self, number: int, crop: tuple[Any, ...]) -> Array:
        frame = StoredFrame(self._store, self._places[number], threads=1)
        return np.asarray(frame[crop])


def lazy_stack(store: Store, stack: Stack, places: list[Place]) -> dask.array.Array:
    """Reads through `StoredFrame`, because Zarr would serve a lost shard as zeros."""
    identity = hashlib.sha256(ascii((store.location, stack.number, stack.grid)).encode())
    for place in places:
        identity.update(ascii(place.entry.sha256).encode())
    array: dask.array.Array = dask.array.from_array(  # type: ignore[no-untyped-call]
        _Frames(store, stack, places),
        chunks=(1, *stack.grid.shape),
        name=f"xstt-archive-{identity.hexdigest()[:32]}",
        fancy=True,  # Without it, Dask 2026.11 reads the whole block before it crops.
        meta=np.empty((0, 0, 0), stack.grid.dtype),
    )
    return array


def lazy_array(plain: PlainArray, blocks: tuple[int, ...]) -> dask.array.Array:
    """Reads through `PlainArray`, for the same reason."""
    array: dask.array.Array = dask.array.from_array(  # type: ignore[no-untyped-call]
        plain.array,
        chunks=blocks,
        name=False,
        getitem=lambda _, window: plain.read(window),
        meta=np.empty((0,) * len(blocks), plain.array.dtype),
    )
    return array
