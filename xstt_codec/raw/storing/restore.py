"""`raw.restore`: giving a source file back."""

import errno
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import BinaryIO, Protocol, runtime_checkable

from xstt_codec.decoding.decoder import MAX_PIXELS, open_decoder
from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.original import Original
from xstt_codec.stream.source import SourceLike
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.progress import Advance, Progress, reporting, unseen
from xstt_codec.support.safe_names import path_within


@runtime_checkable
class HoldsOriginal(Protocol):
    """A frame of an archive."""

    def _stored_original(self) -> Original: ...


def restore(
    source: SourceLike | HoldsOriginal,
    folder: str | os.PathLike[str],
    *,
    threads: int | None = None,
    progress: Progress = None,
) -> Path:
    """Write the file that was compressed into `folder`, with its name and modification time.

    Returns its path. The file appears there only once it has matched the source's SHA-256.

    Parameters
    ----------
    source
        An .xstt file, as `decode` takes it, or a frame of an archive such as `frames[name]`.
    threads
        For decoding an .xstt file. The default is all cores.
    progress
        True shows a bar. A function is called with the bytes that are done, and the number of all.

    Raises
    ------
    XSTTError
        If no original was stored, or it is damaged.
    FileExistsError
        If the folder has a file of that name. It is never replaced.
    """
    with reporting(progress, "Restoring") as advance:
        if isinstance(source, HoldsOriginal):
            return _restore_into(source._stored_original(), Path(folder), advance)
        with open_decoder(source, threads, MAX_PIXELS) as decoder:
            return _restore_into(Original.of_stream(decoder), Path(folder), advance)


def _restore_into(original: Original, folder: Path, advance: Advance) -> Path:
    path = path_within(folder, file_name(original))
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    folder.mkdir(parents=True, exist_ok=True)
    write_original(original, partial(atomic_write, path, new=True), advance)
    return path


def file_name(original: Original) -> str:
    name = original.identity().name
    if name in ("", "..") or Path(name).name != name or "\0" in name:
        raise XSTTError(f"the stored name {name!r} is no plain file name, and could lead outside")
    return name


def write_original(
    original: Original,
    create: Callable[[], AbstractContextManager[BinaryIO]],
    advance: Advance = unseen,
) -> None:
    identity, size = original.identity(), 0
    with create() as file:
        for piece in original.pieces():
            advance(size := size + file.write(piece), identity.size)
        file.flush()
        os.utime(file.name, ns=(identity.modified_ns, identity.modified_ns))
