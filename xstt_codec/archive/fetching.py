"""Getting a frame's shard from a store, through the cache if its URL has one."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from xstt_codec.archive.catalog import Entry
from xstt_codec.archive.documents import Stack, look_twice
from xstt_codec.archive.frames import StoredFrame
from xstt_codec.archive.stores import LocalStore, Store
from xstt_codec.raw.originals.rebuilding import Original
from xstt_codec.support.arrays import Array
from xstt_codec.support.atomic_files import atomic_write

Result = TypeVar("Result")

# From a server without ranges, a crop would otherwise fetch its shard for each row of chunks.
_latest = threading.local()


class FetchedFrame(StoredFrame):
    """A frame that blames its shard only once a cache or the connection cannot be at fault."""

    def __init__(
        self,
        store: Store,
        stack: Stack,
        number: int,
        entry: Entry,
        threads: int | None,
        cached: bool = True,
    ) -> None:
        self._shard = _Shard(store, entry, cached)
        super().__init__(self._shard, stack, number, entry, threads)

    def _read(self, rows: range, columns: range) -> Array:
        return self._look_twice(partial(super()._read, rows, columns))

    def _stored_original(self) -> Original:
        return self._look_twice(super()._stored_original)

    def _look_twice(self, read: Callable[[], Result]) -> Result:
        return look_twice(self._shard.store, read, self._shard.forget)


class _Shard(Store):
    """A store as the reader of one shard sees it.

    A copy is named after its content and not its key, so an old one is never taken for a new one.
    """

    def __init__(self, store: Store, entry: Entry, cached: bool) -> None:
        self.store, self._size, self._cached = store, entry.size, cached
        content = ascii((entry.sha256, entry.source_sha256, entry.size))
        self._name = f"xstt-{hashlib.sha256(content.encode()).hexdigest()}"

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        if self._cached and (folders := self.store.cache_folders):
            return self._through_cache(folders, key, start, stop)
        if start is None or stop is None:
            return self.store.read(key, start, stop)
        if self.store.serves_ranges:
            part = self.store.read(key, start, stop)
            if len(part) == stop - start:
                return part
        name, shard = getattr(_latest, "shard", (None, b""))
        if name != self._name:
            shard = self.store.read(key)
            _latest.shard = self._name, shard
        return shard[start:stop]

    def forget(self) -> None:
        _latest.shard = None, b""
        for folder in self.store.cache_folders:
            with suppress(OSError):
                (folder / self._name).unlink()

    def _through_cache(
        self, folders: list[Path], key: str, start: int | None, stop: int | None
    ) -> bytes:
        for folder in folders:
            with suppress(OSError):
                return LocalStore(folder).read(self._name, start, stop)
        shard = self.store.read(key)
        if len(shard) == self._size:
            with suppress(OSError):  # A full cache must not stop the reading.
                folders[-1].mkdir(parents=True, exist_ok=True)
                with atomic_write(folders[-1] / self._name) as file:
                    file.write(shard)
        return shard[start:stop]
