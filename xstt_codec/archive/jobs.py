"""What a worker is asked to do, and what it answers."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from xstt_codec.archive.catalog import Entry
from xstt_codec.archive.contents import Place
from xstt_codec.archive.shards import Grid
from xstt_codec.archive.stores import Store
from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats import CAMERA_SUFFIXES
from xstt_codec.raw.frame import RawFrame
from xstt_codec.raw.intake import Terms
from xstt_codec.raw.sources import ColourPicture

# The `reading` of a run that was given no layout or pattern. Release 0.1.0 recorded none at all.
_NOTHING_GIVEN = "-"


@dataclass(frozen=True)
class Settings:
    """What all tasks of a run share."""

    store: Store
    terms: Terms
    replace: bool
    chunk_side: int
    grids: tuple[Grid, ...]

    @property
    def reading(self) -> str:
        """A checksum of all that this run was told of how to read its files."""
        hints, pattern = self.terms.hints, self.terms.labels.pattern
        told = hints.dump, hints.channel_axis, pattern
        return f"{zlib.crc32(ascii(told).encode()):08x}" if any(told) else _NOTHING_GIVEN

    def must_renew(self, earlier: "Earlier") -> bool:
        """Whether to store a frame anew although its source is the same."""
        return earlier.lost or (self.replace and earlier.private)

    def settles(self, earlier: "Earlier", stamp: str | None = None) -> bool:
        """Whether a stored frame can stay as it is, without its source being read again.

        Pass the source's present `stamp`, or None if its hash has shown it to be the same file.
        """
        entry, terms = earlier.place.entry, self.terms
        if self.must_renew(earlier) or stamp not in (None, entry.source_stamp):
            return False
        if not entry.reading and PurePosixPath(entry.name).suffix.lower() in CAMERA_SUFFIXES:
            return False  # Release 0.1.0 stored wrong pixels for some camera files.
        wants_original = terms.originals != "no" and terms.lossless and entry.part < 0
        may_renew = self.replace and wants_original != bool(entry.original_size)
        return self.reading in (_NOTHING_GIVEN, entry.reading) and not may_renew


@dataclass(frozen=True)
class Earlier:
    """The frame that the archive has under a name, and whether its shard has been lost.

    It is `private` if it has no original, but metadata that this run is asked to leave out.
    """

    place: Place
    lost: bool
    private: bool = False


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
    """A frame from memory. `own` is its metadata before the run added to it or stripped it."""

    name: str
    frame: RawFrame
    own: dict[str, Any]
    earlier: Earlier | None = None


@dataclass(frozen=True)
class Staged:
    """A checked shard that waits under `key` for its place in a stack.

    `reason` says why it holds no original, if there is a file and it holds none.
    """

    key: str
    grid: Grid
    pattern: str | None
    entry: Entry
    metadata: dict[str, Any]
    source_bytes: int
    reason: str | None


@dataclass(frozen=True)
class Failed:
    cause: str
    is_colour_picture: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failed":
        if isinstance(error, OSError) and error.strerror:
            return cls(error.strerror)
        cause = str(error) if isinstance(error, XSTTError) else f"{type(error).__name__}: {error}"
        return cls(cause, isinstance(error, ColourPicture))


@dataclass(frozen=True)
class Same:
    """The archive has the frame. `renewed` fields of its entry spare the next run a look."""

    renewed: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Changed:
    difference: str


@dataclass(frozen=True)
class Several:
    """The file has `count` frames, to be stored by further jobs of `per_job` each."""

    count: int
    per_job: int
    stamp: str


Job = FileJob | PartsJob | ArrayJob
Verdict = Staged | Failed | Same | Changed
Outcome = Verdict | Several | list[Verdict]


def part_name(name: str, number: int) -> str:
    return f"{name}/{number:06}"


def file_of(part: str) -> str:
    """The name of the file that a name from `part_name` belongs to."""
    return part.rpartition("/")[0]
