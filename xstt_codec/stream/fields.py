"""The fields that a stream is made of: variable-length integers, blocks and checksums."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import imagecodecs
import numpy as np

from xstt_codec.errors import CorruptDataError, needs_upgrade
from xstt_codec.support.arrays import Array

T = TypeVar("T")
Bytes = bytes | memoryview
_LONG = 4096  # Bytes.
_LARGEST = 2**63 - 1


def uints(*numbers: int) -> bytes:
    """Seven bits to a byte, lowest first; the top bit says that more follow."""
    packed = bytearray()
    for number in numbers:
        while number > 0x7F:
            packed.append(number & 0x7F | 0x80)
            number >>= 7
        packed.append(number)
    return bytes(packed)


def sints(*numbers: int) -> bytes:
    """0, -1, 1, -2, ... as the unsigned 0, 1, 2, 3, ..."""
    return uints(*(2 * number if number >= 0 else -2 * number - 1 for number in numbers))


def fold(values: Array) -> Array:
    """What `sints` does, for an int64 array."""
    return values << 1 ^ values >> 63


def unfold(values: Array) -> Array:
    return values >> 1 ^ -(values & 1)


def block(content: Bytes) -> bytes:
    return uints(len(content)) + content


def numbers(values: Array, *, repeats: bool = True) -> bytes:
    """A list of numbers below 2^32: their low bytes, then their next bytes, ..., deflated.

    Without `repeats` of whole sequences, as among weights, runs alone are shorter and quicker.
    """
    if not (count := len(values)):
        return uints(0)
    octets, width = values.astype("<u4").tobytes(), 4
    while width > 1 and octets[width - 1 :: 4] == bytes(count):
        width -= 1
    # A small window and hash table make starting zlib cheap, which matters in small tiles.
    strategy = zlib.Z_FILTERED if repeats else zlib.Z_RLE
    deflate = zlib.compressobj(6, wbits=-10, memLevel=5, strategy=strategy)
    packed = deflate.compress(octets[::4])
    for at in range(1, width):
        # A new block has its own code, and low bytes are unlike high ones.
        packed += b"" if repeats else deflate.flush(zlib.Z_BLOCK)
        packed += deflate.compress(octets[at::4])
    return uints(count, width) + block(packed + deflate.flush())


def crc32(*parts: Bytes, after: bytes = b"") -> bytes:
    """The CRC-32 of zlib over the parts in turn. `after` is the checksum of what came before."""
    checksum = int.from_bytes(after, "little")
    for part in parts:
        # libdeflate is seven times as fast, but gives up the GIL for even the shortest part.
        update: Any = zlib.crc32 if len(part) < _LONG else imagecodecs.deflate_crc32
        checksum = update(part, checksum)
    return checksum.to_bytes(4, "little")


def expect(condition: object, complaint: str) -> None:
    """Call the stream damaged unless `condition` holds."""
    if not condition:
        raise _damaged(complaint)


def _damaged(complaint: str) -> CorruptDataError:
    return CorruptDataError(f"the stream is damaged: {complaint}")


class Cursor:
    """Reads fields in turn, and never past the end."""

    def __init__(self, data: Bytes) -> None:
        self._data = memoryview(data)
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, size: int) -> memoryview:
        start = self.position
        if start + size > len(self._data):
            raise _damaged("a field runs past the end")
        self.position = start + size
        return self._data[start : start + size]

    def since(self, position: int) -> memoryview:
        return self._data[position : self.position]

    def uint(self, limit: int = _LARGEST) -> int:
        at = self.position
        if at < len(self._data) and (number := self._data[at]) < 0x80 and number <= limit:
            self.position = at + 1
            return number
        return self.uints(limit)[0]

    def uints(self, *limits: int) -> list[int]:
        """A number for each limit."""
        data, at, found = self._data, self.position, []
        try:
            for limit in limits:
                number, shift = data[at] & 0x7F, 7
                while data[at] > 0x7F:
                    if shift == 63:
                        raise IndexError
                    at += 1
                    number, shift = number | (data[at] & 0x7F) << shift, shift + 7
                if number > limit:
                    raise _damaged("a field is out of range")
                at += 1
                found.append(number)
        except IndexError:
            raise _damaged("a number has no end") from None
        self.position = at
        return found

    def skips(self, byte: int) -> bool:
        """Whether this byte comes next. If so, it is taken."""
        found = self.position < len(self._data) and self._data[self.position] == byte
        self.position += found
        return found

    def sint(self, limit: int = 2**32) -> int:
        number = self.uint(2 * limit)
        return ~(number >> 1) if number & 1 else number >> 1

    def sints(self, count: int, limit: int) -> Array:
        return np.array([self.sint(limit) for _ in range(count)], np.int64)

    def choice(self, known: Sequence[T], what: str) -> T:
        """Read a position in a list that later releases may extend."""
        number = self.uint()
        if number >= len(known):
            raise needs_upgrade(f"{what} {number}")
        return known[number]

    def block(self) -> memoryview:
        return self.take(self.uint())

    def array(self, dtype: str | type | np.dtype[Any], count: int) -> Array:
        """Read `count` little-endian numbers."""
        stored = _little_endian(dtype)
        return np.frombuffer(self.take(count * stored.itemsize), stored)

    def numbers(self, longest: int) -> Array:
        """Read a list of `numbers` as int64."""
        return _from_planes(*self._planes(longest))

    def shorts(self, count: int) -> Array:
        """Read a list of exactly `count` `numbers` that will fit int16 once they are unfolded."""
        planes, found = self._planes(count)
        expect(found == count and not any(planes[2 * count :]), "a list of weights does not fit")
        return _from_planes(planes, count)

    def _planes(self, longest: int) -> tuple[bytes, int]:
        """The low bytes of a list, then its next bytes and so on, and its length."""
        count = self.uint(longest)
        if not count:
            return b"", 0
        width = self.uint(4)
        expect(width, "a list has no width")
        try:
            planes = zlib.decompressobj(-15).decompress(self.block(), count * width + 1)
        except zlib.error as error:
            raise _damaged(str(error)) from error
        expect(len(planes) == count * width, "a list has the wrong length")
        return planes, count

    def rest(self) -> memoryview:
        return self.take(self.remaining)

    def finish(self) -> None:
        if self.position != len(self._data):
            raise _damaged("bytes are left over")


def _from_planes(planes: bytes, count: int) -> Array:
    octets = bytearray(8 * count)
    for at in range(len(planes) // count if count else 0):
        octets[at::8] = planes[at * count : (at + 1) * count]
    return np.frombuffer(octets, "<i8")


@cache
def _little_endian(dtype: str | type | np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(dtype).newbyteorder("<")
