"""The plan of one run of `create`: its jobs, and committing what they bring."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.write.arrays import Pairs, array_jobs, checked_pair
from xstt_codec.archive.write.commit import Committer
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.copies import is_copy, passed_over
from xstt_codec.archive.write.jobs import (
    Answer,
    ArrayJob,
    FileJob,
    Job,
    PartsJob,
    Settings,
    Several,
    Staged,
    Verdict,
    file_of,
    part_name,
)
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import Found
from xstt_codec.raw.storing.intake import file_stamp
from xstt_codec.raw.storing.privacy import is_private
from xstt_codec.support.progress import Advance

# Commits take about a twentieth of the time, but come at least this often.
_WAIT_PER_COMMIT_SECOND = 20
_LONGEST_WAIT_SECONDS = 5.0
_TWICE = "the name came twice: only the first is stored"


class Plan:
    """Hands out jobs, commits their answers in batches, and keeps the outcome of each source."""

    def __init__(
        self, committer: Committer, settings: Settings, prefix: str, advance: Advance
    ) -> None:
        self._committer, self._settings = committer, settings
        self._prefix, self._advance = prefix, advance
        self._outcomes: list[Outcome] = []
        self._skipped: list[Path] = []
        self._done = self._total = 0
        # The files that a search found. A colour picture among them is skipped, and not failed.
        self._searched: dict[str, Path] = {}
        self._clips: list[tuple[FileJob, Several]] = []
        # For each file, the frames that were stored from it and that it no longer gives.
        self._surplus: dict[str, list[str]] = {}
        self._renewed: dict[str, Row] = {}
        self._doubts: dict[str, Sequence[str]] = {}  # Of clips, until their first outcome.
        # Whether a frame has private metadata, for the catalog pages that were read to find out.
        self._private: dict[str, bool] = {}
        self._batch: list[Staged] = []
        self._next_commit = 0.0
        self._error_of_caller: Exception | None = None

    def file_jobs(self, found: Found) -> list[Job]:
        """Settle the files that are untouched since they were stored. The others become jobs."""
        self._skipped += found.skipped
        self._total += len(found.files)
        jobs: list[Job] = []
        for own_name, path in found.files:
            name, lookup = self._prefix + own_name, self._lookup
            if path not in found.named:
                self._searched[name] = path
            parts, earlier = self._committer.parts_of(name), lookup(name)
            if earlier and not parts and (known := self._settings.untouched(earlier, _stamp(path))):
                self._settle(name, known)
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
        earlier.private = self._private[name]
        return earlier

    def parts_jobs(self) -> Iterator[Job]:
        """For the files that have turned out to hold several frames."""
        clips, self._clips = self._clips, []
        for job, several in clips:
            for first in range(0, several.count, several.per_job):
                parts = {}
                for number in range(first, min(first + several.per_job, several.count)):
                    earlier = self._lookup(name := part_name(job.name, number))
                    if earlier and (known := self._settings.untouched(earlier, several.stamp)):
                        self._settle(name, known, job.name)
                    else:
                        parts[number] = earlier
                if parts:
                    yield PartsJob(job.name, job.path, several.stamp, parts)

    def mistaken_for_copies(self, found: Found) -> Found:
        """The skipped .xstt files that have to be stored after all, once `found` is dealt with."""
        self._commit()
        taken, unsettled = {name for name, _ in found.files}, self._in_trouble(Fate.CHANGED)
        files, pages = [], PageCache()
        for path, beside in passed_over(found):
            sources = [self._prefix + name for name in beside]
            # While a source is in trouble the report is not ok, and a later run decides.
            copied = (is_copy(path, self._frames_of(it), self._settings, pages) for it in sources)
            if not unsettled.isdisjoint(sources) or any(copied):
                continue
            name = str(PurePosixPath(beside[0]).with_name(path.name))
            if name in taken:
                cause = "another file has its name: store it with a prefix"
                self._outcomes.append(Outcome.failed(cause, str(path)))
            else:
                taken.add(name)
                files.append((name, path))
        wanted = {path for _, path in files}
        self._skipped = [path for path in self._skipped if path not in wanted]
        return Found(files, [])

    def _frames_of(self, file: str) -> list[Earlier]:
        stored = map(self._committer.lookup, self._committer.parts_of(file) or [file])
        return [earlier for earlier in stored if earlier]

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
                if isinstance(job, Outcome):
                    self._settle(self._prefix + name, job)
                elif job.name in seen:
                    self._settle(job.name, Outcome.failed(_TWICE))
                else:
                    seen.add(job.name)
                    yield replace(job, earlier=self._lookup(job.name))

    def _until_error(self, pairs: Pairs) -> Iterator[tuple[str, object]]:
        try:
            yield from map(checked_pair, pairs)
        except Exception as error:
            self._error_of_caller = error

    def _jobs_of(self, name: str, value: object) -> Iterator[ArrayJob | Outcome]:
        try:
            yield from array_jobs(name, value, self._settings.terms)
        except Exception as error:
            yield Outcome.of_error(error)

    def receive(self, job: Job, answer: Answer) -> None:
        if isinstance(job, PartsJob):
            verdicts = answer if isinstance(answer, list) else [answer] * len(job.parts)
            for number, verdict in zip(job.parts, verdicts, strict=True):
                assert not isinstance(verdict, Several)
                self._settle(part_name(job.name, number), verdict, job.name)
        elif isinstance(answer, Several):
            assert isinstance(job, FileJob)
            self._clips.append((job, answer))
            self._total += answer.count - 1
            self._doubts[job.name] = answer.doubts
            given = {part_name(job.name, number) for number in range(answer.count)}
            earlier = self._committer.parts_of(job.name) + ([job.name] if job.earlier else [])
            self._surplus[job.name] = [name for name in earlier if name not in given]
        else:
            assert not isinstance(answer, list)
            is_stored = isinstance(answer, Staged) or answer.fate is Fate.ALREADY_DONE
            if isinstance(job, FileJob) and job.first_part and is_stored:
                self._surplus[job.name] = self._committer.parts_of(job.name)
            self._settle(job.name, answer)
        if self._batch and time.monotonic() >= self._next_commit:
            self._commit()

    def finish(self) -> list[Outcome]:
        self._commit()
        self._committer.renew(self._renewed)
        self._drop_surplus()
        if self._error_of_caller:
            raise self._error_of_caller
        return self._outcomes + [Outcome(Fate.SKIPPED, str(path)) for path in self._skipped]

    def _in_trouble(self, *also: Fate) -> set[str]:
        """The names that failed. Trouble with one frame of several is trouble with its file."""
        names = [it.name for it in self._outcomes if it.fate in (Fate.FAILED, *also)]
        return {*names, *map(file_of, names)}

    def _drop_surplus(self) -> None:
        """Remove or report the frames that their files no longer give.

        Those of a file that failed stay, since what was to take their place is not stored.
        """
        failed = self._in_trouble()
        names = [
            name for file, names in self._surplus.items() if file not in failed for name in names
        ]
        outcome = Outcome(Fate.CHANGED, cause="its file no longer gives this frame")
        if self._settings.replace:
            self._committer.remove(names)
            outcome = Outcome(Fate.REMOVED, replaces=True)
        self._outcomes += map(outcome.of_source, names)

    def _settle(self, name: str, verdict: Verdict, file: str = "") -> None:
        if isinstance(verdict, Staged):
            self._batch.append(verdict)
            return
        if verdict.details and (earlier := self._committer.lookup(name)):
            entry = earlier.entry
            details = dict(verdict.details) if entry.source_stamp else {"suspect": False}
            if entry._replace(**details) != entry:
                self._renewed[name] = details
        self._note(
            replace(verdict, file=file, details={}).of_source(name, self._searched.get(name))
        )

    def _commit(self) -> None:
        batch, self._batch = self._batch, []
        outcomes = list(map(self._once_committed, batch))
        start = time.monotonic()
        self._committer.commit(batch)
        end = time.monotonic()
        self._next_commit = end + min(
            _WAIT_PER_COMMIT_SECOND * (end - start), _LONGEST_WAIT_SECONDS
        )
        for outcome in outcomes:
            self._note(outcome)

    def _once_committed(self, staged: Staged) -> Outcome:
        entry, earlier = staged.entry, self._committer.lookup(staged.entry.name)
        return Outcome(
            Fate.DONE,
            entry.name,
            bytes_before=staged.source_bytes,
            bytes_after=entry.size,
            no_original=staged.reason,
            file=file_of(entry.name) if entry.part >= 0 else "",
            replaces=earlier is not None and not staged.mends,
            warnings=staged.doubts,
            details={"lossless": staged.is_exact and not entry.lossy},
        )

    def _note(self, outcome: Outcome) -> None:
        if doubts := self._doubts.pop(outcome.file, None):
            outcome = replace(outcome, warnings=doubts)
        self._outcomes.append(outcome)
        self._done += 1
        self._advance(self._done, self._total)


def _stamp(path: Path) -> str:
    try:
        return file_stamp(path)
    except OSError:  # The job will meet the same error, and report it.
        return "unknown"
