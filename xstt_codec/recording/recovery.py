"""`recover`: saving the sound frames of a stream that the readers refuse."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.recording.records import Records
from xstt_codec.recording.survey import SoundGroups, Survey, survey
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import (
    EXTENDED,
    START_IS_LOST,
    AttachmentKind,
    ContainerWriter,
    read_opening,
)
from xstt_codec.stream.fields import Bytes
from xstt_codec.stream.header import Channels, Header
from xstt_codec.stream.layout import GROUP_BYTES
from xstt_codec.stream.notes import Note
from xstt_codec.stream.source import Source, SourceLike
from xstt_codec.stream.spare import rebuilt_openings
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.progress import Advance, Progress, reporting, unseen
from xstt_codec.tiles.info import is_lossy
from xstt_codec.tiles.kinds import decode_tile


@dataclass(frozen=True)
class Recovered:
    """What `recover` saved. Frames have the numbers that they had in the source.

    Attributes
    ----------
    saved
        The frames that the new file holds, in its order.
    lost
        The frames that are known to be lost.
    total
        How many frames the source had. None if its index is lost: frames after the last one named
        may then be lost too.
    original_lost
        Whether the source held an original that the new file does not.
    next_stream
        Where another stream starts in the source, if one does. It was not read.
    """

    saved: tuple[range, ...]
    lost: tuple[range, ...]
    total: int | None
    original_lost: bool
    next_stream: int | None

    @property
    def numbers(self) -> list[int]:
        """For each frame of the new file, its number in the source."""
        return [number for run in self.saved for number in run]


def recover(
    source: SourceLike, target: str | os.PathLike[str], /, *, progress: Progress = None
) -> Recovered:
    """Copy every sound frame of a cut, unclosed or damaged stream into a new file.

    Frames are copied as they are coded, with their metadata. Those after a lost one move up, and
    the new file's metadata then lists the gaps under "lost_frames".

    Parameters
    ----------
    source
        Bytes, a path, or a binary file that can seek. It is only read.
    target
        The file to write. It replaces one that is there, unless that is the source.
    progress
        True shows a bar. A function is called with the bytes that are done, and the number of all.
        Each counts twice, since it is checked and then copied.

    Raises
    ------
    CorruptDataError
        If the header is damaged and has no spare, or no frame is sound.
    """
    _check_apart(source, Path(target))
    with reporting(progress, "Recovering") as advance:
        return recover_into(source, partial(atomic_write, target), advance)


def recover_into(
    source: SourceLike,
    create: Callable[[], AbstractContextManager[BinaryIO]],
    advance: Advance = unseen,
) -> Recovered:
    with closing(Source(source, may_hold=False)) as data:
        records, found = _surveyed(data, lambda position: advance(position, 2 * data.size))
        count, exact = _frame_count(records, found)
        size = records.header.layout.frames_per_group
        saved = _joined(
            range(run.groups.start * size, min(run.groups.stop * size, count)) for run in found.runs
        )
        had_attachments = _had_attachments(records, found)
        if not (exact and _attachments_hold(records, found)):
            found.attachments = []
        result = Recovered(
            _as_readers_count(saved, records.header),
            _as_readers_count(_gaps(saved, count), records.header),
            count * _depth(records.header) if found.index else None,
            had_attachments and not found.attachments,
            found.next_stream,
        )
        frames = sum(map(len, saved))
        if found.index and frames == count:
            stack_shape = found.index.stack_shape
        else:
            stack_shape = (frames,) if len(records.header.frame_shape) > 1 else ()
        records.reach = lambda position: advance(data.size + position, 2 * data.size)
        with create() as file:
            _copy(records, found, file, _header_of(result, records.header), stack_shape)
        advance(2 * data.size, 2 * data.size)
    return result


def _surveyed(data: Source, reach: Callable[[int], object]) -> tuple[Records, Survey]:
    try:
        openings, fault = [read_opening(data)], "the stream holds no sound frame"
    except CorruptDataError as error:
        openings = [*dict.fromkeys(rebuilt_openings(data))]
        fault = f"{str(error).removesuffix(START_IS_LOST)}: no frame can be read without a header"
    for opening in openings:
        records = Records(data, opening)
        records.reach = reach
        if (found := survey(records)).runs:
            return records, found
    raise CorruptDataError(fault)


def _check_apart(source: SourceLike, target: Path) -> None:
    try:
        if isinstance(source, str | os.PathLike):
            same = target.samefile(source)
        else:
            same = os.path.samestat(os.fstat(cast("BinaryIO", source).fileno()), target.stat())
    except (AttributeError, OSError):  # No file, or no target yet.
        return
    if same:
        raise XSTTError(f"{target} is the source, so it is not replaced: choose another target")


def _frame_count(records: Records, found: Survey) -> tuple[int, bool]:
    """How many frames the source is known to have had, and whether its last group had no more."""
    if found.index:
        return math.prod(found.index.stack_shape), True
    size, last = records.header.layout.frames_per_group, found.runs[-1]
    if size == 1 or last.groups.stop < found.groups_seen:
        return found.groups_seen * size, True
    if records.per_group > 1 or size > GROUP_BYTES:
        raise CorruptDataError("the stream's groups cannot be counted without its index")
    [body] = islice(_tiles(records, last), len(last.groups) - 1, None)
    fitting = list(islice(_frames_that_fit(body, records.header), 2))
    if not fitting:
        raise CorruptDataError("the stream is damaged: its last tile does not decode")
    return last.groups[-1] * size + fitting[0], len(fitting) == 1


def _frames_that_fit(body: Bytes, header: Header) -> Iterator[int]:
    """Only the index counts the tiny frames of the last tile. The fewest are sure to be real."""
    note, tile = Note.split(body, header.layout.frames_per_group)
    if note.metadata:
        yield len(note.metadata)
        return
    for frames in range(1, header.layout.frames_per_group + 1):
        image = np.empty((frames * header.layout.height, header.layout.width), header.dtype)
        try:
            decode_tile(tile[1:] if header.channels else tile, image)
        except CorruptDataError:
            continue
        yield frames


def _had_attachments(records: Records, found: Survey) -> bool:
    if found.index:
        return bool(found.index.listed)
    # Without the index, the version tells: only attachments and packed planes raise it.
    has_no_other_reason = records.opening.version == EXTENDED and not records.header.channels
    return bool(found.attachments) or has_no_other_reason


def _attachments_hold(records: Records, found: Survey) -> bool:
    """An original needs its whole recipe, and every frame that was written before its identity."""
    first = found.runs[0]
    if not found.attachments or (found.index and len(found.index.listed) > len(found.attachments)):
        return False
    last = len(found.attachments) - 1
    start = found.attachments[last]
    if not found.index and records.attachment(start, last).kind != AttachmentKind.ORIGINAL:
        return False
    # Up to there, sound records must follow each other without a gap.
    ends = {run.start: run.end for run in found.runs}
    ends |= {at: records.stated_end(at) or 0 for at in found.attachments}
    position = records.opening.end
    while position in ends and position < start:
        position = ends[position]
    before = [run.groups for run in found.runs if run.start < start] or [first.groups]
    return position == start and _joined(before) == [range(before[-1].stop)]


def _header_of(result: Recovered, header: Header) -> Header:
    """Frames that moved up would pass for others, so the file itself must tell of the gaps."""
    gaps = [[run[0], run[-1]] for run in result.lost if run.start < result.saved[-1].start]
    if not gaps:
        return header
    earlier = header.metadata.get("lost_frames", [])
    lost_frames = [*(earlier if isinstance(earlier, list) else [earlier]), gaps]
    metadata = metadata_format.clean(header.metadata | {"lost_frames": lost_frames})
    return header._replace(packed_metadata=metadata_format.pack(metadata))


def _copy(
    records: Records, found: Survey, file: BinaryIO, header: Header, stack_shape: tuple[int, ...]
) -> None:
    attached, spare = bool(found.attachments), records.opening.has_spare
    container = ContainerWriter(file, header, with_attachments=attached, spare=spare)
    lossless = header.unrounded

    def noting_loss(bodies: Iterable[Bytes]) -> Iterator[Bytes]:
        nonlocal lossless
        for body in bodies:
            note, tile = Note.split(body, header.layout.frames_per_group)
            lossless &= not (note.rounded or is_lossy(tile[1:] if header.channels else tile))
            yield body

    parts: dict[int, SoundGroups | int] = {run.start: run for run in found.runs}
    parts |= {start: number for number, start in enumerate(found.attachments)}
    for start, part in sorted(parts.items()):
        if isinstance(part, SoundGroups):
            tiles = noting_loss(_tiles(records, part))
            for _ in part.groups:
                container.add_group(islice(tiles, records.per_group))
        else:
            container.attach_here(records.attachment(start, part))
    lossless, loss = (found.index.lossless, found.index.loss) if found.index else (lossless, None)
    container.finish(stack_shape, lossless=lossless, loss=loss)


def _tiles(records: Records, run: SoundGroups) -> Iterator[memoryview]:
    first, stop = (group * records.per_group for group in (run.groups.start, run.groups.stop))
    return records.tiles(run.start, range(first, stop))


def _joined(runs: Iterable[range]) -> list[range]:
    joined: list[range] = []
    for run in runs:
        if joined and joined[-1].stop == run.start:
            run = range(joined.pop().start, run.stop)
        joined.append(run)
    return joined


def _gaps(runs: list[range], count: int) -> list[range]:
    stops, starts = [0, *(run.stop for run in runs)], [*(run.start for run in runs), count]
    return list(filter(None, map(range, stops, starts)))


def _depth(header: Header) -> int:
    """Planes that nobody declared are a stack of narrow frames to their owner."""
    return header.frame_shape[0] if header.channels is Channels.GUESSED else 1


def _as_readers_count(runs: list[range], header: Header) -> tuple[range, ...]:
    return tuple(range(run.start * _depth(header), run.stop * _depth(header)) for run in runs)
