"""The stream's outer structure: header, tiles, attachments and index, each under a checksum."""

import copy
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from itertools import chain
from typing import BinaryIO, NamedTuple, Self

import numpy as np

from xstt_codec.errors import CorruptDataError, needs_upgrade
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.fields import Bytes, Cursor, crc32, expect, uints
from xstt_codec.stream.header import Header
from xstt_codec.stream.layout import MAX_TILE_PIXELS, MAX_TILE_SIDE, Window
from xstt_codec.stream.losses import Loss, pack_loss, read_loss
from xstt_codec.stream.notes import NOTE_MARK, Note
from xstt_codec.stream.source import Source
from xstt_codec.support.arrays import Array

SIGNATURE = b"\x89XSTT\r\n\x1a"
PLAIN, EXTENDED, _LONG_TILES = _VERSIONS = 1, 2, 3
PREFIX_SIZE = len(SIGNATURE) + 1
MAX_HEADER = metadata_format.MAX_BYTES + 1024
_MAX_AXES = 64
# The chunks of an array have one header, which is worked out once if it has at most these bytes.
_SHORT_HEADER = 2**12
SECTOR = 2**12
START_IS_LOST = ", or one that has lost its start: `xstt recover` may save its frames"
SMALLEST_RECORD = 6  # A length, a kind and a checksum.


class AttachmentKind(IntEnum):
    """A reader tests the checksum of a kind that it does not know, and passes over it."""

    RECIPE = 0
    ORIGINAL = 1


class Attachment(NamedTuple):
    """What a stream carries beside its pixels."""

    kind: int
    content: Bytes


class _Listed(NamedTuple):
    """An attachment's entry in the index."""

    kind: int
    groups_before: int
    size: int


def _seal(body: Bytes, context: bytes) -> bytes:
    """A record: length, body and checksum. The checksum also covers the record's place."""
    length = uints(len(body))
    return b"".join((length, body, crc32(context, length, body)))


def unseal(cursor: Cursor, context: bytes, what: str) -> memoryview:
    start = cursor.position
    body = cursor.block()
    expect(crc32(context, cursor.since(start)) == cursor.take(4), f"{what} fails its checksum")
    return body


def seal_attachment(attachment: Attachment, number: int, context: bytes) -> bytes:
    return _seal(uints(attachment.kind) + attachment.content, context + uints(number))


def unseal_attachment(cursor: Cursor, number: int, context: bytes) -> Attachment:
    body = Cursor(unseal(cursor, context + uints(number), f"attachment {number}"))
    return Attachment(body.uint(), body.rest())


def record_size(body: bytes) -> int:
    return len(uints(len(body))) + len(body) + 4


def pack_opening(header: Header, version: int, spare: bool = False) -> bytes:
    """With a `spare`, the header's record ends in a plain opening, in a sector of its own."""
    prefix, fields = SIGNATURE + bytes([version]), header.pack()
    plain = prefix + _seal(fields, prefix)
    if not spare or 2 * (len(plain) + SECTOR) > MAX_HEADER:
        return plain
    # The record's length takes two to four bytes. A zero says that the header is not `unrounded`.
    sectors = (PREFIX_SIZE + 4 + len(fields)) // SECTOR + 1
    return prefix + _seal(fields.ljust(sectors * SECTOR - PREFIX_SIZE - 2, b"\0") + plain, prefix)


_short_opening = lru_cache(maxsize=32)(pack_opening)


def _width(number: int) -> int:
    """The bytes of the narrowest unsigned type that holds a number."""
    return 1 if number < 2**8 else 2 if number < 2**16 else 4 if number < 2**32 else 8


