"""Notes: each frame's own metadata, ahead of the first tile of its group.

A note travels under its frame's checksum, so the two survive or are lost together. It needs no
warning in the header, which is written before anyone knows that a later frame will have one.
"""

from typing import Any, NamedTuple, Self

from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints

# It stands in the place of a tile's kind, so release 0.1.0 says to upgrade.
NOTE_MARK = 127


class Note(NamedTuple):
    """`rounded` takes back the header's `unrounded`. `metadata` is packed, frame by frame."""

    rounded: bool = False
    metadata: tuple[Bytes, ...] = ()

    def pack(self) -> bytes:
        """Nothing, if there is nothing to say."""
        if not self.rounded and not any(self.metadata):
            return b""
        return uints(NOTE_MARK) + block(b"".join((uints(self.rounded), *map(block, self.metadata))))

    @classmethod
    def split(cls, body: Bytes, frames: int) -> tuple[Self, Bytes]:
        """The note in the first record of a group of up to `frames` frames, and what follows it."""
        if not body or body[0] != NOTE_MARK:
            return cls(), body
        record = Cursor(body[1:])
        note = Cursor(record.block())
        rounded = bool(note.uint(1))
        metadata: list[Bytes] = []
        while note.remaining:
            expect(len(metadata) < frames, "a note has more frames than its group")
            metadata.append(note.block())
        return cls(rounded, tuple(metadata)), record.rest()

    def metadata_of(self, frame: int) -> dict[str, Any]:
        """That of a frame, counted within the group."""
        return metadata_format.unpack(self.metadata[frame] if frame < len(self.metadata) else b"")
