"""Inputs: finding and loading what a command is given."""

import glob
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xstt_codec
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import json_object
from xstt_codec.cli.summary import by_suffix
from xstt_codec.cli.terminal import counted
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import Found, find_files, is_zarr
from xstt_codec.raw.formats import STREAMS as STREAMS

if TYPE_CHECKING:
    from xstt_codec.archive import Archive
    from xstt_codec.archive.read.plain import PlainArray
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.model.labels import Labels

MAX_PIXELS = 2**31  # That of `decoding`, whose import would slow `--help`.


def find(sources: Sequence[str], suffixes: frozenset[str]) -> Found:
    """Like `find_files`, but finding nothing is an error, and archives count as skipped."""
    found = _search(sources, suffixes)
    found = replace(found, skipped=sorted([*found.skipped, *found.archives]))
    if not found.files:
        raise _nothing_in(found, suffixes)
    return found


def find_with_archives(
    sources: Sequence[str], suffixes: frozenset[str], *, arrays: bool = True
) -> tuple[Found, list[str]]:
    """The files, and the archives and Zarr arrays that are named or lie in the folders."""
    found = _search([name for name in sources if "://" not in name], suffixes)
    found = found.with_arrays() if arrays else found
    within = {path.resolve(): str(path) for path in (*found.archives, *found.arrays)}
    holding = {folder for path in within for folder in path.parents} - within.keys()
    # Other Zarr data is named too, so that its error says what it is.
    named = [
        it for it in sources if "://" in it or (is_zarr(it) and Path(it).resolve() not in holding)
    ]
    for name in named:
        within.pop(Path(name).resolve(), None)
    if not (found.files or named or within):
        raise _nothing_in(found, suffixes)
    return found, [*dict.fromkeys(named), *within.values()]


def _search(sources: Sequence[str], suffixes: frozenset[str]) -> Found:
    if "" in sources:
        raise XSTTError("a source's name is empty")
    return find_files(sources, suffixes)


def _nothing_in(found: Found, suffixes: frozenset[str]) -> XSTTError:
    wanted = ".xstt files" if suffixes == STREAMS else "camera files or mosaics"
    kinds = f" ({by_suffix(found.skipped)})" if found.skipped else ""
    return XSTTError(f"found no {wanted} among {counted(len(found.skipped), 'file')}{kinds}")


def outputs_for(
    sources: Sequence[str], found: Found, output: str, suffixes: Sequence[str], force: bool
) -> Outputs:
    return Outputs(
        output,
        names=[name for name, _ in found.files],
        sources=[path for _, path in found.files],
        suffixes=suffixes,
        single=len(sources) == 1 and not Path(sources[0]).is_dir(),
        force=force,
    )


def open_archive(store: str, storage_options: str | None, threads: int | None = None) -> "Archive":
    options = json_object(storage_options, "storage-options")
    return xstt_codec.archive.open(store, storage_options=options, threads=threads)


def open_stored(
    store: str, storage_options: str | None, threads: int | None = None
) -> "Archive | PlainArray":
    try:
        return open_archive(store, storage_options, threads)
    except (FileNotFoundError, PermissionError, XSTTError):
        from xstt_codec.archive.read.plain import PlainArray, zarr_array_at

        if (array := zarr_array_at(store, json_object(storage_options, "storage-options"))) is None:
            raise
    return PlainArray(array, store, threads)


def select(
    names: Sequence[str],
    wishes: Sequence[str] | None,
    was_removed: Callable[[str], bool] = lambda _: False,
) -> list[str]:
    """The frames of an archive that are wished for, or all.

    A wish is a name, else a folder, else a wildcard, so that brackets in names do no harm.
    What once was a name or a folder is never taken for anything else.
    """
    if not wishes:
        return list(names)
    known, chosen = set(names), set()
    for wish in wishes:
        folder, is_literal = wish.rstrip("/") + "/", was_removed(wish.rstrip("/"))
        matches = known & {wish}
        if not matches and (wish == folder or not is_literal or glob.has_magic(wish)):
            matches = {name for name in names if name.startswith(folder)}
        if not (matches or is_literal):
            matches = {name for name in names if fnmatchcase(name, wish)}
        if not matches:
            raise XSTTError(f"the archive has no {wish}: `xstt info --names` lists its frames")
        chosen |= matches
    return sorted(chosen)


def open_mosaics(
    path: Path, hints: dict[str, Any], labels: "Labels"
) -> AbstractContextManager["Clip"]:
    from xstt_codec.raw.reading import Hints
    from xstt_codec.raw.storing import intake

    return intake.open_mosaics(path, intake.Terms(hints=Hints.parse(**hints), labels=labels))


def one_frame(clip: "Clip", frame: int) -> "Clip":
    if not -len(clip) <= frame < len(clip):
        raise XSTTError(f"there is no frame {frame}: it has {counted(len(clip), 'frame')}, from 0")
    return clip.only(frame)
