"""The TIFF walker: where a file's directories and data lie, and whether all of them are there.

tifffile and LibRaw both pass over whatever lies beyond the end of a file. We must know of it:
a lost curve or strip changes pixels, and a lost directory drops a frame.
"""

import itertools
import os
import struct
from collections import deque
from collections.abc import Iterator
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import CutShort


class Code(IntEnum):
    """The tags that bear on where samples lie and what they mean."""

    ImageWidth = 256
    ImageLength = 257
    BitsPerSample = 258
    Compression = 259
    FillOrder = 266
    StripOffsets = 273
    SamplesPerPixel = 277
    RowsPerStrip = 278
    StripByteCounts = 279
    PanasonicRawOffset = 280
    Predictor = 317
    TileWidth = 322
    TileLength = 323
    TileOffsets = 324
    TileByteCounts = 325
    SubIFDs = 330
    JPEGInterchangeFormat = 513
    JPEGInterchangeFormatLength = 514
    DNGVersion = 50706
    CFALayout = 50711
    LinearizationTable = 50712
    CanonSlices = 50752
    SubTileBlockSize = 50974
    RowInterleaveFactor = 50975
    ColumnInterleaveFactor = 52547


_ORDERS = {b"II": "<", b"MM": ">"}
_TIFF, _BIG_TIFF, _PANASONIC = 42, 43, 0x55
_VERSIONS = (_TIFF, _BIG_TIFF, _PANASONIC, 0x4F52, 0x5352)  # The last two are Olympus's.
_UNSIGNED_SIZES = {1: 1, 3: 2, 4: 4, 7: 1, 8: 2, 9: 4, 13: 4, 16: 8, 18: 8}  # By TIFF type.
_TYPE_SIZES = _UNSIGNED_SIZES | {2: 1, 5: 8, 6: 1, 10: 8, 11: 4, 12: 8, 17: 8, 129: 1}
_MAX_DIRECTORIES = 2**16
_MAX_ENTRIES = 4096
_ALIGNMENT = 16
_NEEDED = frozenset(Code)
_DATA_TAGS = (
    (Code.StripOffsets, Code.StripByteCounts),
    (Code.TileOffsets, Code.TileByteCounts),
    (Code.JPEGInterchangeFormat, Code.JPEGInterchangeFormatLength),
)


class _Entry(NamedTuple):
    type: int
    position: int
    size: int


class Ifd:
    """An image file directory: the tags of one image. Their values are read on request."""

    def __init__(self, tiff: "TiffWalker", entries: dict[int, _Entry], following: int) -> None:
        self.tiff, self.entries, self.following = tiff, entries, following

    def __contains__(self, tag: Code) -> bool:
        return tag in self.entries and self.entries[tag].size > 0

    def numbers(self, tag: Code) -> list[int]:
        """The values of a tag of whole numbers. A tag that is missing has none."""
        if tag not in self:
            return []
        kind, position, size = self.entries[tag]
        if kind not in _UNSIGNED_SIZES:
            raise XSTTError(f"the file is damaged: its {tag.name} is no whole number")
        dtype = f"{self.tiff.order}u{_UNSIGNED_SIZES[kind]}"
        values: list[int] = np.frombuffer(self.tiff.read(position, size), dtype).tolist()
        return values

    def number(self, tag: Code, default: int = 0) -> int:
        return next(iter(self.numbers(tag)), default)


