"""Stores: the few things that an archive asks of a local folder or an fsspec URL."""

import errno
import os
import random
import re
import threading
import time
import uuid
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

from xstt_codec.archive.store.faults import as_os_error, may_pass
from xstt_codec.archive.store.urls import CLOUDS, Connection, connect, is_url
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.support.atomic_files import patiently, replace_file, sync, sync_folder
from xstt_codec.support.parallel import ordered_map

StoreLike = str | os.PathLike[str]

# A writer's files lie in the first array's folder. Zarr warns of strange files in a group's.
WORKSPACE = "mosaics_0/writer"
STAGING = f"{WORKSPACE}/staging"

# The longest wait before each further try of a request.
RETRY_SECONDS = (0.25, 1.0, 4.0)
COPY_SECONDS = 600.0

# These show an object whole or not at all, and have neither folders nor renaming.
_OBJECT_STORES = (*CLOUDS, "memory")
_PACKED = ("libarchive", "tar", "zip")
_WEB = ("http", "https")
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)", re.IGNORECASE)


class Status(NamedTuple):
    """A file's size, when it was written, and when anything about it changed. 0 is unknown."""

    size: int
    written: float
    changed: float = 0


class Store(ABC):
    """Bytes under keys such as "mosaics_0/zarr.json". It can be pickled, and used after a fork."""

    location: str
    requests_at_once = 1
    writable = False
    serves_ranges = True

    @property
    def cache_folders(self) -> list[Path]:
        """Where the user wants copies to be kept. `read` itself never uses a copy."""
        return []

    @abstractmethod
    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        """Read a file or a range of it. Any failure is an OSError, such as FileNotFoundError."""

    def put(self, key: str, data: bytes) -> None:
        """Write a file. A kill may leave a part of it."""
        raise self.read_only()

    def move(self, targets: Mapping[str, str]) -> None:
        """Move each key onto its target. A kill leaves every target either old or new."""
        raise self.read_only()

    def remove(self, key: str) -> None:
        """Remove a file, if it is there."""
        raise self.read_only()

    def children(self, folder: str) -> list[str]:
        """For a writer, the names in a folder as they are now. A missing folder has none."""
        return [*self.listing(folder)]

    def listing(self, folder: str) -> dict[str, Status]:
        raise self.read_only()

    def read_only(self) -> XSTTError:
        return XSTTError(f"{self.location} can only be read: write to a folder, and copy that")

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

    writable = True

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()  # Workers may have another working folder.
        self.location = str(self.root)

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        with patiently(lambda: (self.root / key).open("rb"), seconds=0.5) as file:
            file.seek(start or 0)
            return file.read(-1 if stop is None else stop - file.tell())

    def put(self, key: str, data: bytes) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(data)
            sync(file)

    def move(self, targets: Mapping[str, str]) -> None:
        folders = {(self.root / target).parent for target in targets.values()}
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        for key, target in targets.items():
            replace_file(self.root / key, self.root / target)
        for folder in folders:
            sync_folder(folder)

    def remove(self, key: str) -> None:
        patiently(lambda: (self.root / key).unlink(missing_ok=True))

    def children(self, folder: str) -> list[str]:
        try:
            return os.listdir(self.root / folder)  # noqa: PTH208 (no Path object per frame)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def listing(self, folder: str) -> dict[str, Status]:
        found = {}
        for name in self.children(folder):
            with suppress(FileNotFoundError):  # A link that leads nowhere.
                status = os.stat(f"{self.root}/{folder}/{name}")  # noqa: PTH116
                found[name] = Status(status.st_size, status.st_mtime, status.st_ctime)
        return found