class ContainerWriter:
    """Writes a stream front to back, without seeking.

    Only a stream opened `with_attachments` can take any, and release 0.1.0 cannot read it.
    """

    _identity: Attachment | None = None

    def __init__(
        self, file: BinaryIO, header: Header, *, with_attachments: bool = False, spare: bool = False
    ) -> None:
        self._file = file
        self._group_sizes: list[int] = []
        version = EXTENDED if with_attachments or header.channels else PLAIN
        if max(header.layout.tile_height, header.layout.tile_width) > MAX_TILE_SIDE:
            version = _LONG_TILES
        self._attachments: list[_Listed] | None = None if version == PLAIN else []
        self.size = 0
        is_short = len(header.packed_metadata) <= _SHORT_HEADER
        opening = (_short_opening if is_short else pack_opening)(header, version, spare)
        self._context = opening[-4:]
        self._write(opening)
        self._header_size = self.size

    @classmethod
    def resume(cls, file: BinaryIO, stream: "ContainerReader") -> Self:
        """Go on where the index of `stream` begins. The file is as it was until `rewind`."""
        self = cls.__new__(cls)
        self._file, self._context = file, stream.opening.context
        self._group_sizes = stream.index.group_sizes.tolist()
        self._attachments = None if stream.opening.version == PLAIN else [*stream.index.listed]
        self._header_size, self.size = stream.opening.end, stream.index.start
        return self

    @property
    def group_count(self) -> int:
        return len(self._group_sizes)

    def rewind(self) -> None:
        """Cut off what follows the last whole group or attachment, in a file that can seek."""
        attached = sum(entry.size for entry in self._attachments or ())
        self.size = self._header_size + sum(self._group_sizes) + attached
        self._file.truncate(self.size)
        self._file.seek(self.size)

    def add_group(self, tiles: Iterable[Bytes], note: bytes = b"") -> None:
        start = self.size
        for number, tile in enumerate(tiles):
            body = note + tile if note and not number else tile
            self._write(_seal(body, self._context + uints(len(self._group_sizes), number)))
        self._group_sizes.append(self.size - start)

    def attach(self, attachment: Attachment) -> None:
        """Write an attachment after the groups so far. More groups may follow.

        An original's identity waits for `finish`. Recovery takes it as proof that all frames
        which the recipe uses lie before it.
        """
        if attachment.kind == AttachmentKind.ORIGINAL:
            self._identity = attachment
        else:
            self.attach_here(attachment)

    def attach_here(self, attachment: Attachment) -> None:
        assert self._attachments is not None
        record = seal_attachment(attachment, len(self._attachments), self._context)
        self._write(record)
        self._attachments.append(_Listed(attachment.kind, len(self._group_sizes), len(record)))

    def finish(
        self, stack_shape: tuple[int, ...], *, lossless: bool, loss: Loss | None = None
    ) -> None:
        if self._identity:
            self.attach_here(self._identity)
        width = _width(max(self._group_sizes, default=0))
        index = uints(lossless, len(stack_shape), *stack_shape, width)
        index += b"".join([size.to_bytes(width, "little") for size in self._group_sizes])
        if self._attachments is not None:
            index += uints(len(self._attachments), *chain.from_iterable(self._attachments))
        record = _seal(index + pack_loss(None if lossless else loss), self._context)
        self._write(record + len(record).to_bytes(4, "little"))

    @staticmethod
    def index_size(
        stack_shape: tuple[int, ...], groups: int, largest_group: int, loss: Loss
    ) -> int:
        """The most bytes that `finish` can add to a stream without attachments."""
        width = _width(largest_group)
        body = (
            len(uints(0, len(stack_shape), *stack_shape, width))
            + groups * width
            + len(pack_loss(loss))
        )
        return len(uints(body)) + body + 8

    def _write(self, data: bytes) -> None:
        self.size += len(data)
        rest: Bytes = data
        # An unbuffered file may take only a part. Some file-like objects report no count at all.
        while (written := self._file.write(rest)) is not None and written < len(rest):
            if not written:
                raise OSError("the file takes no more data")
            rest = memoryview(rest)[written:]


