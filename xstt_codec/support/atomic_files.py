"""Atomic writes: replacing a file so that a failure or a kill leaves the old one whole."""

import errno
import os
import random
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

Result = TypeVar("Result")


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], holds_frames: Callable[[], bool] = bool, *, new: bool = False
) -> Iterator[BinaryIO]:
    """Yield a scratch file that takes the place of `path` once it is complete and on disk.

    After an error it is deleted, unless it `holds_frames` that may exist nowhere else. If `path` is
    to be `new`, a file that appears there meanwhile stays, and causes `FileExistsError`.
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
        (_rename_to_new if new else replace_file)(scratch, target)
        sync_folder(target.parent)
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
        sync_folder(Path(path).parent)
    except BaseException:
        if not holds_frames():
            Path(path).unlink(missing_ok=True)
        raise


def patiently(call: Callable[[], Result], seconds: float = 5) -> Result:
    """Windows replaces no file that a reader has open, and opens none that is being replaced."""
    deadline = time.monotonic() + seconds
    while sys.platform == "win32" and time.monotonic() < deadline:
        try:
            return call()
        except PermissionError:
            time.sleep(random.uniform(0.001, 0.02))
    return call()


def replace_file(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


def _rename_to_new(source: Path, target: Path) -> None:
    try:
        if sys.platform == "win32":
            patiently(lambda: source.rename(target))
        else:
            _link_or_reserve(source, target)
    except FileExistsError:
        cause = "another program has written this file meanwhile, so it is not replaced"
        raise FileExistsError(errno.EEXIST, cause, str(target)) from None


def _link_or_reserve(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # FAT and some network drives have no links.
        target.touch(exist_ok=False)
        source.replace(target)
    else:
        source.unlink()


def sync(file: BinaryIO) -> None:
    """Return once what was written to a file would survive a power cut."""
    file.flush()
    _flush_to_drive(file.fileno())


def sync_folder(folder: Path) -> None:
    """The same for the names in a folder. Windows and some network drives cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _flush_to_drive(descriptor)
        finally:
            os.close(descriptor)


def _flush_to_drive(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # There, `fsync` leaves the data in the drive's own cache.
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise


@contextmanager
def _synced(file: BinaryIO) -> Iterator[BinaryIO]:
    """Close a file once it is on disk."""
    try:
        yield file
        sync(file)
    except BaseException:
        with suppress(OSError):  # On a full disk closing fails too, and would hide the first error.
            file.close()
        raise
    file.close()


def status_time_ns(path: Path, status: os.stat_result) -> int:
    """When anything about the file last changed. On Windows, `st_ctime` is when it was made."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        times = (ctypes.c_int64 * 5)()  # FILE_BASIC_INFO, whose fourth time is that of the change.
        with suppress(OSError), path.open("rb") as file:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
            if ctypes.windll.kernel32.GetFileInformationByHandleEx(handle, 0, times, 40):
                return 100 * times[3]
    return status.st_ctime_ns
