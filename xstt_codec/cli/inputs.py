"""Finding and loading what a command is given."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xstt_codec
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import json_object
from xstt_codec.cli.terminal import counted
from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import Found, find_files

if TYPE_CHECKING:
    from xstt_codec.archive import Archive
    from xstt_codec.raw import RawFrame

STREAMS = frozenset({".xstt"})
MAX_PIXELS = 2**31


def find(sources: Sequence[str], suffixes: frozenset[str]) -> Found:
    """Like `find_files`, but finding nothing is an error."""
    found = _search(sources, suffixes)
    if not found.files:
        raise _nothing_in(found, suffixes)
    return found


def find_with_archives(sources: Sequence[str], suffixes: frozenset[str]) -> tuple[Found, list[str]]:
    """The files, and the archives that are named or lie in the folders."""
    named = [name for name in sources if "://" in name or Path(name, "zarr.json").is_file()]
    others = [name for name in sources if name not in named]
    found = _search(others, suffixes)
    # Known by their catalog, so that one whose zarr.json is lost is reported too.
    roots = {path.parents[2] for path in found.skipped if path.match("mosaics_0/catalog/*")}
    roots = {root for root in roots if any(_is_visible(root, Path(name)) for name in others)}
    if not (found.files or named or roots):
        raise _nothing_in(found, suffixes)
    skipped = [path for path in found.skipped if roots.isdisjoint(path.parents)]
    return replace(found, skipped=skipped), list(dict.fromkeys([*named, *map(str, sorted(roots))]))


def _search(sources: Sequence[str], suffixes: frozenset[str]) -> Found:
    if "" in sources:
        raise XSTTError("a source's name is empty")
    return find_files(sources, suffixes)


def _nothing_in(found: Found, suffixes: frozenset[str]) -> XSTTError:
    wanted = ".xstt files" if suffixes == STREAMS else "camera files or mosaics"
    return XSTTError(f"found no {wanted} among {counted(len(found.skipped), 'file')}")


def _is_visible(path: Path, folder: Path) -> bool:
    return path.is_relative_to(folder) and not any(
        part.startswith(".") for part in path.relative_to(folder).parts
    )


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


def load_stream(path: Path, frame: int | None, **reader_options: Any) -> "RawFrame":
    """One frame of an .xstt file, or all of it."""
    with xstt_codec.Reader(path, **reader_options) as reader:
        if frame is not None:
            check_frame(frame, len(reader))
        return xstt_codec.raw.RawFrame(reader.read(frame), reader.pattern, reader.metadata)


def check_frame(frame: int, frames: int) -> None:
    if not -frames <= frame < frames:
        raise XSTTError(f"there is no frame {frame}: it has {counted(frames, 'frame')}, from 0")


def check_pattern(pattern: str | None) -> None:
    from xstt_codec.options import Options

    if pattern is not None and pattern.lower() != "mono":
        Options.parse(pattern=pattern)


def with_pattern(frame: "RawFrame", pattern: str | None) -> "RawFrame":
    """Declare the pattern of a frame that records none."""
    if pattern and frame.pattern not in (None, pattern.upper()):
        raise XSTTError(f"its pattern is {frame.pattern}, not {pattern} as given")
    if pattern is None or "cfa" in frame.metadata:
        return frame
    if pattern.lower() == "mono":
        return replace(frame, metadata=frame.metadata | {"cfa": ["W"]})
    return replace(frame, pattern=pattern.upper())