class Opening(NamedTuple):
    """A stream up to `end`, where its first group or attachment starts."""

    version: int
    header: Header
    context: bytes
    end: int

    @property
    def has_spare(self) -> bool:
        return self.end > max(SECTOR, len(pack_opening(self.header, self.version)))


def read_opening(source: Source) -> Opening:
    start = source.read(0, min(source.size, PREFIX_SIZE + 9))
    if start[: len(SIGNATURE)] != SIGNATURE:
        is_blank = source.size > SECTOR and not any(start)
        raise CorruptDataError("not an XSTT stream" + START_IS_LOST * is_blank)
    cursor = Cursor(start)
    version = cursor.take(PREFIX_SIZE)[-1]
    try:
        length = cursor.uint()
        expect(length <= MAX_HEADER, "the header is past the limit of 16 MiB of metadata")
        record = source.read(PREFIX_SIZE, cursor.position + length + 4 - PREFIX_SIZE)
        is_short = length <= _SHORT_HEADER
        return (_unpack_opening if is_short else _unpack_opening.__wrapped__)(
            bytes(record), version
        )
    except CorruptDataError as error:
        if version in _VERSIONS:
            raise
        raise CorruptDataError(f"{error}, or else {_too_new(version)}") from None


@lru_cache(maxsize=32)
def _unpack_opening(record: bytes, version: int) -> Opening:
    body = unseal(Cursor(record), SIGNATURE + bytes([version]), "the header")
    if version not in _VERSIONS:
        raise _too_new(version)
    longest_side = MAX_TILE_PIXELS if version == _LONG_TILES else MAX_TILE_SIDE
    header = Header.read(Cursor(body), 2 if version == PLAIN else 3, longest_side)
    return Opening(version, header, record[-4:], PREFIX_SIZE + len(record))


class Index(NamedTuple):
    """The record that closes a stream, and begins at `start`."""

    start: int
    lossless: bool
    stack_shape: tuple[int, ...]
    group_sizes: Array
    listed: list[_Listed]
    loss: Loss | None


def read_index(source: Source, opening: Opening, start: int, length: int) -> Index:
    record = Cursor(source.read(start, length))
    index = Cursor(unseal(record, opening.context, "the index"))
    record.finish()
    frame_shape, layout = opening.header.frame_shape, opening.header.layout
    lossless = bool(index.uint(1))
    axes = index.uint(_MAX_AXES - len(frame_shape) if len(frame_shape) > 1 else 0)
    stack_shape = tuple([index.uint() for _ in range(axes)])
    pixels = math.prod(filter(None, stack_shape + frame_shape))
    expect(pixels < 2**60, "its shape is past any array's limit")
    width = index.uint()
    expect(width in (1, 2, 4, 8), "the index has an impossible width")
    sizes = index.array(f"u{width}", layout.group_count(math.prod(stack_shape)))
    smallest = SMALLEST_RECORD * layout.tile_count(1)
    expect(
        not len(sizes) or int(sizes[sizes.argmin()]) >= smallest, "it is too short for its tiles"
    )
    listed = [] if opening.version == PLAIN else _read_listing(index, len(sizes))
    return Index(
        start, lossless, stack_shape, sizes, listed, None if lossless else read_loss(index)
    )


def read_last_index(source: Source, opening: Opening) -> Index:
    """The index that the last four bytes point to."""
    last = source.size - 4
    length = int.from_bytes(source.read(last, 4), "little")
    expect(
        opening.end <= last - length and _is_framed(source, last - length, length),
        "its index is missing, so it was never closed, or was cut short or added to",
    )
    return read_index(source, opening, last - length, length)


def _is_framed(source: Source, start: int, length: int) -> bool:
    """The end of a cut stream is any number, and must not make us read gigabytes."""
    if length < 2**16:
        return True
    record = Cursor(source.read(start, 9))
    return record.uint() + record.position + 4 == length


