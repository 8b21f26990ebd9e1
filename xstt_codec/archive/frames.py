"""A stored frame, which decodes only what is asked of it."""

import hashlib
import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.archive.contents import Outdated, Place, check_revision, find_again
from xstt_codec.archive.documents import look_twice
from xstt_codec.archive.fetching import Shard
from xstt_codec.archive.shards import Grid, decode_shard, decode_window, read_original
from xstt_codec.archive.stores import Store
from xstt_codec.errors import CorruptDataError
from xstt_codec.raw.originals.rebuilding import NoOriginal, Original
from xstt_codec.support.arrays import Array

Result = TypeVar("Result")


def pixel_hash(mosaic: Array) -> str:
    pixels = np.ascontiguousarray(mosaic, mosaic.dtype.newbyteorder("<"))
    return hashlib.sha256(pixels.data).hexdigest()


def frame_hash(mosaic: Array, shard: bytes, lossless: bool) -> str:
    """Of the pixels if lossless. Otherwise of the shard: lossy decoders may round differently."""
    return pixel_hash(mosaic) if lossless else hashlib.sha256(shard).hexdigest()


def original_in(shard: bytes, grid: Grid, size: int, decoded: Array) -> Original:
    attachments = read_original(shard, grid, size)
    return Original(
        lambda kind: [each for each in attachments if each.kind == kind], lambda _: decoded[None], 1
    )


class StoredFrame:
    """A mosaic in an archive. Index it like an array, or pass it to `numpy.asarray`.

    Integers and slices decode only the chunks that they reach. Reading the whole frame also tests
    its hash. Missing or damaged data raises CorruptDataError.

    Attributes
    ----------
    shape, dtype, ndim, size
        As for an array. The byte order is the machine's.
    stored_bytes
        The size of the frame in the store.
    original
        Whether `raw.restore` can give back the file that the frame came from.
    """

    ndim = 2

    def __init__(
        self, store: Store, place: Place, threads: int | None, cached: bool = True
    ) -> None:
        self._store, self._place, self._threads, self._cached = store, place, threads, cached
        stack, entry = place.stack, place.entry
        self.shape, self.dtype = stack.grid.shape, stack.grid.dtype
        self.size = math.prod(self.shape)
        self.stored_bytes = entry.size
        self.original = entry.original_size > 0

    def __getitem__(self, key: Any) -> Any:
        parts = _per_axis(key)
        if parts is None:
            return self._read(*map(range, self.shape))[key]
        (rows, row_key), (columns, column_key) = map(_bounds, parts, self.shape)
        return self._read(rows, columns)[row_key, column_key]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a stored frame has to be decoded, so it cannot be had without a copy")
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return iter(self.__array__())

    def __repr__(self) -> str:
        return f"<StoredFrame {self._place.entry.name!r} {self.shape} {self.dtype}>"

    def _read(self, rows: range, columns: range) -> Array:
        def read(shard: Shard) -> Array:
            # Only its hash tells a shard that is on the way from the one whose place it takes.
            if (len(rows), len(columns)) == self.shape or self._place.on_the_way:
                mosaic = self._decode(shard, shard.whole())
                return mosaic[rows.start : rows.stop, columns.start : columns.stop]
            grid = self._place.stack.grid
            window = decode_window(shard.part, shard.entry.size, grid, rows, columns, self._threads)
            shard.confirm()
            return window

        return self._fetch(read)

    def _stored_original(self) -> Original:
        """Decodes the frame, and tests its hash."""

        def read(shard: Shard) -> Original:
            entry, grid = shard.entry, self._place.stack.grid
            if not entry.original_size:
                raise NoOriginal("extract")
            data = shard.whole()
            original = original_in(data, grid, entry.original_size, self._decode(shard, data))
            if original.identity().sha256.hex() != (entry.original_sha256 or entry.source_sha256):
                raise CorruptDataError("the shard holds the original of another file")
            return original

        return self._fetch(read)

    def _verify(self) -> None:
        if not self.original:
            self[...]
            return
        original = self._stored_original()
        with _naming_damage(self._place.stack.shard_key(self._place.number)):
            original.check()

    def _fetch(self, read: Callable[[Shard], Result]) -> Result:
        """Follows a frame that an edit has moved. Blames its shard only if nothing else can be."""
        while True:
            place = self._place
            keys = place.on_the_way or [place.stack.shard_key(place.number)]
            cached = self._cached and not place.on_the_way
            shards = [Shard(self._store, place, key, cached) for key in keys]
            try:
                try:
                    return look_twice(self._store, partial(_first, shards, read), shards[0].forget)
                except (CorruptDataError, PermissionError):  # A store may forbid what is missing.
                    check_revision(self._store, place.revision)
                    raise
            except Outdated:
                pass
            _, self._place = find_again(self._store, place)

    def _decode(self, shard: Shard, data: bytes) -> Array:
        entry, stack = shard.entry, self._place.stack
        if len(data) != entry.size:
            raise CorruptDataError(f"the shard has {len(data)} bytes, not {entry.size}")
        mosaic = decode_shard(data, stack.grid, self._threads)
        if frame_hash(mosaic, data, stack.lossless) != entry.sha256:
            raise CorruptDataError("the frame does not match its hash")
        return mosaic


def _first(shards: list[Shard], read: Callable[[Shard], Result]) -> Result:
    """Read the first that holds the frame."""
    for shard in shards[:-1]:
        with suppress(CorruptDataError, FileNotFoundError, PermissionError):
            return read(shard)
    with _naming_damage(shards[-1].key):
        return read(shards[-1])


@contextmanager
def _naming_damage(key: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise CorruptDataError(f"{key} is missing") from None
    except CorruptDataError as error:
        raise CorruptDataError(f"{key}: {error}") from error


def _per_axis(key: Any) -> tuple[Any, ...] | None:
    """An integer or a slice for each of the two axes, or None for any other kind of index."""
    parts = key if isinstance(key, tuple) else (key,)
    dots = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
    before, after = parts[:dots], parts[dots + 1 :]
    parts = (*before, *[slice(None)] * (2 - len(before) - len(after)), *after)
    plain = all(type(part) is int or isinstance(part, slice | np.integer) for part in parts)
    return parts if plain and len(parts) == 2 else None


def _bounds(part: slice | int, length: int) -> tuple[range, slice | int]:
    """The stretch of an axis that an index reaches, and the same index within that stretch."""
    if isinstance(part, slice):
        picked = range(length)[part]
        low, high = sorted((picked[0], picked[-1])) if picked else (0, -1)
        return range(low, high + 1), slice(None, None, picked.step)
    at = operator.index(part)
    if not -length <= at < length:
        raise IndexError(f"index {at} is outside an axis of length {length}")
    return range(at % length, at % length + 1), 0
