"""Files as sources: one job for each, and then further ones for those of several frames."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.jobs import (
    Answer,
    FileJob,
    Job,
    Part,
    PartsJob,
    Several,
    Staged,
    file_of,
    part_name,
)
from xstt_codec.archive.write.ledger import Ledger
from xstt_codec.archive.write.sources.copies import is_copy
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import Found, beside_sources
from xstt_codec.raw.storing.intake import file_stamp


class Files:
    def __init__(self, ledger: Ledger, prefix: str) -> None:
        self._ledger, self._committer, self._prefix = ledger, ledger.committer, prefix
        self._skipped: list[Path] = []
        self._clips: list[tuple[FileJob, Several]] = []
        # For each file, the frames that were stored from it and that it no longer gives.
        self._surplus: dict[str, list[str]] = {}

    def jobs(self, found: Found) -> Iterator[Job]:
        """Settle the files that are untouched since they were stored. The others become jobs."""
        ledger = self._ledger
        self._skipped += found.skipped
        ledger.total += len(found.files)
        for own_name, path in found.files:
            name, fixed = self._prefix + own_name, ledger.settings.terms.labels
            if path not in found.named:
                ledger.searched[name] = path
            parts, part = self._committer.parts_of(name), ledger.part(name)
            first = ledger.lookup(parts[0], fixed.metadata) if parts else None
            if isinstance(part, Outcome):
                unlabelled = Part(name, ledger.lookup(name, fixed.metadata), fixed)
                yield FileJob(unlabelled, path.absolute(), first, no_labels=part)
            elif part.earlier and not parts and (known := self._untouched(part, _stamp(path))):
                ledger.settle(name, known)
            else:
                yield FileJob(part, path.absolute(), first)

    def parts_jobs(self) -> Iterator[Job]:
        """For the files that have turned out to hold several frames."""
        clips, self._clips = self._clips, []
        for job, several in clips:
            file = job.part.name
            for first in range(0, several.count, several.per_job):
                parts = {}
                for number in range(first, min(first + several.per_job, several.count)):
                    part = self._ledger.part(name := part_name(file, number), file)
                    if isinstance(part, Outcome):
                        self._ledger.settle(name, part, file)
                    elif known := self._untouched(part, several.stamp):
                        self._ledger.settle(name, known, file)
                    else:
                        parts[number] = part
                if parts:
                    yield PartsJob(file, job.path, several.stamp, parts)

    def _untouched(self, part: Part, stamp: str) -> Outcome | None:
        settings = self._ledger.settings.labelled(part.labels)
        return settings.untouched(part.earlier, stamp) if part.earlier else None

    def mistaken_for_copies(self, found: Found) -> Found:
        """The skipped .xstt files that have to be stored after all, once `found` is dealt with."""
        self._ledger.commit()
        taken, unsettled = {name for name, _ in found.files}, self._in_trouble(Fate.CHANGED)
        files, pages, settings = [], PageCache(), self._ledger.settings
        for path, beside in beside_sources(found, found.skipped):
            sources = [self._prefix + name for name in beside]
            # While a source is in trouble the report is not ok, and a later run decides.
            copied = (is_copy(path, self._frames_of(it), settings, pages) for it in sources)
            if not unsettled.isdisjoint(sources) or any(copied):
                continue
            name = str(PurePosixPath(beside[0]).with_name(path.name))
            if name in taken:
                cause = "another file has its name: store it with a prefix"
                self._ledger.outcomes.append(Outcome.failed(cause, str(path)))
            else:
                taken.add(name)
                files.append((name, path))
        wanted = {path for _, path in files}
        self._skipped = [path for path in self._skipped if path not in wanted]
        return Found(files, [])

    def _frames_of(self, file: str) -> list[Earlier]:
        stored = map(self._committer.lookup, self._committer.parts_of(file) or [file])
        return [earlier for earlier in stored if earlier]

    def receive(self, job: Job, answer: Answer) -> None:
        if isinstance(job, FileJob):
            name, earlier, _ = job.part
            if isinstance(answer, Several):
                self._clips.append((job, answer))
                self._ledger.total += answer.count - 1
                self._ledger.doubts[name] = answer.doubts
                given = {part_name(name, number) for number in range(answer.count)}
                stored = self._committer.parts_of(name) + ([name] if earlier else [])
                self._surplus[name] = [it for it in stored if it not in given]
                return
            assert not isinstance(answer, list)
            if job.first_part and (isinstance(answer, Staged) or answer.fate is Fate.ALREADY_DONE):
                self._surplus[name] = self._committer.parts_of(name)
        self._ledger.receive(job, answer)

    def finish(self) -> None:
        """Remove or report the frames that their files no longer give.

        Those of a file that failed stay, since what was to take their place is not stored.
        """
        self._ledger.commit()
        failed = self._in_trouble()
        names = [
            name for file, names in self._surplus.items() if file not in failed for name in names
        ]
        outcome = Outcome(Fate.CHANGED, cause="its file no longer gives this frame")
        if self._ledger.settings.replace:
            self._committer.remove(names)
            outcome = Outcome(Fate.REMOVED, replaces=True)
        self._ledger.outcomes += map(outcome.of_source, names)
        self._ledger.outcomes += (Outcome(Fate.SKIPPED, str(path)) for path in self._skipped)

    def _in_trouble(self, *also: Fate) -> set[str]:
        """The names that failed. Trouble with one frame of several is trouble with its file."""
        names = [it.name for it in self._ledger.outcomes if it.fate in (Fate.FAILED, *also)]
        return {*names, *map(file_of, names)}


def _stamp(path: Path) -> str:
    try:
        return file_stamp(path)
    except OSError:  # The job will meet the same error, and report it.
        return "unknown"
