"""The summary: working through files so that one failure stops no other, and the closing line."""

import json
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from xstt_codec.cli.terminal import (
    Interrupted,
    complain,
    counted,
    debugging,
    duration,
    say,
    size,
    warn,
)
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import Found
from xstt_codec.raw.formats import suffix_of
from xstt_codec.support.progress import progress_bar

Item = TypeVar("Item")
Record = dict[str, Any]
_TROUBLE = Fate.FAILED, Fate.CHANGED


def done_with(record: Record) -> Outcome:
    """A record's `bytes_before` and `bytes_after` count toward the totals."""
    sizes = {key: record.get(key, 0) for key in ("bytes_before", "bytes_after")}
    return Outcome(Fate.DONE, details=record, **sizes)


def _record(outcome: Outcome) -> Record:
    sizes = {"bytes_before": outcome.bytes_before, "bytes_after": outcome.bytes_after}
    named = {"source": outcome.name} if outcome.name else {}
    return named | dict(outcome.details) | (sizes if all(sizes.values()) else {})


@dataclass
class Summary:
    """What a command did: an outcome for each source."""

    outcomes: list[Outcome] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    _searched: frozenset[Path] = frozenset()

    @classmethod
    def of(cls, found: Found) -> Self:
        searched = frozenset(path for _, path in found.files) - found.named
        summary, archives = cls(_searched=searched), set(found.archives)
        for path in found.skipped:
            doubts = ["skipped, since it is an archive"] if path in archives else []
            summary.add(Outcome(Fate.SKIPPED, str(path), warnings=doubts))
        return summary

    def work_through(
        self,
        label: str,
        items: Sequence[tuple[str, Item]],
        work: Callable[[str, Item], Outcome | Record],
    ) -> None:
        """Call `work` with each name and source. A record means that it is done."""
        if not items:
            return
        with progress_bar(label) as advance:
            for done, (name, item) in enumerate(items):
                advance(done, len(items))
                try:
                    result = work(name, item)
                except KeyboardInterrupt:
                    finished = len(self.having(Fate.DONE, Fate.ALREADY_DONE))
                    raise Interrupted(finished, len(items)) from None
                except Exception as error:
                    # A missing extra would fail every file alike, unless it serves one format.
                    lacks_extra = isinstance(error, ImportError) and not _serves_one_format(error)
                    result = Outcome.of_error(error, str(item))
                    if lacks_extra or (debugging() and result.fate is Fate.FAILED):
                        raise
                outcome = result if isinstance(result, Outcome) else done_with(result)
                searched = Path(str(item)) if item in self._searched else None
                self.add(outcome.of_source(str(item), searched))

    def add(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        if outcome.fate in _TROUBLE:
            complain(f"{outcome.name}: {outcome.cause}")
        for text in outcome.warnings:
            warn(f"{outcome.file or outcome.name}: {text}")

    def having(self, *fates: Fate) -> list[Outcome]:
        return [it for it in self.outcomes if it.fate in fates]

    @property
    def files(self) -> list[Record]:
        """The records of what was done, as the JSON object lists them."""
        return [_record(it) for it in self.having(Fate.DONE)]

    @property
    def sizes(self) -> tuple[int, int]:
        """The bytes of what was done, before and after."""
        done = self.having(Fate.DONE)
        return sum(it.bytes_before for it in done), sum(it.bytes_after for it in done)

    def finish(
        self, headline: str | None, as_json: bool, details: Record | None = None, /, **others: int
    ) -> int:
        """Print the JSON object or the closing line, and return the exit status.

        `details` are further keys for the JSON object. `others` are further counts of files, such
        as `already_stored`.
        """
        seconds, (before, after) = time.perf_counter() - self.started, self.sizes
        failed = [
            {"source": it.name, "error": it.cause, **it.details} for it in self.having(*_TROUBLE)
        ]
        skipped = [Path(it.name) for it in self.having(Fate.SKIPPED)]
        if as_json:
            result = {
                "ok": not failed,
                "files": self.files,
                "failed": failed,
                "warnings": [
                    {"source": it.file or it.name, "warning": text}
                    for it in self.outcomes
                    for text in it.warnings
                ],
                "skipped": len(skipped),
                "skipped_files": sorted(map(str, skipped)),
                "skipped_by_suffix": dict(_suffixes(skipped)),
                "bytes_before": before,
                "bytes_after": after,
                **others,
                "seconds": round(seconds, 3),
            }
            print(json.dumps(result | (details or {})), flush=True)
            return 1 if failed else 0
        if headline is not None:
            counts = {**others, "skipped": len(skipped), "failed": len(failed)}
            asides = [
                f"{count:,} {key.replace('_', ' ')}" for key, count in counts.items() if count
            ]
            say(", ".join([headline + self._sizes(seconds), *asides]))
        if skipped:
            say(f"Skipped {by_suffix(skipped)}")
        return 1 if failed else 0

    def headline(self, verb: str) -> str:
        return f"{verb} {counted(len(self.having(Fate.DONE)), 'file')}"

    def _sizes(self, seconds: float) -> str:
        before, after = self.sizes
        if not before:
            return ""
        change = f" -> {size(after)} ({after / before:.1%})" if after else ""
        return f": {size(before)}{change} in {duration(seconds)} at {size(before / seconds)}/s"


def by_suffix(paths: Sequence[Path]) -> str:
    """Such as "12 .jpg, 1 without a suffix"."""
    counts = _suffixes(paths)
    return ", ".join(f"{count:,} {suffix or 'without a suffix'}" for suffix, count in counts)


def _suffixes(paths: Sequence[Path]) -> list[tuple[str, int]]:
    return Counter(sorted(suffix_of(path).lower() for path in paths)).most_common()


def _serves_one_format(error: ImportError) -> bool:
    return str(error.name).partition(".")[0] in ("astropy", "h5py", "scipy")
