"""A source file's identity: its name, time, size and hash."""

from dataclasses import dataclass
from typing import Self

from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints

_BILLION = 10**9


@dataclass(frozen=True)
class Identity:
    """`name` has no folders when we write it, but a reader must not count on that."""

    name: str
    modified_ns: int
    size: int
    sha256: bytes

    def pack(self) -> bytes:
        seconds, nanoseconds = divmod(self.modified_ns, _BILLION)
        name = block(self.name.encode(errors="surrogateescape"))
        modified = seconds.to_bytes(8, "little", signed=True) + uints(nanoseconds)
        return name + modified + uints(self.size) + self.sha256

    @classmethod
    def unpack(cls, content: Bytes) -> Self:
        cursor = Cursor(content)
        name = str(cursor.block(), "utf-8", "surrogateescape")
        seconds = int.from_bytes(cursor.take(8), "little", signed=True)
        expect(abs(seconds) < 2**55, "the original has an impossible date")
        modified_ns = seconds * _BILLION + cursor.uint(_BILLION - 1)
        # A later release may add fields after these.
        return cls(name, modified_ns, cursor.uint(), bytes(cursor.take(32)))
