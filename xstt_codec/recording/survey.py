"""The survey: which groups and attachments of a stream are sound, and where they lie."""

from contextlib import suppress
from dataclasses import dataclass, field

from xstt_codec.errors import CorruptDataError
from xstt_codec.recording.records import Records
from xstt_codec.recording.search import Search
from xstt_codec.stream.container import PLAIN, ContainerReader, Index, read_last_index


@dataclass
class SoundGroups:
    """Sound groups that follow each other without a byte between them."""

    groups: range
    start: int
    end: int


@dataclass
class Survey:
    """`attachments` has the start of each, up to the first that is lost.

    `groups_seen` counts up to the last group that left any trace.
    """

    runs: list[SoundGroups] = field(default_factory=list)
    attachments: list[int] = field(default_factory=list)
    groups_seen: int = 0
    index: Index | None = None
    next_stream: int | None = None

    def add_group(self, group: int, start: int, end: int) -> None:
        last = self.runs[-1] if self.runs else None
        if last and (last.groups.stop, last.end) == (group, start):
            last.groups, last.end = range(last.groups.start, group + 1), end
        else:
            self.runs.append(SoundGroups(range(group, group + 1), start, end))


def survey(records: Records) -> Survey:
    try:
        container = ContainerReader(records.source, records.opening)
    except CorruptDataError:
        return _walk(records)
    return _follow_index(records, container)


def _follow_index(records: Records, container: ContainerReader) -> Survey:
    found = Survey(groups_seen=len(container.index.group_sizes), index=container.index)
    for group in range(found.groups_seen):
        start, end = container.group_span(group)
        position = start
        for number in range(group * records.per_group, (group + 1) * records.per_group):
            if not (position := records.tile_end(position, number) or 0):
                break
        if position == end:
            found.add_group(group, start, end)
    for number, entry in enumerate(container.index.listed):
        start, end = container.span(entry.groups_before + number)
        if records.attachment_end(start, number) != end:
            break
        found.attachments.append(start)
    return found


def _walk(records: Records) -> Survey:
    """Go from each record to the next, and search where that fails."""
    found, position, number = Survey(), records.opening.end, 0
    group_start: int | None = None  # None if the group has lost a tile.
    sound_tiles = sound_bytes = 0
    while records.per_group and position < records.source.size:
        if end := records.tile_end(position, number):
            group, tile = divmod(number, records.per_group)
            group_start = group_start if tile else position
            if tile == records.per_group - 1 and group_start is not None:
                found.add_group(group, group_start, end)
            sound_tiles, sound_bytes = sound_tiles + 1, sound_bytes + end - position
            found.groups_seen, position, number = group + 1, end, number + 1
            continue
        group_start = None
        if records.opening.version != PLAIN and (
            end := records.attachment_end(position, len(found.attachments))
        ):
            found.attachments.append(position)
            position = end
            continue
        found.index = found.index or records.index_at(position)
        typical = sound_bytes // sound_tiles if sound_tiles else records.tile_bytes // 8 + 1
        if (sound := Search(records, position, number, typical).next_tile()) is None:
            break
        if sound.number is None:
            found.next_stream = sound.start
            break
        if found.index:  # What follows an index belongs to another recording.
            break
        position, number = sound.start, sound.number
    if found.index is None and found.next_stream is None:
        with suppress(CorruptDataError):
            found.index = read_last_index(records.source, records.opening)
    if found.index and len(found.index.group_sizes) < found.groups_seen:
        found.index = None
    return found
