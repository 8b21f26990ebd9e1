"""Jobs: what a worker is asked to do, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.store.backends import Store
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.frames import RawFrame
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.storing.comparison import STORED_WITHOUT, Difference, Differs, find_difference
from xstt_codec.raw.storing.intake import Intake, Terms, original_required_error

SEVERAL_FRAMES = (
    "an archive keeps no original of a file with several frames, as `xstt compress` does"
)


@dataclass(frozen=True)
class Settings:
    """What all tasks of a run share."""

    store: Store
    terms: Terms
    replace: bool
    chunk_side: int
    grids: tuple[ChunkGrid, ...]

    def untouched(self, earlier: Earlier, stamp: str) -> Outcome | None:
        """What becomes of a file with this stamp, if that can be told without reading it."""
        if stamp != earlier.entry.source_stamp or earlier.entry.suspect:
            return None
        return self.outcome(earlier, find_difference(earlier, self.terms, None, None))

    def outcome(
        self, earlier: Earlier, difference: Difference | None, taken: Intake | None = None
    ) -> Outcome | None:
        """What becomes of a source whose name is taken. None if it is to be stored anew.

        Before it is `taken` in, None also means that it has to be read to tell.
        """
        if difference and difference.is_in_picture:
            return None if self.replace else Outcome(Fate.CHANGED, cause=difference.text)
        if earlier.lost or (taken is None and not earlier.was_read_as(self.terms)):
            return None
        if difference and difference.kind is not Differs.NO_ORIGINAL:
            cause = f"{difference.text}: replace it to drop that"
            return None if self.replace else Outcome.failed(cause)
        if difference and self.replace and (taken is None or taken.attachments):
            return None
        if earlier.original or not earlier.entry.source_stamp:
            return Outcome(Fate.ALREADY_DONE)
        if earlier.may_have_original and self.terms.originals == "require":
            error = original_required_error(STORED_WITHOUT)
            return Outcome.failed(f"{error}; replace it to add one")
        reason = STORED_WITHOUT if earlier.may_have_original else SEVERAL_FRAMES
        return Outcome(Fate.ALREADY_DONE, no_original=reason)


@dataclass(frozen=True)
class FileJob:
    """`first_part` is the first frame that is stored of it, if it was taken for several."""

    name: str
    path: Path
    earlier: Earlier | None = None
    first_part: Earlier | None = None


@dataclass(frozen=True)
class PartsJob:
    """Some frames of a file that has several, by number, and the stamp that the file must have."""

    name: str
    path: Path
    stamp: str
    parts: dict[int, Earlier | None]


@dataclass(frozen=True)
class ArrayJob:
    """A frame from memory. `own` is its metadata before the run added to it or stripped it.

    `no_original` is set for a frame whose original stays behind in its archive.
    """

    name: str
    frame: RawFrame
    own: dict[str, Any]
    no_original: str | None = None
    lossless: bool = True
    earlier: Earlier | None = None


@dataclass(frozen=True)
class Staged:
    """A checked shard that waits under `key` for its place in a stack.

    `reason` says why it holds no original, if there is a file and it holds none.
    """

    key: str
    grid: ChunkGrid
    pattern: str | None
    entry: Entry
    metadata: dict[str, Any]
    source_bytes: int
    reason: str | None
    is_exact: bool = True
    doubts: Sequence[str] = ()
    mends: bool = False  # Whether it takes the place of a damaged shard of the same frame.


@dataclass(frozen=True)
class Several:
    """The file has `count` frames, to be stored by further jobs of `per_job` each."""

    count: int
    per_job: int
    stamp: str
    doubts: Sequence[str] = ()


Job = FileJob | PartsJob | ArrayJob
# The `details` of a frame that is stored already are fields of its entry, to spare the next run.
Verdict = Staged | Outcome
Answer = Verdict | Several | list[Verdict]


def part_name(name: str, number: int) -> str:
    return f"{name}/{number:06}"


def file_of(part: str) -> str:
    """The name of the file that a name from `part_name` belongs to."""
    return part.rpartition("/")[0]
