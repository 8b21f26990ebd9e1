"""URLs: the file system behind an fsspec URL, once its caches and other wrappers are taken off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.dirfs import DirFileSystem

from xstt_codec.errors import needs_extra

# Their clients retry by themselves, and keep listings unless they are told not to.
CLOUDS = frozenset({"abfs", "gs", "s3"})


@dataclass(frozen=True)
class Connection:
    """A file system, the archive's path in it, and the outermost cache that the URL asked for."""

    files: Any
    root: str
    cache: Any

    def speaks(self, *protocols: str) -> bool:
        own = self.files.protocol
        return not set(protocols).isdisjoint([own] if isinstance(own, str) else own)


def is_url(location: str) -> bool:
    first, chained, _ = location.partition("::")
    return "://" in location or (bool(chained) and first in fsspec.available_protocols())


def connect(url: str, options: Mapping[str, Any]) -> Connection:
    """fsspec's caches go by path, so they would serve an old catalog in place of the new one."""
    if any(link.startswith(("s3://", "s3a://")) for link in url.split("::")):
        with needs_extra("s3"):
            import s3fs  # noqa: F401
    files, root = fsspec.url_to_fs(url, **options)
    cache = None
    while True:
        if isinstance(files, CachingFileSystem):
            files, cache = files.fs, cache or files
        elif isinstance(files, DirFileSystem):
            files, root = files.fs, files._join(root)
        elif isinstance(files, AsyncFileSystemWrapper):
            files = files.sync_fs
        else:
            break
        root = files._strip_protocol(root)
    if Connection(files, root, cache).speaks(*CLOUDS):
        # s3fs 2026.9 calls an object missing if a listing, however old, did not show it.
        unlisted = files.storage_options | {"use_listings_cache": False}
        files = type(files)(*files.storage_args, **unlisted)
    return Connection(files, root, cache)
