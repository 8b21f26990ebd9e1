"""The fields that a stream is made of: variable-length integers, blocks and checksums."""

import zlib
from collections.abc import Sequence
from typing import TypeVar, cast

import imagecodecs
import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.errors import CorruptDataError, needs_upgrade
from xstt_codec.support.arrays import Array

T = TypeVar("T")
Bytes = bytes | memoryview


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


def numbers(values: Array) -> bytes:
    """A list of numbers below 2^32: their low bytes, then their next bytes, ..., deflated."""
    if not len(values):
        return uints(0)
    octets = values.astype("<u4").tobytes()
    planes, zeros = b"".join([octets[at::4] for at in range(4)]), bytes(len(values))
    width = 4
    while width > 1 and planes.endswith(zeros):
        planes, width = planes[: -len(values)], width - 1
    # A small window and hash table make starting zlib cheap, which matters in small tiles.
    deflate = zlib.compressobj(6, wbits=-10, memLevel=5, strategy=zlib.Z_FILTERED)
    return uints(len(values), width) + block(deflate.compress(planes) + deflate.flush())


def crc32(*parts: Bytes, after: bytes = b"") -> bytes:
    """The CRC-32 of zlib over the parts in turn. libdeflate computes it seven times faster.

    `after` is the checksum of what came before them.
    """
    checksum = int.from_bytes(after, "little") if after else 0
    for part in filter(len, parts):
        checksum = imagecodecs.deflate_crc32(cast("bytes", part), checksum)
    return checksum.to_bytes(4, "little")


def expect(condition: object, complaint: str) -> None:
    """Call the stream damaged unless `condition` holds."""
    if not condition:
        raise CorruptDataError(f"the stream is damaged: {complaint}")


class Cursor:
    """Reads fields in turn, and never past the end."""

    def __init__(self, data: Bytes) -> None:
        self._data = memoryview(data)
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, size: int) -> memoryview:
        expect(size <= self.remaining, "a field runs past the end")
        self.position += size
        return self._data[self.position - size : self.position]

    def since(self, position: int) -> memoryview:
        return self._data[position : self.position]

    def uint(self, limit: int = 2**63 - 1) -> int:
        number = shift = 0
        for byte in self._data[self.position : self.position + 9]:
            number |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                if number > limit:
                    raise CorruptDataError("the stream is damaged: a field is out of range")
                self.position += shift // 7
                return number
        raise CorruptDataError("the stream is damaged: a number has no end")

    def uints(self, *limits: int) -> list[int]:
        """A number for each limit."""
        return [self.uint(limit) for limit in limits]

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

    def array(self, dtype: DTypeLike, count: int) -> Array:
        """Read `count` little-endian numbers."""
        dtype = np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(self.take(count * dtype.itemsize), dtype)

    def numbers(self, longest: int) -> Array:
        """Read a list of `numbers` as int64."""
        count = self.uint(longest)
        if not count:
            return np.zeros(0, "<i8")
        width = self.uint(4)
        expect(width, "a list has no width")
        try:
            planes = zlib.decompressobj(wbits=-15).decompress(self.block(), count * width + 1)
        except zlib.error as error:
            raise CorruptDataError(f"the stream is damaged: {error}") from error
        expect(len(planes) == count * width, "a list has the wrong length")
        octets = bytearray(8 * count)
        for at in range(width):
            octets[at::8] = planes[at * count : (at + 1) * count]
        return np.frombuffer(octets, "<i8")

    def shorts(self, count: int) -> Array:
        """Read a list of exactly `count` `numbers` that will fit int16 once they are unfolded."""
        folded = self.numbers(count)
        expect(len(folded) == count and folded.max() < 2**16, "a list of weights does not fit")
        return folded

    def rest(self) -> memoryview:
        return self.take(self.remaining)

    def finish(self) -> None:
        expect(not self.remaining, "bytes are left over")
