"""`verify_against`: which files of a folder may be deleted, since they can be rebuilt."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import explain
from xstt_codec.raw.folders.search import DUMP_SUFFIXES, Sources, as_names, find_files, walk
from xstt_codec.raw.formats import STREAMS, suffix_of
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.storing.intake import (
    Terms,
    check_unchanged,
    file_hash,
    file_stamp,
    open_mosaics,
)
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Progress, counting, reporting

if TYPE_CHECKING:
    from xstt_codec.archive import StoredFrame

NOT_STORED, PIXELS_ONLY, DIFFERENT = "not stored", "pixels only", "different"


@dataclass
class Verdict:
    """What `verify_against` found for each file."""

    safe: list[Path] = field(default_factory=list)
    """Just rebuilt, and equal to the file in every byte."""
    keep: dict[Path, str] = field(default_factory=dict)
    """All others. A reason starts with "not stored", "pixels only" or "different"."""
    unread: dict[str, str] = field(default_factory=dict)
    """The .xstt files and archives that could not be opened, each with the cause."""

    @property
    def ok(self) -> bool:
        """Whether every file is safe."""
        return not self.keep


def verify_against(
    stored: Sources,
    folder: str | os.PathLike[str],
    *,
    storage_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Verdict:
    """Judge every file in `folder`, hidden ones too, by whether `stored` gives it back.

    Files are matched by content, and no time stamp is trusted. Nothing is changed or deleted.

    Parameters
    ----------
    stored
        An archive, an .xstt file or a folder of either, or several.
    folder
        A folder, or one file.
    storage_options
        Passed to fsspec, for an archive at a URL.
    threads
        How many files are judged at once. The default is all cores.
    progress
        True shows a bar. A function is called with the files that are done, and all.

    Raises
    ------
    XSTTError
        If `folder` holds no file, as when a card is not mounted.
    OSError
        If `stored` or `folder` is missing, or cannot be listed.
    """
    top, threads = Path(folder), Options.parse(threads=threads).threads
    files = sorted(walk(top, into_archives=True)) if top.is_dir() else [(top.name, top)]
    top.stat()
    if not files:
        raise XSTTError(f"{top} holds no file to judge")
    holdings = _Holdings(stored, storage_options)
    verdict = Verdict(unread=holdings.unread)
    with reporting(progress, "Comparing") as advance:
        reasons = counting(ordered_map(holdings.judge, files, threads), len(files), advance)
        for reason, (_, path) in zip(reasons, files, strict=True):
            if reason:
                verdict.keep[path] = reason
            else:
                verdict.safe.append(path)
    return verdict


class _Held(NamedTuple):
    """A stored source, whose `name` may lack its suffix. Its hash is None if none was recorded."""

    name: str
    sha256: str | None
    original: Callable[[], AbstractContextManager[Original]] | None
    has_pixels_of: Callable[[Clip], bool]


class _Holdings:
    """All that is stored, by hash and by name."""

    def __init__(self, stored: Sources, storage_options: Mapping[str, Any] | None) -> None:
        names = as_names(stored)
        urls = [name for name in names if "://" in name]
        found = find_files([name for name in names if name not in urls], STREAMS)
        if not (urls or found.files or found.archives):
            raise XSTTError(f"found no .xstt file or archive in {', '.join(names)}")
        self.unread: dict[str, str] = {}
        self._own = {path.resolve() for path in (*found.archives, *(it for _, it in found.files))}
        self._by_hash: defaultdict[str | None, list[_Held]] = defaultdict(list)
        self._by_name: defaultdict[str, list[_Held]] = defaultdict(list)
        for name, path in found.files:
            self._add(str(path), _in_stream(name, path))
        for store in (*urls, *map(str, found.archives)):
            self._add(store, _in_archive(store, storage_options if store in urls else None))

    def _add(self, place: str, holdings: Iterator[_Held]) -> None:
        try:
            for held in holdings:
                self._by_hash[held.sha256].append(held)
                self._by_name[PurePosixPath(held.name).name].append(held)
        except (OSError, XSTTError) as error:
            self.unread[place] = explain(error, place)

    def judge(self, file: tuple[str, Path]) -> str | None:
        """The reason to keep it, or None."""
        name, path = file
        try:
            before, sha256 = file_stamp(path), file_hash(path)
        except (OSError, XSTTError) as error:
            return f"{NOT_STORED}: it cannot be read: {explain(error, None)}"
        same, fault = self._by_hash.get(sha256, []), None
        for held in same:
            try:
                if held.original:
                    with held.original() as original:
                        original.compare_with(path)
                    check_unchanged(path, before)
                    return None
            except (OSError, XSTTError) as error:
                fault = f"{NOT_STORED}: it could not be rebuilt: {explain(error, None)}"
        return fault or self._without_original(name, path, same)

    def _without_original(self, name: str, path: Path, same: list[_Held]) -> str:
        real = path.resolve()
        if not self._own.isdisjoint([real, *real.parents]):
            return f"{NOT_STORED}: it is part of the stored data"
        whole = path.absolute().as_posix()
        alike = same or [
            held
            for cut in {"", suffix_of(path)}
            for held in self._by_name.get(path.name.removesuffix(cut), ())
            if whole.removesuffix(cut).endswith(f"/{held.name}")
            or held.name.endswith(f"/{name.removesuffix(cut)}")
        ]
        unhashed = [held for held in alike if same or not held.sha256]
        if not unhashed:
            return DIFFERENT if alike else NOT_STORED
        try:
            with open_mosaics(path, Terms()) as clip:
                return PIXELS_ONLY if any(it.has_pixels_of(clip) for it in unhashed) else DIFFERENT
        except (OSError, XSTTError):  # A dump without its layout, or a sidecar of the same stem.
            return PIXELS_ONLY if same or path.suffix.lower() in DUMP_SUFFIXES else NOT_STORED


def _in_stream(name: str, path: Path) -> Iterator[_Held]:
    @contextmanager
    def original() -> Iterator[Original]:
        with StreamDecoder(path, 1) as decoder:
            yield Original.of_stream(decoder)

    def has_pixels_of(clip: Clip) -> bool:
        with open_mosaics(path, Terms()) as stored:
            return _are_alike(
                clip, len(stored), lambda at: stored.only(at).whole(), stored.lossless
            )

    with StreamDecoder(path) as decoder:
        known = Original.of_stream(decoder).identity() if decoder.has_original else None
    if known:
        folder = PurePosixPath(name).parent
        yield _Held(str(folder / known.name), known.sha256.hex(), original, has_pixels_of)
    else:
        yield _Held(name.removesuffix(path.suffix), None, None, has_pixels_of)


def _in_archive(store: str, storage_options: Mapping[str, Any] | None) -> Iterator[_Held]:
    from xstt_codec import archive

    def rebuild(frame: "StoredFrame") -> AbstractContextManager[Original]:
        return nullcontext(frame._stored_original())

    def have_pixels_of(frames: list["StoredFrame"], clip: Clip) -> bool:
        return _are_alike(clip, len(frames), frames.__getitem__, frames[0].lossless)

    clips: defaultdict[str, list[StoredFrame]] = defaultdict(list)
    for name, frame in archive.open(store, storage_options=storage_options, threads=1).items():
        entry, frame._cached = frame._place.entry, False  # A cache proves nothing of the store.
        if entry.part >= 0:
            clips[name.rpartition("/")[0]].append(frame)
        elif entry.source_stamp or frame.original:
            has_pixels_of = partial(have_pixels_of, [frame])
            if frame.original:
                sha256 = entry.original_sha256 or entry.source_sha256
                yield _Held(name, sha256, partial(rebuild, frame), has_pixels_of)
            if entry.original_sha256 or not frame.original:
                yield _Held(name, entry.source_sha256, None, has_pixels_of)
    for name, frames in clips.items():
        yield _Held(name, None, None, partial(have_pixels_of, frames))


def _are_alike(clip: Clip, count: int, stored: Callable[[int], Any], lossless: bool) -> bool:
    """After loss, only the shape can be compared. Raises if the stored pixels are damaged."""
    for at in range(count if count == len(clip) else 0):
        ours, theirs = np.asarray(stored(at)), clip.only(at).whole().mosaic
        is_same = np.array_equal(ours, theirs, equal_nan=True)
        if ours.shape != theirs.shape or (lossless and not is_same):
            return False
    return count == len(clip)
