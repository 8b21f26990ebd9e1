"""Reading a source in order to store it: what streams and archives both do first."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from xstt_codec.chunks import configuration, loss_target
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.options import Options
from xstt_codec.raw.clips import Clip
from xstt_codec.raw.frame import RawFrame
from xstt_codec.raw.labels import Labels
from xstt_codec.raw.originals import POLICIES
from xstt_codec.raw.originals.placement import NotRestorable
from xstt_codec.raw.originals.recording import Recorder
from xstt_codec.raw.reading import Hints, open_clip, single
from xstt_codec.stream.container import Attachment
from xstt_codec.support.arrays import Array

_HINTS = ("shape", "dtype", "packing", "stride", "offset", "channel_axis")


@dataclass(frozen=True)
class Terms:
    """How a run reads, labels and codes its sources, and its policy on their `originals`."""

    coding: Options = field(default_factory=Options)
    hints: Hints = field(default_factory=Hints)
    labels: Labels = field(default_factory=Labels)
    originals: str = "auto"

    @classmethod
    def parse(cls, originals: object = "auto", **given: Any) -> Self:
        """Sort and check the keywords of `raw.compress` or `archive.create`."""
        labels = Labels.parse(given.pop("pattern", None), given.pop("metadata", None))
        hints = Hints.parse(**{name: given.pop(name, None) for name in _HINTS})
        return cls(Options.parse(**given), hints, labels, one_of("originals", originals, POLICIES))

    def check_restorable(self) -> None:
        if self.originals == "no":
            raise NotRestorable("no original was asked for")
        if loss_target(configuration(self.coding)):
            raise NotRestorable("it is stored with loss")

    def excuse(self, error: NotRestorable) -> str:
        """The reason for storing no original, unless one is required."""
        if self.originals == "require":
            raise required(str(error)) from None
        return str(error)


@dataclass(frozen=True)
class Intake:
    """A source's frame as it is to be stored, and either its recipe or the `reason` for none."""

    frame: RawFrame
    attachments: list[Attachment]
    reason: str | None
    size: int


def stamp(path: Path) -> str:
    """Changes whenever a file is written. The status time does so even if `mtime` is put back."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def check_unchanged(path: Path, before: str) -> None:
    if stamp(path) != before:
        raise XSTTError("the file changed while it was being read")


def required(reason: str) -> XSTTError:
    return XSTTError(f"its original is required, but cannot be restored: {reason}")


@contextmanager
def open_source(path: Path, terms: Terms) -> Iterator[Clip]:
    """A source's frames, with the pattern and metadata that are to be stored."""
    with open_clip(path, terms.hints) as clip:
        yield terms.labels.on(_published(clip) if terms.originals == "no" else clip)


def take_in(path: Path, terms: Terms, *, stack: bool = False) -> Intake:
    """Read a source whole, with packed planes as their mosaic."""
    before, size = stamp(path), path.stat().st_size
    attachments, reason = [], None
    with open_source(path, terms) as opened:
        clip = (opened if stack else single(opened)).as_mosaics().loaded()
        try:
            terms.check_restorable()
            attachments = list(recipe(path, clip, clip.frames))
        except NotRestorable as error:
            reason = terms.excuse(error)
    check_unchanged(path, before)
    return Intake(clip.whole(), attachments, reason, size)


def recipe(path: Path, clip: Clip, frames: Callable[[range], Array]) -> Iterator[Attachment]:
    """What rebuilds the file from the clip's `frames`, which are asked for in the file's order."""
    with path.open("rb") as file:
        recorder = Recorder(file, path.name)
        for placement in clip.locate():
            yield from recorder.add(placement, frames(placement.frames))
        yield from recorder.finish()


def _published(clip: Clip) -> Clip:
    from xstt_codec.raw.privacy import for_publishing

    if own := clip.frame_metadata:
        clip = replace(clip, frame_metadata=lambda number: for_publishing(own(number)))
    return replace(clip, metadata=for_publishing(clip.metadata))
