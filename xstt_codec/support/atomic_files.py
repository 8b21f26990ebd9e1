"""Atomic writes: replacing a file so that a failure or a kill leaves the old one whole."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], holds_frames: Callable[[], bool] = bool
) -> Iterator[BinaryIO]:
    """Yield a scratch file that takes the place of `path` once it is complete and on disk.

    After an error it is deleted, unless it `holds_frames` that may exist nowhere else.
    """
    target = Path(path).resolve()  # Replace what a link points to, and keep the link.
    if target.exists() and not target.is_file():
        with target.open("wb") as device:  # A pipe or device must not be renamed away.
            yield device
        return
    scratch = target.with_name(f".xstt-{os.urandom(8).hex()}.partial")
    try:
        with _synced(scratch.open("xb")) as file:
            if target.exists():
                shutil.copymode(target, scratch)
            yield file
        scratch.replace(target)
    except BaseException as error:
        if isinstance(error, OSError) and error.filename == str(scratch):
            error.filename = os.fspath(path)
        if not (holds_frames() and scratch.exists()):
            scratch.unlink(missing_ok=True)
            raise
        with suppress(OSError):  # Only now that it is closed, since Windows renames no open file.
            scratch = scratch.rename(scratch.with_suffix(".kept.partial"))
        error.add_note(f"The frames so far are in {scratch}: `xstt recover` saves them.")
        raise


@contextmanager
def recording_to(
    path: str | os.PathLike[str], holds_frames: Callable[[], bool]
) -> Iterator[BinaryIO]:
    """A new file is written in place, where a kill leaves it. One that exists is replaced."""
    if os.path.lexists(path):
        with atomic_write(path, holds_frames) as scratch:
            yield scratch
        return
    file = Path(path).open("xb")  # noqa: SIM115 (a file that we did not make must not be deleted)
    try:
        with _synced(file):
            yield file
    except BaseException:
        if not holds_frames():
            Path(path).unlink(missing_ok=True)
        raise


@contextmanager
def _synced(file: BinaryIO) -> Iterator[BinaryIO]:
    """Close a file once it is on disk."""
    try:
        yield file
        file.flush()
        os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):  # On a full disk closing fails too, and would hide the first error.
            file.close()
        raise
    file.close()
