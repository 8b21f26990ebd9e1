"""Where results go, and what they must never replace."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from xstt_codec.errors import XSTTError
from xstt_codec.support.atomic_files import atomic_write


class Outputs:
    """The files that one command writes: `output` itself, or one per name in that folder.

    Parameters
    ----------
    names
        The relative names of all inputs.
    sources
        Files that nothing may replace.
    suffixes
        The suffixes that mark `output` as a file.
    single
        Whether the user named exactly one input, so that `output` may be a file.
    """

    def __init__(
        self,
        output: str,
        *,
        names: Iterable[str],
        sources: Iterable[Path],
        suffixes: Sequence[str],
        single: bool,
        force: bool,
    ) -> None:
        self._output, self._force = Path(output), force
        self._stems = Counter(_folded(_stem(name)) for name in names)
        self._taken = {_identity(path): "is a source" for path in sources if path.exists()}
        self.suffix = _file_suffix(output, suffixes, single)
        """The suffix of `output`, or None if it is a folder."""

    def path(self, name: str, suffix: str) -> Path:
        """Where the result for `name` goes. It is an error if it may not be written there."""
        path = self._output if self.suffix else self._in_folder(name, suffix)
        if path.exists():
            self._check_replaceable(path)
        return path

    def save(self, path: Path, data: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with atomic_write(path) as file:
                file.write(data)
        except OSError as error:
            error.filename = error.filename or str(path)
            raise
        self._taken[_identity(path)] = "was just written from another source"

    def _in_folder(self, name: str, suffix: str) -> Path:
        """a.CR2 loses its suffix, unless an a.NEF would then get the same name."""
        stem = _stem(name)
        relative = Path((stem if self._stems[_folded(stem)] == 1 else name) + suffix)
        path = self._output / relative
        # An archive's names are whatever its writer chose, and a link can lead anywhere.
        plain = not (relative.anchor or ".." in relative.parts or "\0" in name)
        if not (plain and path.resolve().is_relative_to(self._output.resolve())):
            raise XSTTError(f"the name leads outside {self._output}")
        return path

    def _check_replaceable(self, path: Path) -> None:
        if reason := self._taken.get(_identity(path)):
            raise XSTTError(f"{path} {reason}, so it is not replaced: choose another output")
        if _is_original(path):
            raise XSTTError(f"{path} is an original, so it is not replaced: choose another output")
        if not self._force:
            raise XSTTError(f"{path} already exists: use --force to replace it")


def _file_suffix(output: str, suffixes: Sequence[str], single: bool) -> str | None:
    if not output:
        raise XSTTError("--output is empty")
    path = Path(output)
    if path.is_dir():
        return None
    suffix = "" if output.endswith(("/", os.sep)) else path.suffix.lower()
    if suffix in suffixes and single:
        return suffix
    if suffix in suffixes:
        raise XSTTError(f"{output} names one file, but a folder or several sources need a folder")
    if suffix and single:
        raise XSTTError(f"{output} must end in {', '.join(suffixes)}, or in / if it is a folder")
    if path.exists():
        raise XSTTError(f"{output} is a file, not a folder")
    return None


def _is_original(path: Path) -> bool:
    if path.suffix.lower() != ".dng" or not path.is_file():
        return False
    from xstt_codec.raw.dng.writing import is_original_dng

    return is_original_dng(path)


def _stem(name: str) -> str:
    """Without its suffix, unless that is a frame number as in clip.0001."""
    suffix = PurePosixPath(name).suffix
    return name if suffix[1:].isdecimal() else name.removesuffix(suffix)


def _folded(name: str) -> str:
    """The form in which macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _identity(path: Path) -> object:
    """Equal for all paths to one file. Some network drives have no inode numbers."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
