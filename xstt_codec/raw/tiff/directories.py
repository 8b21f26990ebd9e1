"""TIFF's directories of tags, read and written without changing a type or a byte.

tifffile and Pillow both interpret what they read, so neither can copy Exif data faithfully.
"""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.tiff.walker import TiffWalker

with needs_extra("raw"):
    from tifffile import DATATYPE, TIFF

_MAX_BYTES = 2**26  # Of all the values that one reader takes from a file.
_MAX_TAG_BYTES = 2**24  # Larger tags hold whole images.

_UTF8 = 129  # A type of Exif 3.
_BYTE_KINDS = {DATATYPE.BYTE, DATATYPE.ASCII, DATATYPE.UNDEFINED, _UTF8}
_FRACTIONS = {DATATYPE.RATIONAL, DATATYPE.SRATIONAL}
_POINTERS = {DATATYPE.IFD, DATATYPE.IFD8}
_DTYPES = dict.fromkeys(_BYTE_KINDS, "u1") | {
    DATATYPE.SHORT: "u2",
    DATATYPE.LONG: "u4",
    DATATYPE.RATIONAL: "u4",
    DATATYPE.SBYTE: "i1",
    DATATYPE.SSHORT: "i2",
    DATATYPE.SLONG: "i4",
    DATATYPE.SRATIONAL: "i4",
    DATATYPE.FLOAT: "f4",
    DATATYPE.DOUBLE: "f8",
    DATATYPE.IFD: "u4",
    DATATYPE.LONG8: "u8",
    DATATYPE.IFD8: "u8",
}
_TIFF, _PROFILE = 42, 0x4352
_EXIF, _GPS, _INTEROPERABILITY, PROFILES, _STRIPS, _TILES = 34665, 34853, 40965, 50933, 273, 324
# The directories that a directory may point to, by the tag that led to it.
_BRANCHES = {None: {_EXIF, _GPS, PROFILES}, _EXIF: {_INTEROPERABILITY}}
_MAX_PROFILES = 64


def code_of(name: str) -> int:
    return int(TIFF.TAGS[name])


@dataclass(frozen=True, eq=False)
class Tag:
    """A TIFF type and its values. A fraction takes two values."""

    kind: int
    values: NDArray[Any]
    position: int = 0  # Of the values, in the file that they came from.

    @classmethod
    def of_bytes(cls, data: bytes, kind: int = DATATYPE.UNDEFINED) -> "Tag":
        return cls(kind, np.frombuffer(data, np.uint8))

    @property
    def is_text(self) -> bool:
        return self.kind in (DATATYPE.ASCII, _UTF8)


@dataclass(eq=False)
class Directory:
    """Tags by code, and what the tags that are offsets point to.

    `order` is the byte order. It must stay, since many opaque values are written in it.
    """

    tags: dict[int, Tag] = field(default_factory=dict)
    order: str = "<"
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    pixels: list[bytes | memoryview] = field(default_factory=list)  # Strips or tiles, to write.

    def __contains__(self, name: str) -> bool:
        return code_of(name) in self.tags

    def data(self, name: str) -> bytes:
        tag = self.tags.get(code_of(name))
        return b"" if tag is None else tag.values.tobytes()

    def text(self, name: str) -> str:
        return decoded(self.data(name))

    def numbers(self, name: str, count: int | None = None) -> NDArray[np.float64] | None:
        """A tag's values, unless one is no number or there are not `count` of them."""
        tag = self.tags.get(code_of(name))
        if tag is None or tag.is_text:
            return None
        with np.errstate(all="ignore"):
            values = tag.values.astype(float)
            if tag.kind in _FRACTIONS:
                values = values[::2] / values[1::2]
        usable = values.size and count in (None, values.size) and (abs(values) < 2**32).all()
        return values if usable else None

    def number(self, name: str) -> float | None:
        values = self.numbers(name)
        return None if values is None else float(values[0])

    def child(self, name: str) -> "Directory":
        """The directory that a tag points to. An empty one is added if there is none."""
        return self.children.setdefault(code_of(name), [Directory(order=self.order)])[0]

    def drop(self, *names: str) -> None:
        for name in names:
            self.tags.pop(code_of(name), None)

    def keep(self, wanted: Callable[[int], bool]) -> None:
        self.tags = {code: tag for code, tag in self.tags.items() if wanted(code)}

    def walk(self) -> Iterator["Directory"]:
        yield self
        for children in self.children.values():
            for child in children:
                yield from child.walk()


