"""The variables in a .mat file of version 5, which MATLAB's -v6 and -v7 write.

SciPy gets one at a time, inflated and checked. It trusts the types and sizes in a file, so that a
damaged one can crash it, and it does not notice a cut in a variable that it passes over.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.formats.mat.classes import HEADER_BYTES, INTEGERS, Contents, variable
from xstt_codec.raw.formats.variables import Variable
from xstt_codec.raw.model.errors import CutShort, NotRestorable

with needs_extra("mat"):
    from scipy.io import loadmat

_TAG_BYTES, _HEAD_BYTES = 8, 2**12
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_TEXT_TYPES = (1, 2, 4, 16, 17, 18)
_CLASSES = {4: "char", 6: "double", 7: "single", **dict(enumerate(INTEGERS, 8))}
_OPAQUE = 17  # The class of objects such as strings and tables. It has no shape.
_LOGICAL, _COMPLEX = 0x200, 0x800


class _Field(NamedTuple):
    """A part of a variable: `size` bytes at `start`. The next part lies at `end`."""

    type: int
    start: int
    size: int
    end: int

    @classmethod
    def at(cls, head: bytes, position: int, order: str) -> "_Field":
        _expect(position + _TAG_BYTES <= len(head), "a variable's header has no end")
        first, size = struct.unpack_from(f"{order}II", head, position)
        if short := first >> 16:  # Up to four bytes lie within the tag.
            _expect(short <= 4, "a variable has an impossible tag")
            return cls(first & 0xFFFF, position + 4, short, position + _TAG_BYTES)
        start = position + _TAG_BYTES
        return cls(first, start, size, start + size + -size % 8)

    def of(self, head: bytes) -> bytes:
        return head[self.start : self.start + self.size]


@dataclass(frozen=True)
class _Element:
    """A variable as it lies in the file: `size` bytes at `offset`."""

    file: BinaryIO
    header: bytes
    offset: int
    size: int
    is_compressed: bool

    def head(self) -> bytes:
        self.file.seek(self.offset)
        data = self.file.read(min(self.size, _HEAD_BYTES))
        return zlib.decompressobj().decompress(data, _HEAD_BYTES) if self.is_compressed else data

    def contents(self, name: str, values: _Field) -> Contents:
        """Inflates no more than the `values` take."""
        self.file.seek(self.offset)
        data, place = self.file.read(self.size), self.offset + values.start
        if self.is_compressed:
            inflater = zlib.decompressobj()
            data = inflater.decompress(data, values.end + 1)
            _expect(inflater.eof, f"{name!r} does not end where it should")
        _expect(values.start + values.size <= len(data) <= values.end, f"{name!r} has a wrong size")
        alone = io.BytesIO(self.header + data)
        del data
        array = loadmat(alone, variable_names=[name], chars_as_strings=False)[name]
        return Contents(
            array, NotRestorable.packed_with("Deflate") if self.is_compressed else place
        )


def variables(file: BinaryIO, header: bytes) -> Iterator[Variable]:
    order = "<" if header.endswith(b"IM") else ">"
    position, file_size = HEADER_BYTES, os.fstat(file.fileno()).st_size
    while position < file_size:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(_TAG_BYTES).ljust(_TAG_BYTES, b"\0"))
        end = position + _TAG_BYTES + size
        if end > file_size:
            raise CutShort(end - file_size)
        _expect(kind in (_MATRIX, _COMPRESSED), f"no variable starts at byte {position:,}")
        start = position + _TAG_BYTES * (kind == _COMPRESSED)
        found = _variable(_Element(file, header, start, end - start, kind == _COMPRESSED), order)
        if found.name:  # The one without a name holds the insides of the objects.
            yield found
        position = end


def _variable(element: _Element, order: str) -> Variable:
    head = element.head()
    whole, flags = _Field.at(head, 0, order), _Field.at(head, _TAG_BYTES, order)
    _expect((whole.type, flags.size) == (_MATRIX, 8), "a variable has an impossible header")
    [bits] = struct.unpack_from(f"{order}I", head, flags.start)
    label = sides = _Field.at(head, flags.end, order)
    shape: tuple[int, ...] = ()
    if bits & 0xFF != _OPAQUE:
        shape = tuple(np.frombuffer(sides.of(head), f"{order}u4").tolist())
        label = _Field.at(head, sides.end, order)
    _expect(label.start + label.size <= len(head), "a variable's name has no end")
    name = label.of(head).decode("latin-1")
    matlab_class = "" if bits & _COMPLEX else _CLASSES.get(bits & 0xFF, "")

    def read() -> Contents:
        values, count = _Field.at(head, label.end, order), math.prod(shape)
        if matlab_class == "char":
            fits = values.type in _TEXT_TYPES and values.size <= 4 * count
        else:
            fits = values.type in _NUMBER_BYTES
            fits = fits and values.size == count * _NUMBER_BYTES[values.type]
        _expect(fits, f"the values of {name!r} do not suit its shape")
        return element.contents(name, values)

    is_logical = matlab_class and bits & _LOGICAL
    return variable(name, shape, "logical" if is_logical else matlab_class, read)


def _expect(is_sound: bool, fault: str) -> None:
    if not is_sound:
        raise XSTTError(f"the .mat file is damaged: {fault}")
