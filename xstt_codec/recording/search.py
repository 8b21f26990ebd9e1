"""Search for the next sound tile after damage, and for its number.

No mark shows where a record starts, and its number is not stored but only covered by its
checksum. So every position that reads like a tile is tried, and the checksum is solved for the
number. Some number in reach fits random bytes now and then, so the next record must agree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.packed.orders import ORDERS
from xstt_codec.recording.records import Records
from xstt_codec.stream.checksums import context_checksum
from xstt_codec.stream.container import SIGNATURE
from xstt_codec.stream.fields import Bytes, Cursor, crc32
from xstt_codec.stream.notes import NOTE_MARK, Note
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.info import describe
from xstt_codec.tiles.kinds import Kind

_STEP = 2**17
_MARGIN = 16  # The fields that `_likely_starts` reads, or a signature.
# How many tiles may be missing: without any sign of them, at most, and before a lone record.
_LEAST_REACH, _MOST_REACH, _LONE_REACH = 2**10, 2**19, 2**6
_LONGEST_CONSTANT = 6
# Random bytes easily read like a tile this short.
_TELLING_LENGTH = 32


class Found(NamedTuple):
    """A sound tile, or with no `number` the signature of another stream."""

    start: int
    number: int | None


class Search:
    """From `start`, where tile `expected` should have been. Tiles so far took `typical` bytes."""

    def __init__(self, records: Records, start: int, expected: int, typical: int) -> None:
        self._records, self._start = records, start
        self._expected, self._typical = expected, typical
        self._numbers: dict[bytes, int | None] = {}  # By the checksum of their context.
        self._reach = 0

    def next_tile(self) -> Found | None:
        source = self._records.source
        for offset in range(self._start, source.size, _STEP):
            block = bytes(source.read(offset, min(_STEP + _MARGIN, source.size - offset)))
            signature = block.find(SIGNATURE)
            for start, record in self._likely_records(offset, block):
                if 0 <= signature <= start - offset:
                    break
                if (number := self._number_of(start, record)) is not None:
                    return Found(start, number)
            if signature >= 0:
                return Found(offset + signature, None)
        return None

    def _likely_records(self, offset: int, block: bytes) -> Iterator[tuple[int, Bytes]]:
        records, left = self._records, self._records.source.size - offset
        starts, bodies, ends = _likely_starts(block, records, left).tolist()
        if not starts:
            return
        window = records.source.read(offset, min(_STEP + _MARGIN + records.longest_tile, left))
        for start, body, end in zip(starts, bodies, ends, strict=True):
            try:
                if block[body] != NOTE_MARK:
                    record = window[start:end]
                elif _opens_note(Cursor(window[body + 1 :]), end - body, records):
                    record = records.source.read(offset + start, end - start)  # It may be longer.
                else:
                    continue
                _, tile = Note.split(
                    record[body - start : -4], records.header.layout.frames_per_group
                )
                describe(tile[1:] if records.header.channels else tile)
            except XSTTError:
                continue
            yield offset + start, record

    def _number_of(self, start: int, record: Bytes) -> int | None:
        records, end = self._records, start + len(record)
        self._extend(_LEAST_REACH + 8 * (start - self._start) // self._typical)
        number = self._numbers.get(context_checksum(record))
        if number is None or not records.tile_end(start, number):
            return None
        if records.tile_end(end, number + 1):
            return number
        placed = end == records.source.size or start == records.stated_end(self._start)
        telling = placed or len(record) > _TELLING_LENGTH
        return number if telling and number - self._expected <= _LONE_REACH else None

    def _extend(self, reach: int) -> None:
        for ahead in range(self._reach, min(reach, _MOST_REACH)):
            number = self._expected + ahead
            checksum = crc32(self._records.tile_context(number))
            self._numbers[checksum] = None if checksum in self._numbers else number
            self._reach = ahead + 1


def _opens_note(fields: Cursor, length: int, records: Records) -> bool:
    """A look at the first bytes, which spares reading megabytes for most false starts."""
    tile_length, rounded, metadata_length = length - fields.uint(), fields.uint(), fields.uint()
    is_object = not metadata_length or fields.skips(ord("{"))
    return 0 < tile_length <= records.longest_tile and rounded <= 1 and is_object


def _likely_starts(block: bytes, records: Records, left: int) -> Array:
    """Start, body and end of each record whose length suits its kind and the `left` bytes."""
    data = np.frombuffer(block + bytes(_MARGIN), np.uint8)
    starts = np.flatnonzero(data[:_STEP])
    bodies, lengths, more = starts.copy(), np.zeros_like(starts), np.ones(len(starts), bool)
    for shift in range(0, 28, 7):
        byte = data[bodies].astype(np.int64)
        lengths |= more * (byte & 0x7F) << shift
        bodies += more
        more &= byte > 0x7F
    lead = int(bool(records.header.channels))
    kinds, fields = data[bodies + lead], lengths - lead - 1
    tiles = (kinds < len(Kind)) & (fields > 0) & (lengths <= records.longest_tile)
    tiles &= (kinds != Kind.CONSTANT) | (fields <= _LONGEST_CONSTANT)
    tiles &= (kinds != Kind.STORED) | _is_stored_size(fields, records)
    if lead:
        tiles &= data[bodies] < len(ORDERS)
    notes = (data[bodies] == NOTE_MARK) & (lengths <= records.longest_noted)
    ends = bodies + lengths + 4
    return np.stack([starts, bodies, ends])[:, (tiles | notes) & ~more & (ends <= left)]


def _is_stored_size(sizes: Array, records: Records) -> Array:
    layout, itemsize = records.header.layout, records.header.dtype.itemsize
    if layout.frames_per_group > 1:
        whole_frames: Array = sizes % (layout.height * layout.width * itemsize) == 0
        return whole_frames
    heights = layout.tile_height, layout.height % layout.tile_height
    widths = layout.tile_width, layout.width % layout.tile_width
    return np.isin(sizes, np.outer(heights, widths) * itemsize)
