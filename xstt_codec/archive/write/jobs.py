"""Jobs: what a worker is asked to do, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.store.backends import Store
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.chunks import loss_target
from xstt_codec.frames import RawFrame
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.model.labels import Labels
from xstt_codec.raw.storing.comparison import STORED_WITHOUT, Difference, Differs, find_difference
from xstt_codec.raw.storing.intake import Intake, Terms, original_required_error
from xstt_codec.stream.losses import describe_loss

_SAMPLES_PER_JOB, _FRAMES_PER_JOB = 2**24, 256
SEVERAL_FRAMES = (
    "an archive keeps no original of a file with several frames, as `xstt compress` does"
)


@dataclass(frozen=True)
class Settings:
    """What all tasks of a run share. `stated` has the codec's options that it named outright."""

    store: Store
    terms: Terms
    replace: bool
    chunk_side: int | None
    grids: tuple[ChunkGrid, ...]
    stated: dict[str, Any] = field(default_factory=dict)

    def with_terms(self, **changes: Any) -> Self:
        return replace(self, terms=replace(self.terms, **changes))

    def labelled(self, labels: Labels) -> Self:
        return self if labels == self.terms.labels else self.with_terms(labels=labels)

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
        if earlier.loss != loss_target(self.stated):
            difference = other_loss(earlier)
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


def other_loss(earlier: Earlier) -> Difference:
    return Difference(Differs.OPTIONS, f"it was stored with {describe_loss(earlier.loss)}")


class Part(NamedTuple):
    """A frame to store: its name, any frame that has the name already, and what it is given."""

    name: str
    earlier: Earlier | None
    labels: Labels


@dataclass(frozen=True)
class FileJob:
    """`first_part` is the first frame that is stored of it, if it was taken for several.

    `no_labels` says why its name gave none, which matters only if it is one frame.
    """

    part: Part
    path: Path
    first_part: Earlier | None = None
    no_labels: Outcome | None = None


@dataclass(frozen=True)
class PartsJob:
    """Some frames of a file that has several, by number, and the stamp that the file must have."""

    name: str
    path: Path
    stamp: str
    parts: dict[int, Part]


@dataclass(frozen=True)
class ArrayJob:
    """A frame from memory. `own` is its metadata before the run added to it or stripped it."""

    part: Part
    frame: RawFrame
    own: dict[str, Any]
    no_original: str | None = None
    doubts: Sequence[str] = ()


@dataclass(frozen=True)
class BlockJob:
    """Some frames of a block of a Dask array, by their number in the block.

    Attributes
    ----------
    source
        The array's number in the run.
    keys
        The block's. For packed planes, then that of the first set, which decides their order.
    blank
        The block as it is declared, with no mosaic.
    """

    source: int
    keys: tuple[Any, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blank: RawFrame
    parts: dict[int, Part]


@dataclass(frozen=True)
class CopyJob:
    """A frame of another archive, and what the catalog is to say of it.

    The part has an earlier frame only if that is the same, and may be damaged.
    """

    part: Part
    store: Store
    place: Place
    entry: Entry
    pattern: str | None
    metadata: dict[str, Any]


@dataclass(frozen=True)
class Staged:
    """A checked shard that waits under `key` for its place in a stack.

    `options` are the codec's. `reason` says why it holds no original, if its source has one.
    """

    key: str
    grid: ChunkGrid
    pattern: str | None
    options: dict[str, Any]
    entry: Entry
    metadata: dict[str, Any]
    source_bytes: int
    reason: str | None
    is_exact: bool = True
    doubts: Sequence[str] = ()
    mends: bool = False  # Whether it takes the place of a damaged shard of the same frame.
    copied: bool = False


@dataclass(frozen=True)
class Several:
    """The file has `count` frames, to be stored by further jobs of `per_job` each."""

    count: int
    per_job: int
    stamp: str
    doubts: Sequence[str] = ()


Job = FileJob | PartsJob | ArrayJob | BlockJob | CopyJob
# The `details` of a frame that is stored already are fields of its entry, to spare the next run.
Verdict = Staged | Outcome
Answer = Verdict | Several | list[Verdict]


def part_name(name: str, number: int) -> str:
    return f"{name}/{number:06}" if name else f"{number:06}"


def file_of(part: str) -> str:
    """The name of the file that a name from `part_name` belongs to."""
    return part.rpartition("/")[0]


def parts_in(job: Job) -> list[Part]:
    return [*job.parts.values()] if isinstance(job, PartsJob | BlockJob) else [job.part]


def frames_per_job(frame_shape: tuple[int, ...]) -> int:
    return min(max(_SAMPLES_PER_JOB // math.prod(frame_shape), 1), _FRAMES_PER_JOB)
