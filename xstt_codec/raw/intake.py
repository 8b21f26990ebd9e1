"""Reading a source in order to store it: what streams and archives both do first."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xstt_codec.chunks import configuration, loss_target
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.options import Options
from xstt_codec.raw.frame import RawFrame, Reading
from xstt_codec.raw.originals import POLICIES
from xstt_codec.raw.originals.placement import NotRestorable, frames_of
from xstt_codec.raw.originals.recording import Recorder
from xstt_codec.raw.reading import read_with_layout
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import Attachment


@dataclass(frozen=True)
class Intake:
    """A source's frame as it is to be stored, and either its recipe or the `reason` for none."""

    frame: RawFrame
    attachments: list[Attachment]
    reason: str | None
    size: int


def check_policy(originals: object) -> str:
    return one_of("originals", originals, POLICIES)


def stamp(path: Path) -> str:
    """Changes whenever a file is written. The status time does so even if `mtime` is put back."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def required(reason: str) -> XSTTError:
    return XSTTError(f"its original is required, but cannot be restored: {reason}")


def take_in(path: Path, options: Options, policy: str, **read_options: Any) -> Intake:
    before, size = stamp(path), path.stat().st_size
    reading = read_with_layout(path, **read_options)
    frame = _labelled(reading.frame, options, policy)
    attachments, reason = [], None
    try:
        if policy == "no":
            raise NotRestorable("no original was asked for")
        if loss_target(configuration(options)):
            raise NotRestorable("it is stored with loss")
        attachments = list(_recipe(path, reading))
    except NotRestorable as error:
        if policy == "require":
            raise required(str(error)) from None
        reason = str(error)
    if stamp(path) != before:
        raise XSTTError("the file changed while it was being read")
    return Intake(frame, attachments, reason, size)


def _labelled(frame: RawFrame, options: Options, policy: str) -> RawFrame:
    """With the user's pattern and metadata."""
    if frame.pattern and options.pattern not in (None, frame.pattern):
        raise XSTTError(f"its pattern is {frame.pattern}, not {options.pattern} as given")
    pattern = frame.pattern if "cfa" in frame.metadata else frame.pattern or options.pattern
    metadata = frame.metadata
    if policy == "no":
        from xstt_codec.raw.privacy import for_publishing

        metadata = for_publishing(metadata)
    return RawFrame(
        frame.mosaic, pattern, metadata_format.clean(metadata | (options.metadata or {}))
    )


def _recipe(path: Path, reading: Reading) -> Iterator[Attachment]:
    mosaic = reading.frame.mosaic
    placements = sorted(
        reading.locate(mosaic), key=lambda it: min((run.offset for run in it.runs), default=0)
    )
    with path.open("rb") as file:
        recorder = Recorder(file, path.name)
        for placement in placements:
            yield from recorder.add(placement, frames_of(mosaic, placement.frames))
        yield from recorder.finish()
