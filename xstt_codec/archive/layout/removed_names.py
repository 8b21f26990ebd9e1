"""Removed names that would select other frames, were a command to look for them again.

`img[1].npy` also reads as a wildcard, and `run` as a folder. Only their digests are kept.
"""

import glob
import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress

from xstt_codec.archive.store.backends import WORKSPACE, Store

_KEY = f"{WORKSPACE}/removed"


def remember(store: Store, removed: Collection[str], staying: Iterable[str]) -> None:
    folders = {folder for name in staying for folder in _folders(name)}
    wishes = {*removed, *(folder for name in removed for folder in _folders(name))}
    risky = {it for it in wishes if glob.has_magic(it)} | folders.intersection(removed)
    if risky:
        store.replace(_KEY, b"\n".join(sorted({*_digests(store), *map(_digest, risky)})))


def recall(store: Store) -> Callable[[str], bool]:
    """A test for such a name."""
    digests = _digests(store)
    return lambda name: _digest(name) in digests


def _digests(store: Store) -> set[bytes]:
    with suppress(FileNotFoundError):
        return set(store.read(_KEY).split())
    return set()


def _digest(name: str) -> bytes:
    return hashlib.sha256(ascii(name).encode()).hexdigest()[:16].encode()


def _folders(name: str) -> Iterator[str]:
    while name := name.rpartition("/")[0]:
        yield name
