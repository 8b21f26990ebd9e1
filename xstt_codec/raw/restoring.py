"""Giving a source file back."""

import errno
import os
from pathlib import Path
from typing import Protocol, runtime_checkable

from xstt_codec.decoding.reader import Reader
from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.rebuilding import NoOriginal, Original
from xstt_codec.stream.source import SourceLike
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.safe_names import path_within


@runtime_checkable
class HoldsOriginal(Protocol):
    """A frame of an archive."""

    def _stored_original(self) -> Original: ...


class OriginalReader(Reader):
    """A reader that also reaches a stream's attachments."""

    def stored_original(self) -> Original:
        if not self.original:
            raise NoOriginal("decompress")
        return Original(
            self._decoder.container.attachments,
            self._decoder.sheets,
            len(self),
        )

    def check_attachments(self) -> None:
        self._decoder.container.check_attachments()


def restore(
    source: SourceLike | HoldsOriginal,
    folder: str | os.PathLike[str],
    *,
    threads: int | None = None,
) -> Path:
    """Write the file that was compressed into `folder`, with its name and modification time.

    Returns its path. The file appears there only once it has matched the source's SHA-256.

    Parameters
    ----------
    source
        An .xstt file, as `decode` takes it, or a frame of an archive such as `frames[name]`.
    threads
        For decoding an .xstt file. The default is all cores.

    Raises
    ------
    XSTTError
        If no original was stored, or it is damaged.
    FileExistsError
        If the folder has a file of that name. It is never replaced.
    """
    if isinstance(source, HoldsOriginal):
        return _restore_into(source._stored_original(), Path(folder))
    with OriginalReader(source, threads=threads) as reader:
        return _restore_into(reader.stored_original(), Path(folder))


def _restore_into(original: Original, folder: Path) -> Path:
    path = path_within(folder, file_name(original))
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    folder.mkdir(parents=True, exist_ok=True)
    write_original(original, path)
    return path


def file_name(original: Original) -> str:
    name = original.identity().name
    if name in ("", "..") or Path(name).name != name or "\0" in name:
        raise XSTTError(f"the stored name {name!r} is no plain file name, and could lead outside")
    return name


def write_original(original: Original, path: Path) -> None:
    modified = original.identity().modified_ns
    with atomic_write(path) as file:
        file.writelines(original.pieces())
        file.flush()
        os.utime(file.name, ns=(modified, modified))
