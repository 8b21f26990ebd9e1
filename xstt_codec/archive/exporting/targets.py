"""Where an export may go, and what it must never replace."""

import os
import re
from pathlib import Path

from xstt_codec.archive.store.urls import is_url
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import OUR_CODEC

DOCUMENTS = frozenset({"zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata"})
_CHUNK = re.compile(r"(c|\d+)(\.\d+)*")


def target_folder(output: str, source: str) -> Path:
    """`source` is where the frames lie. The target must neither hold it nor lie within it."""
    if not output:
        raise XSTTError("--output is empty")
    if is_url(output):
        raise XSTTError(f"{output} is a URL: extract to a folder, and copy that")
    target = Path(output)
    if not is_url(source) and (_lies_in(target, Path(source)) or _lies_in(Path(source), target)):
        raise XSTTError(f"{output} overlaps the source, which must stay: choose another output")
    return target


def _lies_in(path: Path, folder: Path) -> bool:
    path = path.resolve()
    return folder.exists() and any(
        it.exists() and it.samefile(folder) for it in (path, *path.parents)
    )


def check_replaceable(target: Path, force: bool) -> None:
    """A whole folder goes, so even `force` takes only Zarr data that holds nothing else."""
    if not target.exists():
        return
    if not target.is_dir():
        raise XSTTError(f"{target} is a file, not a folder")
    if not (entries := {it.name for it in target.iterdir()}):
        return
    if entries.isdisjoint(DOCUMENTS):
        raise XSTTError(f"{target} is not empty, and is no Zarr data: choose another output")
    for folder, _, names in os.walk(target, onerror=_raise):
        for name in names:
            if reason := _reason_to_keep(Path(folder, name)):
                raise XSTTError(f"{target} {reason}, so it is not replaced: choose another output")
    if not force:
        raise XSTTError(f"{target} already exists: use --force to replace it")


def _reason_to_keep(file: Path) -> str | None:
    if file.name not in DOCUMENTS:
        return None if _CHUNK.fullmatch(file.name) else f"holds {file.name}, which is no Zarr data"
    text = file.read_bytes()
    is_ours = OUR_CODEC.search(text) or b'"xstt_archive"' in text
    return "holds XSTT data, perhaps the only copy" if is_ours else None


def _raise(error: OSError) -> None:
    raise error
