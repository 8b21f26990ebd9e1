"""One run of `create`: its jobs, committing what they bring, and the report."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from xstt_codec.archive import catalog
from xstt_codec.archive.arrays import Pairs, array_jobs, checked_pair
from xstt_codec.archive.catalog import Row
from xstt_codec.archive.committing import Committer
from xstt_codec.archive.contents import Place
from xstt_codec.archive.copies import is_copy, passed_over
from xstt_codec.archive.jobs import (
    ArrayJob,
    Changed,
    Earlier,
    Failed,
    FileJob,
    Job,
    Outcome,
    PartsJob,
    Same,
    Settings,
    Several,
    Staged,
    Verdict,
    file_of,
    part_name,
)
from xstt_codec.archive.tasks import SEVERAL_FRAMES
from xstt_codec.raw.intake import file_stamp, original_required_error
from xstt_codec.raw.privacy import is_private
from xstt_codec.raw.sources import Found

Progress = Callable[[int, int], object]

# Commits take about a twentieth of the time, but come at least this often.
_WAIT_PER_COMMIT_SECOND = 20
_LONGEST_WAIT_SECONDS = 5.0
_STORED_WITHOUT = "an earlier run stored only its pixels and tags"
_STORED_PRIVATE = "it was stored earlier with private metadata, such as GPS data"


@dataclass
class Report:
    """What one run of `create` did with each source, by name."""

    stored: list[str] = field(default_factory=list)
    """Written, read back and compared in this run."""
    already_stored: list[str] = field(default_factory=list)
    """Stored by an earlier run, from the same content read in the same way."""
    changed: list[str] = field(default_factory=list)
    """Stored by an earlier run, but not as this one reads it. The archive keeps the old frame."""
    failed: dict[str, str] = field(default_factory=dict)
    """Not stored, each with its cause."""
    skipped: list[Path] = field(default_factory=list)
    """Files in the folders that are not mosaics, colour pictures among them."""
    bytes_before: int = 0
    """The size of the sources in `stored`."""
    bytes_after: int = 0
    """The size of their frames in the archive."""
    without_original: dict[str, str] = field(default_factory=dict)
    """The files behind `stored` and `already_stored` that cannot be restored, with the reason."""
    grew: list[str] = field(default_factory=list)
    """Those in `stored` that take more room than their sources."""
    differences: dict[str, str] = field(default_factory=dict)
    """For each in `changed`, what differs."""
    replaced: list[str] = field(default_factory=list)
    """The frames that `replace` took out: for one in `stored`, or since their file lacks them."""

    @property
    def ok(self) -> bool:
        """Whether the archive now holds every source as it is."""
        return not self.failed and not self.changed


class Run:
    """Commits outcomes in batches, and keeps the report."""

    def __init__(
        self, committer: Committer, settings: Settings, prefix: str, progress: Progress | None
    ) -> None:
        self._committer, self._settings = committer, settings
        self._prefix, self._progress = prefix, progress
        self._report, self._done, self._total = Report(), 0, 0
        # The files that a search found. A colour picture among them is skipped, and not failed.
        self._searched: dict[str, Path] = {}
        self._clips: list[tuple[FileJob, Several]] = []
        # For each file, the frames that were stored from it and that it no longer gives.
        self._surplus: dict[str, list[str]] = {}
        self._renewed: dict[str, Row] = {}
        # Whether a frame has private metadata, for the catalog pages that were read to find out.
        self._private: dict[str, bool] = {}
        self._batch: list[Staged] = []
        self._next_commit = 0.0
        self._error_of_caller: Exception | None = None

    def file_jobs(self, found: Found) -> list[Job]:
        """Settle the files that are untouched since they were stored. The others become jobs."""
        self._report.skipped += found.skipped
        self._total += len(found.files)
        jobs: list[Job] = []
        for own_name, path in found.files:
            name, lookup = self._prefix + own_name, self._lookup
            if path not in found.named:
                self._searched[name] = path
            parts, earlier = self._committer.parts_of(name), lookup(name)
            if earlier and not parts and self._settings.settles(earlier, _stamp(path)):
                self._settle(name, Same())
            else:
                jobs.append(
                    FileJob(name, path.absolute(), earlier, lookup(parts[0]) if parts else None)
                )
        return jobs

    def _lookup(self, name: str) -> Earlier | None:
        """Under `originals="no"`, the catalog shows whether a frame has private metadata."""
        earlier, terms = self._committer.lookup(name), self._settings.terms
        if earlier is None or terms.originals != "no":
            return earlier
        place = earlier.place
        if place.entry.stripped or place.entry.original_size:
            return earlier
        if name not in self._private:
            page = place.number // catalog.PAGE_FRAMES
            for row in catalog.read_page(self._settings.store, place.stack, "full", page):
                self._private[row["name"]] = is_private(row["metadata"], terms.labels.metadata)
        return replace(earlier, private=self._private[name])

    def parts_jobs(self) -> Iterator[Job]:
        """For the files that have turned out to hold several frames."""
        clips, self._clips = self._clips, []
        for job, several in clips:
            for first in range(0, several.count, several.per_job):
                parts = {}
                for number in range(first, min(first + several.per_job, several.count)):
                    earlier = self._lookup(name := part_name(job.name, number))
                    if earlier and self._settings.settles(earlier, several.stamp):
                        self._settle(name, Same())
                    else:
                        parts[number] = earlier
                if parts:
                    yield PartsJob(job.name, job.path, several.stamp, parts)

    def mistaken_for_copies(self, found: Found) -> Found:
        """The skipped .xstt files that have to be stored after all, once `found` is dealt with."""
        self._commit()
        report, taken = self._report, {name for name, _ in found.files}
        unsettled = _with_their_files([*report.failed, *report.changed])
        files = []
        for path, beside in passed_over(found):
            sources = [self._prefix + name for name in beside]
            # While a source is in trouble the report is not ok, and a later run decides.
            if any(it in unsettled or is_copy(path, self._frames_of(it)) for it in sources):
                continue
            name = str(PurePosixPath(beside[0]).with_name(path.name))
            if name in taken:
                report.failed[str(path)] = "another file has its name: store it with a prefix"
            else:
                taken.add(name)
                files.append((name, path))
        wanted = {path for _, path in files}
        report.skipped = [path for path in report.skipped if path not in wanted]
        return Found(files, [])

    def _frames_of(self, file: str) -> list[Place]:
        stored = map(self._committer.lookup, self._committer.parts_of(file) or [file])
        return [earlier.place for earlier in stored if earlier]

    def array_jobs(self, pairs: Pairs, count: int) -> Iterator[Job]:
        """`count` is the number of pairs, or 0 if that is unknown.

        If `pairs` raises, the frames that it gave until then are stored first.
        """
        self._total, seen = count, set[str]()
        for number, (name, value) in enumerate(self._until_error(pairs)):
            if number < count:  # It was counted as one frame, and may turn out to be a stack.
                self._total -= 1
            for job in self._jobs_of(self._prefix + name, value):
                self._total += 1
                if isinstance(job, Failed):
                    self._settle(self._prefix + name, job)
                elif job.name in seen:
                    self._settle(job.name, Failed("the name came twice: only the first is stored"))
                else:
                    seen.add(job.name)
                    yield replace(job, earlier=self._lookup(job.name))

    def _until_error(self, pairs: Pairs) -> Iterator[tuple[str, object]]:
        try:
            yield from map(checked_pair, pairs)
        except Exception as error:
            self._error_of_caller = error

    def _jobs_of(self, name: str, value: object) -> Iterator[ArrayJob | Failed]:
        try:
            yield from array_jobs(name, value, self._settings.terms)
        except Exception as error:
            yield Failed.of(error)

    def receive(self, job: Job, outcome: Outcome) -> None:
        if isinstance(job, PartsJob):
            verdicts = outcome if isinstance(outcome, list) else [outcome] * len(job.parts)
            for number, verdict in zip(job.parts, verdicts, strict=True):
                assert not isinstance(verdict, Several)
                self._settle(part_name(job.name, number), verdict)
        elif isinstance(outcome, Several):
            assert isinstance(job, FileJob)
            self._clips.append((job, outcome))
            self._total += outcome.count - 1
            given = {part_name(job.name, number) for number in range(outcome.count)}
            earlier = self._committer.parts_of(job.name) + ([job.name] if job.earlier else [])
            self._surplus[job.name] = [name for name in earlier if name not in given]
        else:
            assert not isinstance(outcome, list)
            if isinstance(job, FileJob) and job.first_part and isinstance(outcome, Staged | Same):
                self._surplus[job.name] = self._committer.parts_of(job.name)
            self._settle(job.name, outcome)
        if self._batch and time.monotonic() >= self._next_commit:
            self._commit()

    def finish(self) -> Report:
        self._commit()
        self._committer.renew(self._renewed)
        self._drop_surplus()
        if self._error_of_caller:
            raise self._error_of_caller
        self._report.already_stored.sort()
        self._report.skipped.sort()
        return self._report

    def _drop_surplus(self) -> None:
        """Remove or report the frames that their files no longer give.

        Those of a file that failed stay, since what was to take their place is not stored.
        """
        report = self._report
        failed = _with_their_files(report.failed)
        names = [
            name for file, names in self._surplus.items() if file not in failed for name in names
        ]
        if self._settings.replace:
            self._committer.remove(names)
            report.replaced += names
        else:
            report.changed += names
            report.differences |= dict.fromkeys(names, "its file no longer gives this frame")

    def _settle(self, name: str, verdict: Verdict) -> None:
        if isinstance(verdict, Staged):
            self._batch.append(verdict)
        else:
            self._note(
                name, self._as_stored(name, verdict) if isinstance(verdict, Same) else verdict
            )

    def _as_stored(self, name: str, same: Same) -> Verdict:
        """A frame stays as it was stored, which may not be what this run asks for."""
        earlier, policy = self._lookup(name), self._settings.terms.originals
        assert earlier
        entry = earlier.place.entry
        is_from_file = bool(entry.source_stamp)
        if is_from_file and entry._replace(**same.renewed) != entry:
            self._renewed[name] = same.renewed
        if entry.original_size:
            if policy == "no":
                return Failed("it was stored earlier with its original: replace it to drop that")
        elif earlier.private:
            return Failed(f"{_STORED_PRIVATE}: replace it to drop that")
        elif entry.part >= 0:
            self._report.without_original[file_of(name)] = SEVERAL_FRAMES
        elif is_from_file and policy == "require":
            return Failed(f"{original_required_error(_STORED_WITHOUT)}; replace it to add one")
        elif is_from_file:
            self._report.without_original[name] = _STORED_WITHOUT
        return same

    def _commit(self) -> None:
        batch, self._batch = self._batch, []
        for staged in batch:
            if (earlier := self._committer.lookup(staged.entry.name)) and not earlier.lost:
                self._report.replaced.append(staged.entry.name)
        start = time.monotonic()
        self._committer.commit(batch)
        end = time.monotonic()
        self._next_commit = end + min(
            _WAIT_PER_COMMIT_SECOND * (end - start), _LONGEST_WAIT_SECONDS
        )
        for staged in batch:
            self._note(staged.entry.name, staged)

    def _note(self, name: str, verdict: Verdict) -> None:
        report = self._report
        if isinstance(verdict, Staged):
            report.stored.append(name)
            report.bytes_before += verdict.source_bytes
            report.bytes_after += verdict.entry.size
            if verdict.reason:
                file = name if verdict.entry.part < 0 else file_of(name)
                report.without_original[file] = verdict.reason
            if verdict.entry.size > verdict.source_bytes:
                report.grew.append(name)
        elif isinstance(verdict, Same):
            report.already_stored.append(name)
        elif isinstance(verdict, Changed):
            report.changed.append(name)
            report.differences[name] = verdict.difference
        elif verdict.is_colour_picture and name in self._searched:
            report.skipped.append(self._searched[name])
        else:
            report.failed[name] = verdict.cause
        self._done += 1
        if self._progress is not None:
            self._progress(self._done, self._total)


def _with_their_files(names: Collection[str]) -> set[str]:
    """Trouble with one frame of several is trouble with its file."""
    return {*names, *map(file_of, names)}


def _stamp(path: Path) -> str:
    try:
        return file_stamp(path)
    except OSError:  # The job will meet the same error, and report it.
        return "unknown"
