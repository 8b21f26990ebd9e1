"""The few things that an archive asks of a local folder or an fsspec URL."""

import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.support.parallel import ordered_map

StoreLike = str | os.PathLike[str]

# A writer's files lie in the first array's folder. Zarr warns of strange files in a group's.
WORKSPACE = "mosaics_0/writer"
STAGING = f"{WORKSPACE}/staging"

# These show an object whole or not at all, and have neither folders nor renaming.
_OBJECT_STORES = {"abfs", "gs", "memory", "s3"}


class Store(ABC):
    """Bytes under keys such as "mosaics_0/zarr.json". It can be pickled, and used after a fork."""

    location: str
    requests_at_once: int

    @abstractmethod
    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        """Read a file or a range of it, or raise FileNotFoundError."""

    @abstractmethod
    def put(self, key: str, data: bytes) -> None:
        """Write a file. A kill may leave a part of it."""

    @abstractmethod
    def move(self, targets: Mapping[str, str]) -> None:
        """Move each key onto its target. A kill leaves every target either old or new."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def children(self, folder: str) -> list[str]:
        """The names in a folder, as they are now. A missing folder has none."""

    def stage(self, data: bytes) -> str:
        """Write to a new key that no reader looks at, and return it."""
        key = f"{STAGING}/{uuid.uuid4().hex}"
        self.put(key, data)
        return key

    def replace(self, key: str, data: bytes) -> None:
        """Write a file so that a kill leaves it either old or new."""
        self.move({self.stage(data): key})

    def clear_staging(self) -> None:
        keys = [f"{STAGING}/{name}" for name in self.children(STAGING)]
        list(ordered_map(self.remove, keys, self.requests_at_once))


class LocalStore(Store):
    """A folder. Whatever a call wrote is on disk when it returns, so order survives a power cut."""

    requests_at_once = 1

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()  # Workers may have another working folder.
        self.location = str(self.root)

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        with (self.root / key).open("rb") as file:
            file.seek(start or 0)
            return file.read(-1 if stop is None else stop - file.tell())

    def put(self, key: str, data: bytes) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def move(self, targets: Mapping[str, str]) -> None:
        folders = {(self.root / target).parent for target in targets.values()}
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        for key, target in targets.items():
            (self.root / key).replace(self.root / target)
        for folder in folders:
            _sync_folder(folder)

    def remove(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def children(self, folder: str) -> list[str]:
        try:
            return os.listdir(self.root / folder)  # noqa: PTH208 (no Path object per frame)
        except FileNotFoundError:
            return []


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class RemoteStore(Store):
    """An fsspec URL. It uses only calls on one file, which take `*` and `[` in a path literally."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self.location = url
        self._options = dict(storage_options)
        if url.startswith(("s3://", "s3a://")):
            with needs_extra("s3"):
                import s3fs  # noqa: F401
        self._connection, self._root = fsspec.url_to_fs(url, **self._options)
        self._process = os.getpid()
        protocol = self._connection.protocol
        protocols = [protocol] if isinstance(protocol, str) else protocol
        self._holds_objects = not _OBJECT_STORES.isdisjoint(protocols)
        self.requests_at_once = 16 if self._connection.async_impl else 1

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteStore, (self.location, self._options)

    @property
    def _files(self) -> Any:
        if self._process != os.getpid():  # fsspec's connections do not survive a fork.
            self._connection, _ = fsspec.url_to_fs(self.location, **self._options)
            self._process = os.getpid()
        return self._connection

    def _path(self, key: str) -> str:
        return f"{self._root.rstrip('/')}/{key}".rstrip("/")

    def _writable_path(self, key: str) -> str:
        path = self._path(key)
        if not self._holds_objects:
            self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
        return path

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        try:
            return bytes(self._files.cat_file(self._path(key), start=start, end=stop))
        except OSError as error:
            if "not satisfiable" in str(error):  # How s3fs reports a range past the end.
                return b""
            raise

    def put(self, key: str, data: bytes) -> None:
        self._files.pipe_file(self._writable_path(key), data)

    def replace(self, key: str, data: bytes) -> None:
        if self._holds_objects:
            self.put(key, data)
        else:
            super().replace(key, data)

    def move(self, targets: Mapping[str, str]) -> None:
        def move_one(key: str) -> None:
            source, target = self._path(key), self._writable_path(targets[key])
            if self._holds_objects:
                self._files.cp_file(source, target)
                self._files.rm_file(source)
            else:
                self._files.mv(source, target)

        list(ordered_map(move_one, targets, self.requests_at_once))

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(self._path(key))

    def children(self, folder: str) -> list[str]:
        path = self._path(folder)
        self._files.invalidate_cache()
        try:
            listed = [child.rstrip("/") for child in self._files.ls(path, detail=False)]
        except FileNotFoundError:
            return []
        # An object store may list a marker for the folder itself.
        return [child.rpartition("/")[2] for child in listed if child != path]


def open_store(store: StoreLike, storage_options: Mapping[str, Any] | None) -> Store:
    if not isinstance(store, str | os.PathLike):
        raise XSTTError(f"store must be a folder or a URL, not a {type(store).__name__}")
    location = os.fspath(store)
    if "://" in location and not location.startswith("file://"):
        return RemoteStore(location, storage_options or {})
    if storage_options:
        raise XSTTError(f"storage_options need a URL, but {location} is a local folder")
    return LocalStore(Path(location.removeprefix("file://")).expanduser())