def decoded(text: bytes) -> str:
    text = text.partition(b"\0")[0]
    try:
        return text.decode().strip()
    except UnicodeDecodeError:
        return text.decode("latin-1").strip()


def read_directory(
    source: bytes | BinaryIO, base: int = 0, position: int | None = None
) -> Directory:
    """The first directory of the TIFF structure at `base`, or else the one at `position`.

    It has its Exif, GPS and profiles. What is not sound is left out: a bad label must not cost the
    pixels.
    """
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    return _Copier().directory(TiffWalker(file, base), position, via=None)


class _Copier:
    """Takes the values that a walker finds, up to a limit for all."""

    def __init__(self) -> None:
        self._budget = _MAX_BYTES

    def directory(self, walker: TiffWalker, position: int | None, via: int | None) -> Directory:
        found = Directory(order=walker.order or "<")
        for code, tag in self._tags(walker, walker.first if position is None else position):
            if code not in (_EXIF, _GPS, _INTEROPERABILITY, PROFILES):
                if tag.kind not in _POINTERS:
                    found.tags[code] = tag
            elif code in _BRANCHES.get(via, ()) and tag.values.dtype.kind in "ui":
                targets = [it for it in tag.values[:_MAX_PROFILES].tolist() if it >= 0]
                found.children[code] = (
                    [
                        self.directory(TiffWalker(walker.file, walker.base + it), None, code)
                        for it in targets
                    ]
                    if code == PROFILES
                    else [self.directory(walker, targets[0] if targets else 0, code)]
                )
        return found

    def _tags(self, walker: TiffWalker, position: int) -> Iterator[tuple[int, Tag]]:
        try:
            entries = walker.entries(position)[0] if walker.order and position >= 8 else {}
        except XSTTError:
            return
        for code, (kind, start, size) in entries.items():
            room = min(self._budget, _MAX_TAG_BYTES, walker.size - start)
            if kind not in _DTYPES or not 0 < size <= room:
                continue
            self._budget -= size
            values = np.frombuffer(walker.read(start, size), walker.order + _DTYPES[kind])
            if kind != DATATYPE.LONG8:
                yield code, Tag(kind, values, start)
            elif values.max() < 2**32:  # Only BigTIFF has this type.
                yield code, Tag(DATATYPE.LONG, values.astype(walker.order + "u4"))


def pack(directory: Directory, version: int = _TIFF) -> bytes:
    """A TIFF file whose first directory this is. The pixels come last."""
    # Offsets take the same room whatever they are, so a first pass finds where the tags end.
    end = len(_pack_tags(directory, version, pixels_at=0))
    pixels = [part for each in directory.walk() for part in each.pixels]
    return b"".join([_pack_tags(directory, version, pixels_at=end), *pixels])


def _pack_tags(root: Directory, version: int, pixels_at: int) -> bytearray:
    order = root.order
    file = bytearray(struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", version, 8))

    def append(data: bytes) -> int:
        start = len(file)
        file.extend(data + bytes(len(data) % 2))
        return start

    def write(directory: Directory) -> int:
        nonlocal pixels_at
        tags = dict(directory.tags)
        if sizes := [len(part) for part in directory.pixels]:
            *starts, pixels_at = accumulate(sizes, initial=pixels_at)
            tiled = "TileWidth" in directory
            tags[_TILES if tiled else _STRIPS] = _longs(starts)
            tags[code_of("TileByteCounts" if tiled else "StripByteCounts")] = _longs(sizes)
        branches = {
            code: filled
            for code, children in directory.children.items()
            if (filled := [child for child in children if child.tags])
        }
        count = len(tags.keys() | branches.keys())
        start = append(bytes(2 + 12 * count + 4))
        for code, children in branches.items():
            tags[code] = _longs(
                [
                    append(pack(child, _PROFILE)) if code == PROFILES else write(child)
                    for child in children
                ]
            )
        struct.pack_into(order + "H", file, start, count)
        for index, (code, tag) in enumerate(sorted(tags.items())):
            data = tag.values.astype(order + _DTYPES[tag.kind]).tobytes()
            inline = data if len(data) <= 4 else struct.pack(order + "I", append(data))
            length = tag.values.size // (2 if tag.kind in _FRACTIONS else 1)
            entry = code, tag.kind, length, inline
            struct.pack_into(order + "HHI4s", file, start + 2 + 12 * index, *entry)
        return start

    write(root)
    return file


def _longs(values: list[int]) -> Tag:
    return Tag(DATATYPE.LONG, np.array(values, np.uint32))
