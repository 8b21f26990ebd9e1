"""A stored frame, which decodes only what is asked of it."""

import hashlib
import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.archive.catalog import Entry
from xstt_codec.archive.documents import Stack
from xstt_codec.archive.shards import Grid, decode_shard, decode_window, read_original
from xstt_codec.archive.stores import Store
from xstt_codec.errors import CorruptDataError
from xstt_codec.raw.originals.rebuilding import NoOriginal, Original
from xstt_codec.support.arrays import Array


def frame_hash(mosaic: Array, shard: bytes, lossless: bool) -> str:
    """Of the pixels if lossless. Otherwise of the shard: lossy decoders may round differently."""
    if lossless:
        pixels = np.ascontiguousarray(mosaic, mosaic.dtype.newbyteorder("<"))
        return hashlib.sha256(pixels.data).hexdigest()
    return hashlib.sha256(shard).hexdigest()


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
        self, store: Store, stack: Stack, number: int, entry: Entry, threads: int | None
    ) -> None:
        self._store, self._stack, self._entry, self._threads = store, stack, entry, threads
        self._key = stack.shard_key(number)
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
        return f"<StoredFrame {self._entry.name!r} {self.shape} {self.dtype}>"

    def _read(self, rows: range, columns: range) -> Array:
        with self._naming_damage():
            if (len(rows), len(columns)) == self.shape:
                return self._decode(self._store.read(self._key))
            return decode_window(
                lambda start, stop: self._store.read(self._key, start, stop),
                self._entry.size,
                self._stack.grid,
                rows,
                columns,
                self._threads,
            )

    def _stored_original(self) -> Original:
        """Decodes the frame, and tests its hash."""
        if not self.original:
            raise NoOriginal("extract")
        with self._naming_damage():
            shard, grid = self._store.read(self._key), self._stack.grid
            original = original_in(shard, grid, self._entry.original_size, self._decode(shard))
            if original.identity().sha256.hex() != self._entry.source_sha256:
                raise CorruptDataError("the shard holds the original of another file")
        return original

    def _verify(self) -> None:
        if not self.original:
            self[...]
            return
        original = self._stored_original()
        with self._naming_damage():
            original.check()

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise CorruptDataError(f"{self._key} is missing") from None
        except CorruptDataError as error:
            raise CorruptDataError(f"{self._key}: {error}") from error

    def _decode(self, shard: bytes) -> Array:
        if len(shard) != self._entry.size:
            raise CorruptDataError(f"the shard has {len(shard)} bytes, not {self._entry.size}")
        mosaic = decode_shard(shard, self._stack.grid, self._threads)
        if frame_hash(mosaic, shard, self._stack.lossless) != self._entry.sha256:
            raise CorruptDataError("the frame does not match its hash")
        return mosaic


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
