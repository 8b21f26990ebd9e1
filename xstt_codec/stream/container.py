"""The stream's outer structure: header, tiles, attachments and index, each under a checksum."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from xstt_codec.errors import CorruptDataError, needs_upgrade
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.fields import Bytes, Cursor, block, crc32, expect, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS, MAX_TILE_SIDE, Layout, Window, frame_size
from xstt_codec.stream.source import Source
from xstt_codec.support.bayer import PATTERNS

SIGNATURE = b"\x89XSTT\r\n\x1a"
_PLAIN, _WITH_ATTACHMENTS = _VERSIONS = 1, 2
_PREFIX_SIZE = len(SIGNATURE) + 1
_DTYPES = ("|u1", "|i1", "<u2", "<i2", ">u2", ">i2", "<u4", "<i4", ">u4", ">i4")
_PATTERNS = (None, *PATTERNS)
_MAX_HEADER = metadata_format.MAX_BYTES + 1024
_MAX_AXES = 64
_SMALLEST_RECORD = 6  # A length, a kind and a checksum.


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


@dataclass(frozen=True)
class Header:
    """What is known before the first frame."""

    dtype: np.dtype[Any]
    fortran_order: bool
    frame_shape: tuple[int, ...]
    layout: Layout
    pattern: str | None
    metadata: dict[str, Any]

    def pack(self) -> bytes:
        layout = self.layout
        return uints(
            _DTYPES.index(self.dtype.str),
            self.fortran_order,
            len(self.frame_shape),
            *self.frame_shape,
            layout.frames_per_group,
            layout.tile_height,
            layout.tile_width,
            _PATTERNS.index(self.pattern),
        ) + block(metadata_format.pack(self.metadata))

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        dtype = np.dtype(cursor.choice(_DTYPES, "sample type"))
        fortran_order = bool(cursor.uint(1))
        frame_shape = tuple(cursor.uint() for _ in range(cursor.uint(2)))
        height, width = frame_size(frame_shape)
        frames = cursor.uint(max(1, MAX_TILE_PIXELS // max(1, height * width)))
        tile_height, tile_width = cursor.uint(MAX_TILE_SIDE), cursor.uint(MAX_TILE_SIDE)
        expect(frames and 0 < tile_height * tile_width <= MAX_TILE_PIXELS, "an impossible tile")
        layout = Layout(height, width, frames, tile_height, tile_width)
        pattern = cursor.choice(_PATTERNS, "pattern")
        metadata = metadata_format.unpack(cursor.block())
        # A later release may add fields here that are safe to pass over.
        return cls(dtype, fortran_order, frame_shape, layout, pattern, metadata)


def _seal(body: bytes, context: bytes) -> bytes:
    """A record: length, body and checksum. The checksum also covers the record's place."""
    length = uints(len(body))
    return b"".join((length, body, crc32(context, length, body)))


def _unseal(cursor: Cursor, context: bytes, what: str) -> memoryview:
    start = cursor.position
    body = cursor.block()
    expect(crc32(context, cursor.since(start)) == cursor.take(4), f"{what} fails its checksum")
    return body


def seal_attachment(attachment: Attachment, number: int, context: bytes) -> bytes:
    return _seal(uints(attachment.kind) + attachment.content, context + uints(number))


def unseal_attachment(cursor: Cursor, number: int, context: bytes) -> Attachment:
    body = Cursor(_unseal(cursor, context + uints(number), f"attachment {number}"))
    return Attachment(body.uint(), body.rest())


def record_size(body: bytes) -> int:
    return len(uints(len(body))) + len(body) + 4


class ContainerWriter:
    """Writes a stream front to back, without seeking.

    Only a stream opened `with_attachments` can take any, and release 0.1.0 cannot read it.
    """

    def __init__(self, file: BinaryIO, header: Header, *, with_attachments: bool = False) -> None:
        self._file = file
        self._group_sizes: list[int] = []
        self._attachments: list[_Listed] | None = [] if with_attachments else None
        self.size = 0
        prefix = SIGNATURE + bytes([_WITH_ATTACHMENTS if with_attachments else _PLAIN])
        record = _seal(header.pack(), prefix)
        self._context = record[-4:]
        self._write(prefix + record)

    def add_group(self, tiles: Iterable[bytes]) -> None:
        start = self.size
        for number, tile in enumerate(tiles):
            self._write(_seal(tile, self._context + uints(len(self._group_sizes), number)))
        self._group_sizes.append(self.size - start)

    def attach(self, attachment: Attachment) -> None:
        """Write an attachment after the groups so far. More groups may follow."""
        assert self._attachments is not None
        record = seal_attachment(attachment, len(self._attachments), self._context)
        self._write(record)
        self._attachments.append(_Listed(attachment.kind, len(self._group_sizes), len(record)))

    def finish(self, stack_shape: tuple[int, ...], *, lossless: bool) -> None:
        width = np.min_scalar_type(max(self._group_sizes, default=0)).itemsize
        index = uints(lossless, len(stack_shape), *stack_shape, width)
        index += np.array(self._group_sizes, f"<u{width}").tobytes()
        if self._attachments is not None:
            index += uints(len(self._attachments), *chain.from_iterable(self._attachments))
        record = _seal(index, self._context)
        self._write(record + len(record).to_bytes(4, "little"))

    @staticmethod
    def index_size(stack_shape: tuple[int, ...], groups: int, largest_group: int) -> int:
        """The most bytes that `finish` can add to a stream without attachments."""
        width = np.min_scalar_type(min(largest_group, 2**63)).itemsize
        body = len(uints(0, len(stack_shape), *stack_shape, width)) + groups * width
        return len(uints(body)) + body + 8

    def _write(self, data: bytes) -> None:
        self.size += len(data)
        rest: Bytes = data
        # An unbuffered file may take only a part. Some file-like objects report no count at all.
        while (written := self._file.write(rest)) is not None and written < len(rest):
            if not written:
                raise OSError("the file takes no more data")
            rest = memoryview(rest)[written:]


