"""The ledger of one run of `create`: what each source is given, and what becomes of it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.archive.read.metadata import PageCache, read_ahead
from xstt_codec.archive.write.commit import Committer
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.jobs import (
    Answer,
    Job,
    Part,
    PartsJob,
    Settings,
    Several,
    Staged,
    Verdict,
    file_of,
    parts_in,
)
from xstt_codec.archive.write.labelling import Labeller
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.storing.privacy import is_private
from xstt_codec.support.progress import Advance

# Commits take about a twentieth of the time, but come at least this often.
_WAIT_PER_COMMIT_SECOND = 20
_LONGEST_WAIT_SECONDS = 5.0
TWICE = "the name came twice: only the first is stored"


class Ledger:
    """Commits the jobs' answers in batches, and keeps the outcome of each source.

    Attributes
    ----------
    total
        How many sources are expected, for the progress.
    searched
        The files that a search found. A colour picture among them is skipped, and not failed.
    doubts
        Warnings that wait for the first outcome of a file or a frame, by its name.
    repeats
        Frames of archives whose names were taken. They are compared once the first are stored.
    """

    def __init__(
        self, committer: Committer, settings: Settings, labeller: Labeller, advance: Advance
    ) -> None:
        self.committer, self.settings, self.labeller = committer, settings, labeller
        self._advance, self._done, self.total = advance, 0, 0
        self.outcomes: list[Outcome] = []
        self.searched: dict[str, Path] = {}
        self.doubts: dict[str, Sequence[str]] = {}
        self.repeats: list[tuple[str, StoredFrame]] = []
        self._taken: set[str] = set()
        self._given: dict[str, Row] = {}  # The metadata for frames that may be stored already.
        self._renewed: dict[str, Row] = {}
        self._pages = PageCache()
        self._ahead: dict[str, Row] = {}
        self._batch: list[Staged] = []
        self._next_commit = 0.0

    def check_loss(self) -> None:
        """Call it before anything is coded."""
        self.committer.check_loss(self.settings.stated)

    def is_taken(self, name: str) -> bool:
        return name in self._taken

    def part(self, name: str, file: str = "", own: Row | None = None) -> Part | Outcome:
        """Claim a name. `file` names what has several frames, and `own` is as for `Labeller`."""
        if name in self._taken:
            return Outcome.failed(TWICE)
        self._taken.add(name)
        try:
            labels = self.labeller.labels(name, file, own or {})
        except XSTTError as error:
            return Outcome.of_error(error)
        if (earlier := self.lookup(name, labels.metadata)) and labels.metadata:
            self._given[name] = labels.metadata
        return Part(name, earlier, labels)

    def lookup(self, name: str, given: Mapping[str, Any]) -> Earlier | None:
        """Under `originals="no"`, the catalog shows whether a frame has private metadata."""
        earlier = self.committer.lookup(name)
        if earlier and self.settings.terms.originals == "no":
            entry = earlier.entry
            if not entry.original_size and (entry.labels or not entry.stripped):
                earlier.private = is_private(self.metadata(earlier), given)
        return earlier

    def metadata(self, earlier: Earlier) -> Row:
        if (held := self._ahead.get(earlier.entry.name)) is not None:
            return held
        return self._pages.metadata(self.settings.store, earlier.place)

    def read_ahead(self, names: Iterable[str]) -> None:
        """Hold the metadata of those that are stored, until the next call."""

        def hold(earlier: Earlier) -> None:
            self._ahead[earlier.entry.name] = self.metadata(earlier)

        self._ahead.clear()
        read_ahead([*filter(None, map(self.committer.lookup, names))], lambda it: it.place, hold)

    def receive(self, job: Job, answer: Answer) -> None:
        parts, file = parts_in(job), job.name if isinstance(job, PartsJob) else ""
        verdicts = answer if isinstance(answer, list) else [answer] * len(parts)
        for part, verdict in zip(parts, verdicts, strict=True):
            assert not isinstance(verdict, Several)
            self.settle(part.name, verdict, file)
        if self._batch and time.monotonic() >= self._next_commit:
            self.commit()

    def settle(self, name: str, verdict: Verdict, file: str = "") -> None:
        if isinstance(verdict, Staged):
            self._batch.append(verdict)
            return
        if verdict.details and (earlier := self.committer.lookup(name)):
            entry = earlier.entry
            details = dict(verdict.details) if entry.source_stamp else {"suspect": False}
            if entry._replace(**details) != entry:
                self._renewed[name] = details
        self._note(replace(verdict, file=file, details={}).of_source(name, self.searched.get(name)))

    def commit(self) -> None:
        batch, self._batch = self._batch, []
        outcomes = list(map(self._once_committed, batch))
        start = time.monotonic()
        self.committer.commit(batch)
        end = time.monotonic()
        self._next_commit = end + min(
            _WAIT_PER_COMMIT_SECOND * (end - start), _LONGEST_WAIT_SECONDS
        )
        for outcome in outcomes:
            self._note(outcome)

    def finish(self) -> None:
        self.commit()
        self.committer.renew(self._renewed)
        numbers = {
            outcome.name: at
            for at, outcome in enumerate(self.outcomes)
            if outcome.fate is Fate.ALREADY_DONE and outcome.name in self._given
        }
        if not (names := self._lacking_what_was_given(numbers)):
            return
        if self.settings.replace:
            self.committer.label({name: self._given[name] for name in names})
            return
        more = f" and for {len(names) - 1:,} more" if names[1:] else ""
        text = (
            f"the metadata given for this frame{more} is not stored, since the frame was stored "
            "earlier: use label or replace"
        )
        first = self.outcomes[at := numbers[names[0]]]
        self.outcomes[at] = replace(first, warnings=[*first.warnings, text])

    def _lacking_what_was_given(self, names: Iterable[str]) -> list[str]:
        def lacks(earlier: Earlier) -> bool:
            try:
                held, given = self.metadata(earlier), self._given[earlier.entry.name]
            except CorruptDataError:
                return True
            return any(catalog.differ(it, held.get(key)) for key, it in given.items())

        stored = filter(None, map(self.committer.lookup, names))
        by_page = sorted(stored, key=lambda it: it.place.order)
        return [earlier.entry.name for earlier in by_page if lacks(earlier)]

    def _once_committed(self, staged: Staged) -> Outcome:
        entry, earlier = staged.entry, self.committer.lookup(staged.entry.name)
        details = {"lossless": staged.is_exact and not entry.lossy}
        details |= {"original": entry.original_size > 0, "copied": staged.copied}
        return Outcome(
            Fate.DONE,
            entry.name,
            bytes_before=staged.source_bytes,
            bytes_after=entry.size,
            no_original=staged.reason,
            file=file_of(entry.name) if entry.part >= 0 else "",
            replaces=earlier is not None and not staged.mends,
            warnings=staged.doubts,
            details=details,
        )

    def _note(self, outcome: Outcome) -> None:
        if doubts := self.doubts.pop(outcome.file or outcome.name, None):
            outcome = replace(outcome, warnings=doubts)
        self.outcomes.append(outcome)
        self._done += 1
        self._advance(self._done, self.total)
