"""Working through files so that one failure does not stop the rest, and the closing line."""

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
    explain,
    progress_bar,
    say,
    size,
)
from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import ColourPicture, Found

Item = TypeVar("Item")
Record = dict[str, Any]


class Failure(XSTTError):
    """An error with details for the JSON output."""

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.details = details


@dataclass
class Summary:
    """What a command did. A record's `bytes_before` and `bytes_after` count toward the totals."""

    files: list[Record] = field(default_factory=list)
    failed: list[Record] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    bytes_before: int = 0
    bytes_after: int = 0
    started: float = field(default_factory=time.perf_counter)
    _searched: frozenset[Path] = frozenset()

    @classmethod
    def of(cls, found: Found) -> Self:
        searched = frozenset(path for _, path in found.files) - found.named
        return cls(skipped=list(found.skipped), _searched=searched)

    def work_through(
        self, label: str, items: Sequence[tuple[str, Item]], work: Callable[[str, Item], Record]
    ) -> None:
        """Call `work` with each name and source, and keep its record or its error."""
        if not items:
            return
        with progress_bar(label) as advance:
            for done, (name, item) in enumerate(items):
                advance(done, len(items))
                try:
                    self.add({"source": str(item), **work(name, item)})
                except KeyboardInterrupt:
                    raise Interrupted(len(self.files), len(items)) from None
                except Failure as error:
                    self.fail(str(item), str(error), **error.details)
                except Exception as error:
                    if isinstance(error, ColourPicture) and item in self._searched:
                        self.skipped.append(Path(str(item)))
                        continue
                    # A missing extra would fail every file alike, unless it serves one format.
                    if debugging() or (
                        isinstance(error, ImportError) and "astropy" not in str(error.name)
                    ):
                        raise
                    self.fail(str(item), explain(error, str(item)))

    def add(self, record: Record) -> None:
        self.files.append(record)
        self.bytes_before += record.get("bytes_before", 0)
        self.bytes_after += record.get("bytes_after", 0)

    def set_aside(self, key: str) -> int:
        """Take the records that have `key` out of the files and the totals, and count them."""
        records, self.files = self.files, []
        self.bytes_before = self.bytes_after = 0
        for record in records:
            if key not in record:
                self.add(record)
        return len(records) - len(self.files)

    def fail(self, source: str, cause: str, **details: Any) -> None:
        self.failed.append({"source": source, "error": cause, **details})
        complain(f"{source}: {cause}")

    def finish(
        self, headline: str | None, as_json: bool, details: Record | None = None, /, **others: int
    ) -> int:
        """Print the JSON object or the closing line, and return the exit status.

        `details` are further keys for the JSON object. `others` are further counts of files, such
        as `already_stored`.
        """
        seconds = time.perf_counter() - self.started
        if as_json:
            result = {
                "ok": not self.failed,
                "files": self.files,
                "failed": self.failed,
                "skipped": len(self.skipped),
                "skipped_files": sorted(map(str, self.skipped)),
                "skipped_by_suffix": dict(_suffixes(self.skipped)),
                "bytes_before": self.bytes_before,
                "bytes_after": self.bytes_after,
                **others,
                "seconds": round(seconds, 3),
            }
            print(json.dumps(result | (details or {})), flush=True)
            return 1 if self.failed else 0
        if headline is not None:
            counts = {**others, "skipped": len(self.skipped), "failed": len(self.failed)}
            asides = [
                f"{count:,} {key.replace('_', ' ')}" for key, count in counts.items() if count
            ]
            say(", ".join([headline + self._sizes(seconds), *asides]))
        if self.skipped:
            say(f"Skipped {by_suffix(self.skipped)}")
        return 1 if self.failed else 0

    def headline(self, verb: str) -> str:
        return f"{verb} {counted(len(self.files), 'file')}"

    def _sizes(self, seconds: float) -> str:
        before, after = self.bytes_before, self.bytes_after
        if not before:
            return ""
        change = f" -> {size(after)} ({after / before:.1%})" if after else ""
        return f": {size(before)}{change} in {_duration(seconds)} at {size(before / seconds)}/s"


def by_suffix(paths: Sequence[Path]) -> str:
    """Such as "12 .jpg, 1 without a suffix"."""
    counts = _suffixes(paths)
    return ", ".join(f"{count:,} {suffix or 'without a suffix'}" for suffix, count in counts)


def _suffixes(paths: Sequence[Path]) -> list[tuple[str, int]]:
    return Counter(sorted(path.suffix.lower() for path in paths)).most_common()


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
