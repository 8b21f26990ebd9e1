"""`archive.repair`: mending an archive from itself, from its sources, or from a copy."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from xstt_codec.archive.layout.catalog import PAGE_FRAMES, Row
from xstt_codec.archive.mending.drafts import Draft
from xstt_codec.archive.mending.evidence import stack_numbers
from xstt_codec.archive.mending.frames import Damaged, Offer, completed_metadata, restage
from xstt_codec.archive.mending.records import Records
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.frames import METADATA_LOST
from xstt_codec.archive.store.backends import Store, StoreLike, open_store
from xstt_codec.archive.store.locks import sole_writer
from xstt_codec.archive.store.urls import is_url
from xstt_codec.archive.write.commit import Committer
from xstt_codec.archive.write.jobs import Staged
from xstt_codec.archive.write.sources.kinds import Pairs, as_pairs, tell_apart
from xstt_codec.errors import CorruptDataError
from xstt_codec.raw.folders.search import find_files, source_suffixes
from xstt_codec.raw.formats import STREAMS
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Advance, Progress, reporting

_Search = Callable[[], Iterable[Offer]]


@dataclass
class Repaired:
    """What `repair` did, or would do. A frame goes by its name, and a record by its path."""

    mended: dict[str, str] = field(default_factory=dict)
    """Each with what it was rebuilt from."""
    failed: dict[str, str] = field(default_factory=dict)
    """What is still damaged, or may be other than it was, each with its cause."""

    @property
    def ok(self) -> bool:
        """Whether the archive is now sound."""
        return not self.failed


def repair(
    store: StoreLike,
    sources: Any = (),
    *,
    dry_run: bool = False,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
    byte_order: str | None = None,
    array_name: str | None = None,
    channel_axis: int | None = None,
) -> Repaired:
    """Verify an archive, and rebuild what is damaged. After a kill, call it again.

    A `zarr.json` or the catalog is rebuilt from the shards. A shard needs `sources`.

    Parameters
    ----------
    sources
        Copies of the archive, or whatever `create` takes. Frames are known by their hashes, so
        names and folders may differ, and nothing is added.
    dry_run
        Find out what could be mended, and change nothing.
    progress
        True shows a bar. A function is called with the frames that are checked, and all.
    storage_options
        Passed to fsspec, for `store` and for any copy at a URL.
    threads
        The default is all cores.
    shape, dtype, packing, stride, offset, byte_order, array_name, channel_axis
        How to read the sources, as in `raw.read`.

    Raises
    ------
    XSTTError
        If another writer is at work, or the archive needs a later release.
    OSError
        If there is no archive, a source that was named is missing, or the store fails.
    """
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    hints = {"byte_order": byte_order, "array_name": array_name, "channel_axis": channel_axis}
    terms = Terms.parse(threads=threads, **hints, **dump)
    options = storage_options if is_url(os.fspath(store)) else None
    target = open_store(store, options)
    if not target.writable:
        raise target.read_only()
    stack_numbers(target)  # A store that is not ours must not even get a lock file.
    given = _Given.of(sources, terms, storage_options, target)
    with (
        nullcontext(lambda: None) if dry_run else sole_writer(target) as check_lock,
        reporting(progress, "Checking") as advance,
    ):
        return _Run(target, terms, dry_run, check_lock).mend(given, advance)


@dataclass
class _Given:
    copies: list[Archive]
    files: list[Path]
    pairs: Pairs

    @classmethod
    def of(
        cls, sources: Any, terms: Terms, options: Mapping[str, Any] | None, own: Store
    ) -> "_Given":
        names, items = tell_apart(sources)
        suffixes = source_suffixes(dumps=terms.hints.dump is not None) | STREAMS
        found = find_files([name for name in names if not is_url(name)], suffixes)
        stores = [open_store(name, options) for name in names if is_url(name)]
        stores += [open_store(folder, None) for folder in found.archives]
        copies = [_as_mended(it) for it in stores if it.location != own.location]
        if isinstance(items, list):
            copies += [it for it in items if isinstance(it, Archive)]
            items = [it for it in items if not isinstance(it, Archive)]
        return cls(copies, [path for _, path in found.files], as_pairs(items))


def _as_mended(store: Store) -> Archive:
    """A copy may have damage of its own."""
    try:
        return Archive(store, 1)
    except (CorruptDataError, FileNotFoundError):
        if not store.writable:  # Then it cannot be listed either.
            raise
    return Archive(Records(store, []).draft, 1)


class _Run:
    def __init__(
        self, store: Store, terms: Terms, dry_run: bool, check_lock: Callable[[], None]
    ) -> None:
        self._store, self._terms, self._dry_run, self._check_lock = (
            store,
            terms,
            dry_run,
            check_lock,
        )
        self._staged: list[Staged] = []
        self._renewed: dict[str, Row] = {}
        self._committer: Committer | None = None

    def mend(self, given: _Given, advance: Advance) -> Repaired:
        records = Records(self._store, given.copies)
        result = Repaired(records.mended, records.failed)
        for key, data in () if self._dry_run else records.draft.changes.items():
            self._check_lock()
            self._store.replace(key, data)
        if result.ok:  # Otherwise the archive cannot be opened.
            self._mend_frames(
                records.draft if self._dry_run else self._store, given, result, advance
            )
        result.failed |= records.doubts
        return result

    def _mend_frames(self, store: Store, given: _Given, result: Repaired, advance: Advance) -> None:
        threads = self._terms.coding.threads
        archive = Archive(store, threads)
        is_edited = archive._contents.edit or any(it.being_edited for it in archive._stacks)
        if is_edited and not self._dry_run:
            self._committer = Committer(store, self._check_lock)  # This finishes the edit.
            archive = Archive(store, threads)
        result.failed |= archive.verify(advance)
        damaged = Damaged(archive, result.failed.keys() & set(archive), self._terms)

        def prepare(search: _Search) -> list[tuple[str, str, Staged | Row]]:
            found: list[tuple[str, str, Staged | Row]] = []
            for offer in search():
                stored = archive[offer.name]
                if result.failed.get(offer.name) == METADATA_LOST:
                    fields = {"metadata": completed_metadata(stored, offer), "incomplete": False}
                    found.append((offer.name, offer.origin, fields))
                elif staged := restage(Draft(store) if self._dry_run else store, stored, offer):
                    found.append((offer.name, offer.origin, staged))
            return found

        for searches in _searches(archive, damaged, given):
            wanted = takewhile(lambda _: damaged.waiting, searches)
            for found in ordered_map(prepare, wanted, threads):
                for name, origin, change in found:
                    if place := damaged.waiting.pop(name, None):
                        self._apply(name, change, place.entry, place.stack.shard_key(place.number))
                        result.mended[name] = f"rebuilt from {origin}"
                        del result.failed[name]
        self._commit()
        if not self._dry_run:
            self._store.clear_staging()

    def _apply(self, name: str, change: Staged | Row, entry: object, key: str) -> None:
        if self._dry_run:
            return
        if not isinstance(change, Staged):
            self._renewed[name] = change
        elif change.entry == entry:  # The catalog is right for it as it is.
            self._check_lock()
            self._store.move({change.key: key})
        else:
            self._staged.append(change)
        if len(self._staged) + len(self._renewed) >= PAGE_FRAMES:
            self._commit()

    def _commit(self) -> None:
        if self._staged or self._renewed:
            self._committer = self._committer or Committer(self._store, self._check_lock)
            self._committer.commit(self._staged)
            self._committer.renew(self._renewed, needed=True)
        self._staged, self._renewed = [], {}


def _searches(archive: Archive, damaged: Damaged, given: _Given) -> Iterator[Iterable[_Search]]:
    """In rounds, the cheapest first. A frame's own shard may have all but its label."""
    yield [partial(damaged.in_archive, archive, name) for name in damaged.waiting]
    for copy in given.copies:
        yield [partial(damaged.in_archive, copy, name) for name in damaged.waiting if name in copy]
        yield (partial(damaged.in_archive, copy, name) for name in copy)
    yield (partial(damaged.in_file, path) for path in damaged.likely_first(given.files))
    for name, value in takewhile(lambda _: damaged.waiting, given.pairs):
        yield [partial(damaged.in_array, name, value)]  # The caller may reuse its buffer.