class ContainerReader:
    """Reads a stream's header and index at once, and its other records on request."""

    def __init__(self, source: Source) -> None:
        self._source = source
        start = self._read_header()
        self._read_index(start)

    def _read_header(self) -> int:
        opening = Cursor(self._source.read(0, min(self._source.size, _PREFIX_SIZE + 9)))
        if opening.remaining < len(SIGNATURE) or opening.take(len(SIGNATURE)) != SIGNATURE:
            raise CorruptDataError("not an XSTT stream")
        version = opening.take(1)[0]
        try:
            length = opening.uint()
            expect(length <= _MAX_HEADER, "the header is past the limit of 16 MiB of metadata")
            end = opening.position + length + 4
            record = self._source.read(_PREFIX_SIZE, end - _PREFIX_SIZE)
            body = _unseal(Cursor(record), SIGNATURE + bytes([version]), "the header")
        except CorruptDataError as error:
            if version in _VERSIONS:
                raise
            raise CorruptDataError(f"{error}, or else {_too_new(version)}") from None
        if version not in _VERSIONS:
            raise _too_new(version)
        self._version = version
        self.header = Header.read(Cursor(body))
        self._context = bytes(record[-4:])
        return end

    def _read_index(self, start: int) -> None:
        last = self._source.size - 4
        length = int.from_bytes(self._source.read(last, 4), "little")
        expect(start <= last - length, "its index is missing, so it was cut short or added to")
        record = Cursor(self._source.read(last - length, length))
        index = Cursor(_unseal(record, self._context, "the index"))
        record.finish()
        self.lossless = bool(index.uint(1))
        axes = index.uint(_MAX_AXES - 2 if len(self.header.frame_shape) == 2 else 0)
        self.stack_shape = tuple(index.uint() for _ in range(axes))
        self.shape = self.stack_shape + self.header.frame_shape
        expect(math.prod(filter(None, self.shape)) < 2**60, "its shape is past any array's limit")
        self.frame_count = math.prod(self.stack_shape)
        width = index.uint()
        expect(width in (1, 2, 4, 8), "the index has an impossible width")
        layout = self.header.layout
        sizes = index.array(f"u{width}", layout.group_count(self.frame_count))
        tiles = -(-layout.height // layout.tile_height) * -(-layout.width // layout.tile_width)
        expect((sizes >= _SMALLEST_RECORD * tiles).all(), "it is too short for its tiles")
        self._listed = _read_listing(index, len(sizes)) if self._version != _PLAIN else []
        self._places = [entry.groups_before for entry in self._listed]
        sizes = sizes.astype(np.uint64)
        if self._listed:
            sizes = np.insert(sizes, self._places, [entry.size for entry in self._listed])
        self._offsets = np.cumsum(np.insert(sizes, 0, start))
        expect(self._offsets[-1] == last - length, "its length disagrees with its index")

    def _read_part(self, number: int) -> Cursor:
        """A group or an attachment, by its number among both."""
        start, end = self._offsets[number : number + 2].tolist()
        return Cursor(self._source.read(start, end - start))

    def has(self, kind: AttachmentKind) -> bool:
        return any(entry.kind == kind for entry in self._listed)

    def attachments(self, kind: AttachmentKind | None = None) -> Iterator[Attachment]:
        """The checked attachments of one kind or of all, read one at a time."""
        for number, entry in enumerate(self._listed):
            if kind in (None, entry.kind):
                cursor = self._read_part(entry.groups_before + number)
                attachment = unseal_attachment(cursor, number, self._context)
                cursor.finish()
                expect(attachment.kind == entry.kind, "an attachment disagrees with the index")
                yield attachment

    def tiles(self, group: int) -> Iterator[tuple[Window, memoryview]]:
        """The place and the checked bytes of each tile of a group."""
        cursor = self._read_part(group + bisect_right(self._places, group))
        layout = self.header.layout
        windows = layout.windows(len(layout.frames_in(group, self.frame_count)))
        for number, window in enumerate(windows):
            yield window, _unseal(cursor, self._context + uints(group, number), f"tile {number}")
        cursor.finish()


def _read_listing(index: Cursor, groups: int) -> list[_Listed]:
    count = index.uint(index.remaining)
    listed = [_Listed(index.uint(), index.uint(groups), index.uint()) for _ in range(count)]
    places = [entry.groups_before for entry in listed]
    expect(places == sorted(places), "its attachments are out of order")
    return listed


def _too_new(version: int) -> Exception:
    return needs_upgrade(f"format version {version}")
