"""Reading records by their position, in a stream whose index cannot be relied on."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from xstt_codec.errors import CorruptDataError
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import (
    Attachment,
    Index,
    Opening,
    read_index,
    unseal,
    unseal_attachment,
)
from xstt_codec.stream.fields import Cursor, crc32, expect, uints
from xstt_codec.stream.source import Source

_PIECE = 2**22
_LONGEST_OTHER = 2**31  # An attachment or an index.


class Records:
    """Each `..._end` method gives where a record ends, or None unless that very record is there.

    Tiles are numbered through the whole stream, `per_group` to a group.
    """

    def __init__(self, source: Source, opening: Opening) -> None:
        self.source, self.opening, self.header = source, opening, opening.header
        self.reach: Callable[[int], object] = int  # Hears where each tile that is read starts.
        layout = self.header.layout
        self.per_group = layout.tile_count(layout.frames_per_group)
        self.tile_bytes = layout.tile_height * layout.tile_width * self.header.dtype.itemsize
        self.longest_tile = 2 * self.tile_bytes + 2**16
        self.longest_noted = self.longest_tile + metadata_format.MAX_BYTES

    def tile_context(self, number: int) -> bytes:
        return self.opening.context + uints(*divmod(number, self.per_group))

    def tile_end(self, start: int, number: int) -> int | None:
        self.reach(start)
        return self._checked_end(start, self.tile_context(number), self.longest_noted)

    def attachment_end(self, start: int, number: int) -> int | None:
        return self._checked_end(start, self.opening.context + uints(number), _LONGEST_OTHER)

    def index_at(self, start: int) -> Index | None:
        if end := self._checked_end(start, self.opening.context, _LONGEST_OTHER):
            with suppress(CorruptDataError):
                return read_index(self.source, self.opening, start, end - start)
        return None

    def stated_end(self, start: int) -> int | None:
        """By the length field alone. None if that is past the end of the stream."""
        try:
            head = Cursor(self.source.read(start, min(9, self.source.size - start)))
            end = start + head.uint() + head.position + 4
        except CorruptDataError:
            return None
        return end if end <= self.source.size else None

    def tiles(self, start: int, numbers: range) -> Iterator[memoryview]:
        """The bodies of consecutive tiles, checked again now that they are read for use."""
        for number in numbers:
            self.reach(start)
            record, start = self._read(start)
            yield unseal(record, self.tile_context(number), f"tile {number}")

    def attachment(self, start: int, number: int) -> Attachment:
        return unseal_attachment(self._read(start)[0], number, self.opening.context)

    def _read(self, start: int) -> tuple[Cursor, int]:
        end = self.stated_end(start) or 0
        expect(end, "it changed while it was read")
        return Cursor(self.source.read(start, end - start)), end

    def _checked_end(self, start: int, context: bytes, longest: int) -> int | None:
        """In pieces, because a damaged length can claim most of the file."""
        end = self.stated_end(start)
        if end is None or end - start > longest:
            return None
        checksum = crc32(context)
        for at in range(start, end - 4, _PIECE):
            checksum = crc32(self.source.read(at, min(_PIECE, end - 4 - at)), after=checksum)
        return end if checksum == self.source.read(end - 4, 4) else None