class RemoteStore(Store):
    """An fsspec URL. It uses only calls on one file, which take `*` and `[` in a path literally."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self.location = url
        self._options = dict(storage_options)
        self._connect()
        speaks = self.connection.speaks
        self._holds_objects = speaks(*_OBJECT_STORES)
        self.writable = not speaks(*_PACKED, *_WEB)
        self.requests_at_once = 16 if self.connection.files.async_impl else 1

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteStore, (self.location, self._options)

    def _connect(self) -> None:
        try:
            self._connection = connect(self.location, self._options)
        except (ImportError, TypeError, ValueError):  # The fault is in the arguments.
            raise
        except Exception as error:
            raise as_os_error(error, self.location) from error
        # All threads would share one position in a file, or one socket.
        shared = self._connection.speaks(*_PACKED, "ftp")
        self._turn = threading.Lock() if shared else nullcontext()
        self._process = os.getpid()

    @property
    def connection(self) -> Connection:
        if self._process != os.getpid():  # fsspec's connections do not survive a fork.
            self._connect()
        return self._connection

    @property
    def cache_folders(self) -> list[Path]:
        cache = self.connection.cache
        return [] if cache is None else [Path(folder) for folder in cache.storage]

    def _path(self, key: str) -> str:
        return f"{self.connection.root.rstrip('/')}/{key}".rstrip("/")

    def _ask(self, key: str, request: Callable[[Any, str], Any], repeatable: bool = True) -> Any:
        """Call `request` with the file system and the key's path, again if a fault may pass."""
        connection = self.connection
        in_cloud = connection.speaks(*CLOUDS)
        waits = list(RETRY_SECONDS) if repeatable and not in_cloud else []
        while True:
            try:
                with self._turn:
                    if not in_cloud:
                        connection.files.invalidate_cache()
                    return request(connection.files, self._path(key))
            except (BadZipFile, zlib.error) as error:
                raise CorruptDataError(f"the packed copy of {key} is damaged: {error}") from error
            except MemoryError:
                raise
            except Exception as error:  # Each backend has errors of its own.
                # fsspec 2025.3 raises KeyError for what a zip or tar file lacks.
                lacks = isinstance(error, KeyError) and connection.speaks(*_PACKED)
                cause = FileNotFoundError() if lacks else error
                fault = as_os_error(cause, f"{self.location} ({key})" if key else self.location)
                if not (waits and may_pass(fault)):
                    raise fault from error
            time.sleep(waits.pop(0) * random.uniform(0.5, 1))

    def _make_parent(self, key: str) -> None:
        if not self._holds_objects:
            parent = key.rpartition("/")[0]
            self._ask(parent, lambda files, path: files.makedirs(path, exist_ok=True))

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        try:
            data = self._get(key, start, stop)
        except OSError as error:
            if start is None or error.errno not in (errno.ERANGE, errno.ENOSYS):
                raise
            return self._get(key, None, None)[start:stop]  # The store refused the range.
        if stop is not None and len(data) > stop - (start or 0):
            self.serves_ranges = False  # It sent the whole file, as Python's http.server does.
            return data[start:stop]
        return data

    def _get(self, key: str, start: int | None, stop: int | None) -> bytes:
        def from_web(files: Any, path: str) -> bytes:
            # A proxy has to check its copy: after an edit, even a shard's key holds another frame.
            headers = dict(files.kwargs.get("headers") or {}) | {"Cache-Control": "no-cache"}
            data: bytes = files.cat_file(path, start=start, end=stop, headers=headers)
            if _WEB_PAGE.match(data):
                raise PermissionError("the server sent a web page in place of the file")
            return data

        if self.connection.speaks(*_WEB):
            return bytes(self._ask(key, from_web))
        return bytes(
            self._ask(key, lambda files, path: files.cat_file(path, start=start, end=stop))
        )

    def put(self, key: str, data: bytes) -> None:
        self._make_parent(key)
        self._ask(key, lambda files, path: files.pipe_file(path, data))

    def replace(self, key: str, data: bytes) -> None:
        if self._holds_objects:
            self.put(key, data)
        else:
            super().replace(key, data)

    def move(self, targets: Mapping[str, str]) -> None:
        def move_one(key: str) -> None:
            self._make_parent(targets[key])
            target = self._path(targets[key])
            if self._holds_objects:
                self._ask(key, lambda files, path: files.cp_file(path, target))
                if self.connection.speaks("abfs"):
                    self._await_copy(key, targets[key])
                self.remove(key)
            else:
                self._ask(key, lambda files, path: files.mv(path, target), repeatable=False)

        list(ordered_map(move_one, targets, self.requests_at_once))

    def _await_copy(self, key: str, target: str) -> None:
        """Azure may answer before it has copied. Until then the target is empty."""

        def size_of(key: str) -> Any:
            return self._ask(key, lambda files, path: files.info(path, refresh=True)["size"])

        size, deadline, wait = size_of(key), time.monotonic() + COPY_SECONDS, 0.05
        while size_of(target) != size:
            if time.monotonic() > deadline:
                cause = f"the store has not finished copying {target}"
                raise OSError(errno.ETIMEDOUT, cause, self.location)
            time.sleep(wait := min(2 * wait, 5))

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._ask(key, lambda files, path: files.rm_file(path))

    def listing(self, folder: str) -> dict[str, Status]:
        try:
            listed = self._ask(folder, lambda files, path: files.ls(path, detail=True))
        except FileNotFoundError:
            return {}
        return {
            path.rpartition("/")[2]: Status(each.get("size") or 0, _time_written(each))
            for each in listed
            # An object store may list a marker for the folder itself.
            if (path := each["name"].rstrip("/")) != self._path(folder)
        }


def _time_written(details: Mapping[str, Any]) -> float:
    """Each backend has its own key for it."""
    keys = "mtime", "LastModified", "last_modified", "created"
    found = next((details[key] for key in keys if details.get(key)), 0)
    if isinstance(found, datetime):
        return found.timestamp()
    return float(found) if isinstance(found, int | float) else 0


def open_store(store: StoreLike, storage_options: Mapping[str, Any] | None) -> Store:
    if not isinstance(store, str | os.PathLike):
        raise XSTTError(f"store must be a folder or a URL, not a {type(store).__name__}")
    location = os.fspath(store)
    if is_url(location) and not location.startswith("file://"):
        remote = RemoteStore(location, storage_options or {})
        if remote.connection.speaks("file"):
            return LocalStore(Path(remote.connection.root))
        return remote
    if storage_options:
        raise XSTTError(f"storage_options need a URL, but {location} is a local folder")
    # On Windows, a URL has a slash before the drive.
    prefix = r"^file://(/(?=[A-Za-z]:))?" if os.name == "nt" else "^file://"
    return LocalStore(Path(re.sub(prefix, "", location)).expanduser())
