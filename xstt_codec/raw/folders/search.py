"""Search for the files to work on, among the files and folders that a user names."""

import errno
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats import STREAMS, SUFFIXES, is_stream, suffix_of, suffix_set

Sources = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

DUMP_SUFFIXES = suffix_set("bayer bin dat dump raw raw8 raw10 raw12 raw14 raw16")
# What cameras, editors and file managers leave beside raws. A shell's `*` names these too.
_COMPANION_SUFFIXES = suffix_set(
    "aae avi csv db dop heic heif hif ini jpeg jpg json log md mov mp4 pp3 thm txt wav xml xmp xstt"
)
# Found at the top of a drive, and closed to ordinary users.
_SYSTEM_FOLDERS = {"$RECYCLE.BIN", "System Volume Information", "lost+found"}
_ZARR_DOCUMENTS = ("zarr.json", ".zarray")
OUR_CODEC = re.compile(rb'"(name|id)":\s*"(numcodecs\.)?xstt"')
_STACK = re.compile(r"mosaics_\d+")


@dataclass(frozen=True)
class Found:
    """The files to work on, as (name, path) sorted by name, and those passed over.

    `named` are the files that the user gave outright, which no search found. The files of
    `archives` are in neither list, nor are those of `arrays`, which use our codec in plain Zarr.
    """

    files: list[tuple[str, Path]]
    skipped: list[Path]
    named: frozenset[Path] = frozenset()
    archives: tuple[Path, ...] = ()
    arrays: tuple[Path, ...] = ()

    def with_arrays(self) -> Self:
        """With the `arrays` told from the files that were passed over."""
        arrays = {path.parent for path in self.skipped if _describes_our_array(path)}
        if not arrays:
            return self
        skipped = [path for path in self.skipped if arrays.isdisjoint(path.parents)]
        return replace(self, skipped=skipped, arrays=tuple(sorted(arrays)))


def find_sources(sources: Sources, *, dumps: bool = False, streams: bool = False) -> Found:
    """Find camera files and saved mosaics, and if asked headerless dumps and .xstt files as well.

    A search passes over an .xstt file that lies beside its source, as a.xstt beside a.CR2.
    """
    found = find_files(sources, source_suffixes(dumps=dumps) | (STREAMS if streams else set()))
    copies = {
        path for path, _ in beside_sources(found, (it for _, it in found.files))
    } - found.named
    files = [(name, path) for name, path in found.files if path not in copies]
    return replace(found, files=files, skipped=sorted([*found.skipped, *copies]))


def beside_sources(found: Found, among: Iterable[Path]) -> Iterator[tuple[Path, list[str]]]:
    """Each .xstt file that is named after other files of its folder, with the names of those.

    That does not prove it a copy: a.png may be a preview, and a.xstt the only copy of the frame.
    """
    by_stem: defaultdict[Path, list[str]] = defaultdict(list)
    for name, path in found.files:
        if not is_stream(path):
            for stem in path, path.with_name(path.name.removesuffix(suffix_of(path))):
                by_stem[stem].append(name)
    for path in among:
        if is_stream(path) and (names := by_stem.get(path.with_suffix(""))):
            yield path, names


def as_names(sources: Sources) -> list[str]:
    given = [sources] if isinstance(sources, str | os.PathLike) else sources
    return [os.fspath(source) for source in given]


def source_suffixes(*, dumps: bool) -> frozenset[str]:
    # Panasonic and Leica cameras write .raw too, so that suffix is always taken.
    return SUFFIXES | (DUMP_SUFFIXES if dumps else {".raw"})


