"""Atomic folders: one that appears complete and on disk, or not at all."""

import errno
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xstt_codec.support.atomic_files import patiently, sync, sync_folder


@contextmanager
def atomic_folder(
    path: Path, check_replaceable: Callable[[], object], documents: Collection[str]
) -> Iterator[Path]:
    """Yield a scratch folder that takes the place of `path` at the end, or is deleted on an error.

    Parameters
    ----------
    check_replaceable
        Raises if what lies at `path` must stay. It is called at the start, and again at the end.
    documents
        The names of the files that make a folder readable. They are deleted before all others.
    """
    target = path.resolve()  # Replace what a link points to, and keep the link.
    check_replaceable()
    if os.path.ismount(target) or Path.cwd().is_relative_to(target):
        cause = "this folder is in use and cannot be replaced: name a new one within it"
        raise OSError(errno.EBUSY, cause, str(path))
    scratch = target.with_name(f".xstt-{os.urandom(8).hex()}.partial")
    old = scratch.with_suffix(".replaced")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        _sync_tree(scratch)
        replaces = target.exists()
        check_replaceable()
        if replaces:
            patiently(lambda: target.rename(old))
        patiently(lambda: scratch.rename(target))  # It fails if a file or folder came meanwhile.
    except BaseException:
        with suppress(OSError):
            old.rename(target)
        with suppress(OSError):
            _delete(scratch, documents)
        raise
    sync_folder(target.parent)
    if replaces:
        _delete(old, documents)


def _sync_tree(root: Path) -> None:
    for path in root.rglob("*"):
        if path.is_dir():
            sync_folder(path)
        else:
            with path.open("rb+") as file:
                sync(file)
    sync_folder(root)


def _delete(root: Path, documents: Collection[str]) -> None:
    for path in [it for it in root.rglob("*") if it.name in documents]:
        path.unlink()
    shutil.rmtree(root)
