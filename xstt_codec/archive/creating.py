"""Adding source files to an archive."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from xstt_codec.archive.committing import Committer, committing
from xstt_codec.archive.scheduling import run_on_cluster, run_on_threads
from xstt_codec.archive.staging import Failed, Job, Known, Outcome, Settings, Staged, run_job
from xstt_codec.archive.stores import LocalStore, Store, StoreLike, open_store
from xstt_codec.chunks import configuration
from xstt_codec.errors import XSTTError
from xstt_codec.raw.intake import Terms, required, stamp
from xstt_codec.raw.sources import Found, Sources, find_sources

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], object]

# Commits take about a twentieth of the time, but come at least this often.
_WAIT_PER_COMMIT_SECOND = 20
_LONGEST_WAIT_SECONDS = 5.0
_STORED_WITHOUT = "an earlier run stored only its pixels and tags"


@dataclass
class Report:
    """What one run of `create` did with each source, by name."""

    stored: list[str] = field(default_factory=list)
    """Written, read back and compared in this run."""
    already_stored: list[str] = field(default_factory=list)
    """Stored by an earlier run, from a file with the same content."""
    changed: list[str] = field(default_factory=list)
    """Stored by an earlier run, from a file with other content. The archive keeps the old frame."""
    failed: dict[str, str] = field(default_factory=dict)
    """Not stored, each with its cause."""
    skipped: list[Path] = field(default_factory=list)
    """Files in the folders that are not mosaics, colour pictures among them."""
    bytes_before: int = 0
    """The size of the source files in `stored`."""
    bytes_after: int = 0
    """The size of their frames in the archive."""
    without_original: dict[str, str] = field(default_factory=dict)
    """Those in `stored` and `already_stored` that cannot be restored, each with the reason."""
    grew: list[str] = field(default_factory=list)
    """Those in `stored` that take more room than their sources."""

    @property
    def ok(self) -> bool:
        """Whether the archive now holds every source as it is."""
        return not self.failed and not self.changed


def create(
    sources: Sources,
    store: StoreLike,
    *,
    client: Client | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
    originals: str = "auto",
    **codec_options: Any,
) -> Report:
    """Store the mosaics of `sources` in the archive at `store`, which is made if it is not there.

    Frames that are stored already are not done again, so the same call finishes a killed run and
    appends new files. A bad file does not stop the rest: see `Report.failed` and `Report.ok`.

    Parameters
    ----------
    sources
        A folder or a file, or several. A frame's name is its path below the folder given.
    store
        A folder or an fsspec URL.
    client
        A `dask.distributed` client whose workers see the sources and the store under the same
        paths. The default is Dask's threads on this machine.
    progress
        Called with the number of files that are dealt with, and the number of all.
    storage_options
        Passed to fsspec.
    shape, dtype, packing, stride, offset
        The layout of headerless dumps, as in `raw.read`.
    originals
        As in `raw.compress`: "auto", "require" or "no".
    **codec_options
        Those of `xstt_codec.encode`. `threads` is the number of files worked on at once. `pattern`
        is for files that do not state one, and `metadata` is added to that of every frame.
        Packed planes are stored as their mosaic.

    Raises
    ------
    XSTTError
        For a bad option, a second writer, or a store that holds something else.
    OSError
        If a source that was named is missing, or the store fails. Stored frames stay stored.
    """
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    terms = Terms.parse(originals, **dump, **codec_options)
    threads, coding = terms.coding.threads, replace(terms.coding, threads=None)
    if client is not None and threads:
        raise XSTTError("threads has no meaning with a client: set the threads of its workers")
    target = open_store(store, storage_options)
    found = _outside(target, find_sources(sources, dumps=shape is not None))
    settings = Settings(target, replace(terms, coding=coding))
    with committing(target, configuration(coding)) as committer:
        run = _Run(committer, found, progress, terms.originals)
        jobs, work = run.plan(found), partial(run_job, settings)
        if client is None:
            run_on_threads(work, jobs, run.receive, threads)
        else:
            run_on_cluster(work, jobs, run.receive, client)
        return run.finish()


def _outside(store: Store, found: Found) -> Found:
    """An archive may lie in the folder that it stores. Its own files are not worth a mention."""
    if not isinstance(store, LocalStore):
        return found
    folders = {path.parent for path in found.skipped}
    ours = {folder for folder in folders if folder.resolve().is_relative_to(store.root)}
    return replace(found, skipped=[path for path in found.skipped if path.parent not in ours])


class _Run:
    """Commits outcomes in batches, and keeps the report."""

    def __init__(
        self, committer: Committer, found: Found, progress: Progress | None, policy: str
    ) -> None:
        self._committer, self._progress, self._policy = committer, progress, policy
        self._report = Report(skipped=list(found.skipped))
        self._searched = {name: path for name, path in found.files if path not in found.named}
        self._done, self._total = 0, len(found.files)
        self._batch: list[Staged] = []
        self._next_commit = 0.0

    def plan(self, found: Found) -> list[Job]:
        """Settle the files that are untouched since they were stored. The others become jobs."""
        jobs = []
        for name, path in found.files:
            entry, lost = self._committer.lookup(name)
            job = Job(name, path.absolute(), entry.source_sha256 if entry else None, lost)
            if entry and not lost and _is_untouched(path, entry.source_stamp):
                self.receive(job, Known.SAME)
            else:
                jobs.append(job)
        return jobs

    def receive(self, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Staged) and not self._committer.fits(outcome):
            outcome = Failed("it is read with another shape, dtype or pattern than it was stored")
        if outcome is Known.SAME:
            outcome = self._as_stored_earlier(job.name)
        if isinstance(outcome, Staged):
            self._batch.append(outcome)
        else:
            self._note(job.name, outcome)
        if self._batch and time.monotonic() >= self._next_commit:
            self._commit()

    def finish(self) -> Report:
        self._commit()
        self._report.already_stored.sort()
        self._report.skipped.sort()
        return self._report

    def _as_stored_earlier(self, name: str) -> Outcome:
        """A frame stays as it was stored, which may not be what this run asks for."""
        entry, _ = self._committer.lookup(name)
        if entry and entry.original_size:
            if self._policy == "no":
                return Failed("it was stored earlier with its original: use another store")
        elif self._policy == "require":
            return Failed(f"{required(_STORED_WITHOUT)}; use another store")
        else:
            self._report.without_original[name] = _STORED_WITHOUT
        return Known.SAME

    def _commit(self) -> None:
        batch, self._batch = self._batch, []
        start = time.monotonic()
        self._committer.commit(batch)
        end = time.monotonic()
        self._next_commit = end + min(
            _WAIT_PER_COMMIT_SECOND * (end - start), _LONGEST_WAIT_SECONDS
        )
        for staged in batch:
            self._note(staged.entry.name, staged)

    def _note(self, name: str, outcome: Outcome) -> None:
        report = self._report
        if isinstance(outcome, Staged):
            report.stored.append(name)
            report.bytes_before += outcome.source_bytes
            report.bytes_after += outcome.entry.size
            if outcome.reason:
                report.without_original[name] = outcome.reason
            if outcome.entry.size > outcome.source_bytes:
                report.grew.append(name)
        elif isinstance(outcome, Failed) and outcome.is_colour_picture and name in self._searched:
            report.skipped.append(self._searched[name])
        elif isinstance(outcome, Failed):
            report.failed[name] = outcome.cause
        else:
            (report.already_stored if outcome is Known.SAME else report.changed).append(name)
        self._done += 1
        if self._progress is not None:
            self._progress(self._done, self._total)


def _is_untouched(path: Path, known_stamp: str) -> bool:
    try:
        return stamp(path) == known_stamp
    except OSError:  # The job will meet the same error, and report it.
        return False