def find_files(sources: Sources, suffixes: frozenset[str]) -> Found:
    """Search folders for `suffixes`, in any letter case. A file named outright may have another.

    A name is the POSIX path below the folder given, or the last part of a file given. If two
    files would share one, all names start from the folder that the sources have in common.
    """
    given = list(map(Path, as_names(sources)))
    files: dict[str, tuple[str, Path]] = {}
    skipped: dict[str, Path] = {}
    archives: dict[Path, Path] = {}
    for source in given:
        for name, path, wanted in _candidates(source, suffixes):
            place = os.path.abspath(path)  # noqa: PTH100 - links keep the name they were given
            if wanted and (not name or name.endswith("/")):
                archives.setdefault(path.resolve(), path)
            elif wanted:
                files.setdefault(place, (name, path))
            else:
                skipped[place] = path
    return Found(
        sorted(distinct_names(files)),
        sorted(path for place, path in skipped.items() if place not in files),
        frozenset(files[place][1] for place in map(os.path.abspath, given) if place in files),
        tuple(sorted(archives.values())),
    )


def _candidates(source: Path, suffixes: frozenset[str]) -> Iterator[tuple[str, Path, bool]]:
    """Yield the name and path of each file and archive in `source`, and whether it is wanted."""
    if source.is_dir():
        for name, path in walk(source):
            suits = not name or name.endswith("/") or suffix_of(path).lower() in suffixes
            yield name, path, suits and "/." not in f"/{name}"
    elif source.exists():
        companion = source.suffix.lower() in _COMPANION_SUFFIXES - suffixes
        litter = source.name.startswith("._") or source.name == ".DS_Store"
        yield source.name, source, not (companion or litter)
    else:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(source))


def walk(
    folder: Path,
    prefix: str = "",
    ancestors: frozenset[Path] = frozenset(),
    *,
    into_archives: bool = False,
) -> Iterator[tuple[str, Path]]:
    """Yield every file below `folder`, following links except those that lead in a circle.

    An archive comes in place of its own files, with a name that is empty or ends in a slash. A
    hidden or system folder that cannot be listed comes as if it were a file.
    """
    real = folder.resolve()
    if real in ancestors:
        return
    try:
        entries = list(os.scandir(folder))
    except PermissionError:
        if not (ancestors and (folder.name.startswith(".") or folder.name in _SYSTEM_FOLDERS)):
            raise
        yield prefix.rstrip("/"), folder
        return
    if not into_archives and _is_archive(folder, [entry.name for entry in entries]):
        yield prefix, folder
        entries = [it for it in entries if not _STACK.fullmatch(it.name) and it.name != "zarr.json"]
    for entry in entries:
        if entry.is_dir():
            within = folder / entry.name, f"{prefix}{entry.name}/", ancestors | {real}
            yield from walk(*within, into_archives=into_archives)
        else:
            yield prefix + entry.name, folder / entry.name


def is_zarr(folder: str | Path) -> bool:
    return any(Path(folder, name).is_file() for name in _ZARR_DOCUMENTS)


def _describes_our_array(path: Path) -> bool:
    if path.name not in _ZARR_DOCUMENTS or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        text = file.read(2**20)
        return bool(OUR_CODEC.search(text)) and b'"consolidated_metadata"' not in text
    return False


def _is_archive(folder: Path, names: list[str]) -> bool:
    """By any trace of one, since it may be empty or damaged."""
    if "zarr.json" in names:
        with suppress(OSError), (folder / "zarr.json").open("rb") as file:
            if b'"xstt_archive"' in file.read(2**20):
                return True
    stacks = (folder / name for name in names if _STACK.fullmatch(name))
    return any((it / part).exists() for it in stacks for part in ("catalog", "c.0.0.0"))


def distinct_names(files: dict[str, tuple[str, Path]]) -> Iterable[tuple[str, Path]]:
    """Each name and path, given by absolute path. If two names are alike, all are lengthened."""
    if len({name for name, _ in files.values()}) == len(files):
        return files.values()
    try:
        root = os.path.commonpath(list(files))
    except ValueError:
        raise XSTTError("files on different drives share a name: give one at a time") from None
    return [(Path(place).relative_to(root).as_posix(), path) for place, (_, path) in files.items()]