class ContainerReader:
    """Reads a stream's header and index at once, and its other records on request."""

    def __init__(self, source: Source, opening: Opening | None = None) -> None:
        self._source = source
        self.opening = opening = opening or read_opening(source)
        self.header, self._context = opening.header, opening.context
        try:
            self.index = index = read_last_index(source, opening)
            self._listed = index.listed
            self._places = [entry.groups_before for entry in index.listed]
            sizes = index.group_sizes
            if index.listed:
                attached = [entry.size for entry in index.listed]
                sizes = np.insert(sizes.astype(np.uint64), self._places, attached)
            self._ends = np.add.accumulate(sizes, dtype=np.uint64)  # From the end of the opening.
            expect(self._start_of(len(sizes)) == index.start, "its length disagrees with its index")
        except CorruptDataError as error:
            raise CorruptDataError(f"{error}. `xstt recover` saves its sound frames") from error
        self.lossless, self.stack_shape = index.lossless, index.stack_shape
        self.shape = self.stack_shape + self.header.frame_shape
        self.frame_count = math.prod(self.stack_shape)

    def span(self, part: int) -> tuple[int, int]:
        """Where a group or an attachment starts and ends, by its number among both."""
        return self._start_of(part), self._start_of(part + 1)

    def group_span(self, group: int) -> tuple[int, int]:
        return self.span(group + bisect_right(self._places, group))

    def _start_of(self, part: int) -> int:
        before: int = self._ends.item(part - 1) if part else 0
        return self.opening.end + before

    def _read(self, start: int, end: int) -> Cursor:
        return Cursor(self._source.read(start, end - start))

    def has(self, kind: AttachmentKind) -> bool:
        return any(entry.kind == kind for entry in self._listed)

    def attachments(self, kind: AttachmentKind | None = None) -> Iterator[Attachment]:
        """The checked attachments of one kind or of all, read one at a time."""
        for number, entry in enumerate(self._listed):
            if kind in (None, entry.kind):
                cursor = self._read(*self.span(entry.groups_before + number))
                attachment = unseal_attachment(cursor, number, self._context)
                cursor.finish()
                expect(attachment.kind == entry.kind, "an attachment disagrees with the index")
                yield attachment

    def check_attachments(self) -> None:
        for _ in self.attachments():
            pass

    def excerpt(self, first: int, last: int) -> Self:
        """A reader of the groups from `first` to `last`, which holds their bytes."""
        twin = copy.copy(self)
        twin._source = self._source.excerpt(self.group_span(first)[0], self.group_span(last)[1])
        return twin

    def tiles(self, group: int) -> Iterator[tuple[Window, Bytes]]:
        """The place and the checked bytes of each tile of a group."""
        cursor = self._read(*self.group_span(group))
        layout = self.header.layout
        windows = layout.windows(len(layout.frames_in(group, self.frame_count)))
        for number, window in enumerate(windows):
            body: Bytes = unseal(cursor, self._context + uints(group, number), f"tile {number}")
            if not number and body and body[0] == NOTE_MARK:
                _, body = Note.split(body, layout.frames_per_group)
            yield window, body
        cursor.finish()

    def note(self, group: int) -> Note:
        """Reads the group's first tile alone."""
        start, end = self.group_span(group)
        head = self._read(start, min(end, start + 9))
        cursor = self._read(start, min(end, start + head.uint() + head.position + 4))
        body = unseal(cursor, self._context + uints(group, 0), "tile 0")
        return Note.split(body, self.header.layout.frames_per_group)[0]


def _read_listing(index: Cursor, groups: int) -> list[_Listed]:
    count = index.uint(index.remaining)
    listed = [_Listed(index.uint(), index.uint(groups), index.uint()) for _ in range(count)]
    places = [entry.groups_before for entry in listed]
    expect(places == sorted(places), "its attachments are out of order")
    return listed


def _too_new(version: int) -> Exception:
    return needs_upgrade(f"format version {version}")
