"""Working through files so that one failure does not stop the rest, and the closing line."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from xstt_codec.cli.terminal import complain, counted, debugging, explain, progress_bar, say, size
from xstt_codec.errors import XSTTError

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
    skipped: int = 0
    bytes_before: int = 0
    bytes_after: int = 0
    started: float = field(default_factory=time.perf_counter)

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
                except Failure as error:
                    self.fail(str(item), str(error), **error.details)
                except ImportError:
                    raise  # A missing extra would fail every file alike.
                except Exception as error:
                    if debugging():
                        raise
                    self.fail(str(item), explain(error, str(item)))

    def add(self, record: Record) -> None:
        self.files.append(record)
        self.bytes_before += record.get("bytes_before", 0)
        self.bytes_after += record.get("bytes_after", 0)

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
            result = {"ok": not self.failed, **vars(self), **others, "seconds": round(seconds, 3)}
            del result["started"]
            print(json.dumps(result | (details or {})), flush=True)
        elif headline is not None:
            counts = {**others, "skipped": self.skipped, "failed": len(self.failed)}
            asides = [
                f"{count:,} {key.replace('_', ' ')}" for key, count in counts.items() if count
            ]
            say(", ".join([headline + self._sizes(seconds), *asides]))
        return 1 if self.failed else 0

    def headline(self, verb: str) -> str:
        return f"{verb} {counted(len(self.files), 'file')}"

    def _sizes(self, seconds: float) -> str:
        before, after = self.bytes_before, self.bytes_after
        if not before:
            return ""
        change = f" -> {size(after)} ({after / before:.1%})" if after else ""
        return f": {size(before)}{change} in {_duration(seconds)} at {size(before / seconds)}/s"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
