"""Output paths: where results go, and what they must never replace."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats import CAMERA_SUFFIXES, FITS_SUFFIXES, SER_SUFFIXES, suffix_of
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.safe_names import path_within

# What cameras and capture programs write. Their names recur on the next card, or next night.
_RECORDED_SUFFIXES = CAMERA_SUFFIXES | FITS_SUFFIXES | SER_SUFFIXES | {".raw"}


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
        # The files that nothing may replace, each with the reason for the error message.
        self._taken = {_identity(path): "is a source" for path in sources if path.exists()}
        self._replaceable: set[Path] = set()
        self.suffix = _file_suffix(output, suffixes, single)
        """The suffix of `output`, or None if it is a folder."""

    def path(self, name: str, suffix: str) -> Path:
        """Where the result for `name` goes. It is an error if it may not be written there."""
        path = self._place(name, suffix)
        self._check_replaceable(path, _is_foreign_dng)
        return path

    def left_earlier(self, name: str, suffix: str | None = None) -> Path | None:
        """The file that another run left in the result's place."""
        path = self._place(name, suffix)
        return path if path.is_file() and _identity(path) not in self._taken else None

    def keep(self, path: Path) -> None:
        """Count an earlier run's file as a result of this run, which nothing may replace."""
        self._taken[_identity(path)] = "is the result of another source"

    def _place(self, name: str, suffix: str | None) -> Path:
        if self.suffix:
            return self._output
        return path_within(self._output, name) if suffix is None else self._in_folder(name, suffix)

    def numbered_paths(self, name: str, suffix: str, count: int) -> list[Path]:
        """For the frames of a clip: beside `output` if it is a file, or in a folder for them."""
        if self.suffix:
            folder, stem = self._output.parent, self._output.stem
        else:
            folder = self._in_folder(name, "")
            stem = folder.name
        digits = max(6, len(str(count - 1)))
        paths = [folder / f"{stem}_{number:0{digits}}{suffix}" for number in range(count)]
        for path in paths:
            if not self.suffix:
                path_within(folder, path.name)
            self._check_replaceable(path, _is_foreign_dng)
        return paths

    def exact_path(self, name: str, holds_result: Callable[[Path], bool]) -> Path:
        """Like `path`, for a file that keeps its whole name and may well be a camera's."""
        path = self._place(name, None)
        self._check_replaceable(path, lambda it: not holds_result(it) and _is_camera_file(it))
        return path

    def save(self, path: Path, data: bytes) -> None:
        with self.creating(path) as file:
            file.write(data)

    @contextmanager
    def creating(
        self, path: Path, write: Callable[..., AbstractContextManager[BinaryIO]] = atomic_write
    ) -> Iterator[BinaryIO]:
        """Replaces only a file that was there to be checked, and not one of a run beside this."""
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with write(path, new=path not in self._replaceable) as file:
                yield file
        except OSError as error:
            error.filename = error.filename or str(path)
            raise
        self._taken[_identity(path)] = "was just written from another source"

    def _in_folder(self, name: str, suffix: str) -> Path:
        """a.CR2 loses its suffix, unless an a.NEF would then get the same name."""
        stem = _stem(name)
        return path_within(
            self._output, (stem if self._stems[_folded(stem)] == 1 else name) + suffix
        )

    def _check_replaceable(self, path: Path, is_original: Callable[[Path], bool]) -> None:
        if not path.exists():
            return
        if reason := self._taken.get(_identity(path)):
            raise XSTTError(f"{path} {reason}, so it is not replaced: choose another output")
        if is_original(path):
            raise XSTTError(f"{path} is an original, so it is not replaced: choose another output")
        if not self._force:
            raise XSTTError(f"{path} already exists: use --force to replace it")
        self._replaceable.add(path)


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


def _is_foreign_dng(path: Path) -> bool:
    """Whether a camera or another program wrote it, so that no export can bring it back."""
    if path.suffix.lower() != ".dng" or not path.is_file():
        return False
    from xstt_codec.raw.formats.dng.writing import is_original_dng

    return is_original_dng(path)


def _is_camera_file(path: Path) -> bool:
    """A sound one, such as another card's picture of the same name. A broken one may go."""
    if suffix_of(path).lower() not in _RECORDED_SUFFIXES - {".dng"}:
        return _is_foreign_dng(path)
    from xstt_codec.raw.reading import open_clip

    try:
        open_clip(path).close()
    except XSTTError:
        return False
    return True


def _stem(name: str) -> str:
    """Without its suffix, unless that is a frame number as in clip.0001."""
    suffix = suffix_of(PurePosixPath(name))
    return name if suffix[1:].isdecimal() else name.removesuffix(suffix)


def _folded(name: str) -> str:
    """The form in which macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _identity(path: Path) -> object:
    """Equal for all paths to one file. Some network drives have no inode numbers."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
