"""The cache of an fsspec URL: fetching a frame's shard through it, or straight from the store."""

import hashlib
import threading
from contextlib import suppress
from pathlib import Path

from xstt_codec.archive.layout.contents import Place, check_revision
from xstt_codec.archive.store.backends import LocalStore, Store
from xstt_codec.support.atomic_files import atomic_write

# From a server without ranges, a crop would otherwise fetch its shard for each row of chunks.
_latest = threading.local()


class Shard:
    """The file under `key`, for one read of a frame.

    A copy is named after its content and not its key, so an old one is never taken for a new one.
    """

    def __init__(self, store: Store, place: Place, key: str, cached: bool) -> None:
        self._store, self._revision, self.key = store, place.revision, key
        self._folders = store.cache_folders if cached else []
        self.entry = entry = place.entry
        content = ascii((entry.sha256, entry.source_sha256, entry.size, place.stack.grid))
        self._name = f"xstt-{hashlib.sha256(content.encode()).hexdigest()}"
        self._unconfirmed = False

    def whole(self) -> bytes:
        if self._folders:
            return self._through_cache(None, None)
        return self._store.read(self.key)

    def part(self, start: int, stop: int) -> bytes:
        """Call `confirm` after the last part."""
        if self._folders:
            return self._through_cache(start, stop)
        if self._store.serves_ranges:
            self._unconfirmed = True
            part = self._store.read(self.key, start, stop)
            if len(part) == stop - start:
                return part
        name, shard = getattr(_latest, "shard", (None, b""))
        if name != self._name:
            shard = self._confirmed_whole()
            _latest.shard = self._name, shard
        return shard[start:stop]

    def confirm(self) -> None:
        """No hash covers a part, and an edit may have put another frame under the key."""
        if self._unconfirmed:
            check_revision(self._store, self._revision)

    def forget(self) -> None:
        _latest.shard = None, b""
        for folder in self._store.cache_folders:
            with suppress(OSError):
                (folder / self._name).unlink()

    def _confirmed_whole(self) -> bytes:
        shard = self._store.read(self.key)
        check_revision(self._store, self._revision)
        return shard

    def _through_cache(self, start: int | None, stop: int | None) -> bytes:
        for folder in self._folders:
            with suppress(OSError):
                return LocalStore(folder).read(self._name, start, stop)
        shard = self._confirmed_whole()
        if len(shard) == self.entry.size:
            self._keep(shard, self._folders[-1])
        return shard[start:stop]

    def _keep(self, shard: bytes, folder: Path) -> None:
        with suppress(OSError):  # A full cache must not stop the reading.
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / self._name) as file:
                file.write(shard)
