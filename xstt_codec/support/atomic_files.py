"""Replacing a file so that a failure or a kill leaves the old one whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a scratch file that takes the place of `path` once it is complete and on disk."""
    target = Path(path).resolve()  # Replace what a link points to, and keep the link.
    if target.exists() and not target.is_file():
        with target.open("wb") as device:  # A pipe or device must not be renamed away.
            yield device
        return
    scratch = target.with_name(f".xstt-{os.urandom(8).hex()}.partial")
    try:
        with scratch.open("xb") as file:
            if target.exists():
                shutil.copymode(target, scratch)
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        if error.filename == str(scratch):
            error.filename = os.fspath(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)