class TiffWalker:
    """A file from `base` on, which has no directories unless it starts as a TIFF does."""

    def __init__(self, file: BinaryIO, base: int = 0) -> None:
        file.seek(0, os.SEEK_END)
        self.file, self.base, self.size = file, base, max(file.tell() - base, 0)
        start = self.read(0, min(self.size, 16)).ljust(16, b"\0") if self.size else bytes(16)
        self.order = _ORDERS.get(start[:2], "")
        self._version = struct.unpack(f"{self.order}2xH12x", start)[0] if self.order else 0
        self.is_big = self._version == _BIG_TIFF
        self._count = struct.Struct(self.order + ("Q" if self.is_big else "H"))
        self._offset = struct.Struct(self.order + ("Q" if self.is_big else "I"))
        self._entry = struct.Struct(self.order + ("HHQQ" if self.is_big else "HHII"))
        # A CR2's first page is a large colour preview, which would pass for a developed picture.
        self.is_cr2 = self._version == _TIFF and start[8:11] == b"CR\2"
        self.first = self._offset.unpack_from(start, self._offset.size)[0] if self.order else 0

    @property
    def is_dng(self) -> bool:
        return Code.DNGVersion in next(self.directories(), ())

    def read(self, position: int, size: int) -> bytes:
        self._need(position + size)
        self.file.seek(self.base + position)
        return self.file.read(size)

    def entries(self, position: int) -> tuple[dict[int, _Entry], int]:
        """The tags of the directory at a position, and where their table ends."""
        end = self._table_end(position)
        position += self._count.size
        table, entries = self.read(position, end - position), dict[int, _Entry]()
        for code, kind, length, offset in self._entry.iter_unpack(table):
            position += self._entry.size
            size = length * _TYPE_SIZES.get(kind, 0)
            start = offset if size > self._offset.size else position - self._offset.size
            entries.setdefault(code, _Entry(kind, start, size))
        return entries, position

    def directory(self, position: int) -> Ifd:
        entries, end = self.entries(position)
        return Ifd(self, entries, *self._offset.unpack(self.read(end, self._offset.size)))

    def directories(self, *, strict: bool = False) -> Iterator[Ifd]:
        """The chain of directories, and those below them.

        Makers' own formats point to other things too, and do not always end the chain. So unless
        `strict`, a bad pointer is passed over, and only a chain may lead past the end of the file.
        """
        waiting, seen = deque([(self.first if self._version in _VERSIONS else 0, False)]), {0}
        while waiting and len(seen) <= _MAX_DIRECTORIES:
            position, chained = waiting.popleft()
            if position in seen:
                continue
            seen.add(position)
            try:
                directory = self.directory(position)
                yield directory
                waiting += [(below, False) for below in directory.numbers(Code.SubIFDs)]
                waiting.append((directory.following, True))
            except XSTTError as error:
                if strict or (isinstance(error, CutShort) and not chained):
                    raise

    def check_complete(self) -> None:
        """Raise `CutShort` if any image's data, or in a DNG any tag, runs past the end."""
        strict = self.is_dng
        for directory in self.directories(strict=strict):
            if strict:
                self._check_values(directory)
            for offsets, sizes in _DATA_TAGS:
                if self._tells_of_data(directory, offsets, sizes):
                    spans = zip(directory.numbers(offsets), directory.numbers(sizes), strict=False)
                    self._need(max(offset + size if size else 0 for offset, size in spans))

    def check_chain(self) -> None:
        """Refuse a chain of pages that breaks off or runs in a circle. It parses no tags."""
        position, landmark = self.first, self.first
        for passed in itertools.count():
            try:
                pointer = self.read(self._table_end(position), self._offset.size)
            except XSTTError as error:
                raise XSTTError(
                    f"the TIFF file is cut short or damaged after page {passed}"
                ) from error
            (position,) = self._offset.unpack(pointer)
            if not position:
                return
            if position == landmark:
                raise XSTTError("the file is damaged: its pages run in a circle")
            if passed.bit_count() == 1:  # Brent's method, which needs no list of the pages seen.
                landmark = position

    def _table_end(self, position: int) -> int:
        (count,) = self._count.unpack(self.read(position, self._count.size))
        if count > _MAX_ENTRIES:
            raise XSTTError(f"the file is damaged: a directory claims {count} tags")
        return position + self._count.size + int(count) * self._entry.size

    def _check_values(self, directory: Ifd) -> None:
        """A value that starts far past the end is a writer's slip. It matters if we need it."""
        for code, (_, position, size) in directory.entries.items():
            if position <= self.size + _ALIGNMENT or code in _NEEDED:
                self._need(position + size)

    def _tells_of_data(self, directory: Ifd, *tags: Code) -> bool:
        # Where Panasonic uses its own tag, the strip tags hold no true place and size.
        if self._version == _PANASONIC and Code.PanasonicRawOffset in directory:
            return False
        return all(
            tag in directory and directory.entries[tag].type in _UNSIGNED_SIZES for tag in tags
        )

    def _need(self, end: int) -> None:
        if end > self.size:
            raise CutShort(end - self.size)
