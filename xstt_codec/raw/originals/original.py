"""An original: rebuilding a source file by following its recipe."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.identity import Identity
from xstt_codec.raw.originals.placement import Frames, sheet_of, slices_of
from xstt_codec.raw.originals.samples import Rule
from xstt_codec.raw.originals.steps import Copy, Pack, TakeSheet, read_part
from xstt_codec.stream.container import Attachment, AttachmentKind
from xstt_codec.stream.fields import Bytes, expect
from xstt_codec.support.arrays import Array


class NoOriginal(XSTTError):
    def __init__(self, command: str) -> None:
        super().__init__(
            f"only pixels and tags were stored, not the original: `xstt {command}` exports those"
        )


@dataclass(frozen=True)
class Original:
    """A stored source file, in a stream or an archive.

    Attributes
    ----------
    attachments
        Reads the attachments of a kind.
    frames
        Decodes some of the `frame_count` frames.
    depth
        The first side of a set of packed planes, or else 1.
    """

    attachments: Callable[[AttachmentKind], Iterable[Attachment]]
    frames: Frames
    frame_count: int
    depth: int = 1

    @classmethod
    def of_stream(cls, decoder: StreamDecoder) -> Self:
        if not decoder.has_original:
            raise NoOriginal("decompress")
        return cls(decoder.container.attachments, decoder.frames, decoder.count, decoder.depth)

    def identity(self) -> Identity:
        found = list(self.attachments(AttachmentKind.ORIGINAL))
        expect(len(found) == 1, "it does not describe exactly one original")
        return Identity.unpack(found[0].content)

    def pieces(self) -> Iterator[Bytes]:
        """Yield the file's bytes. They are right only if the iteration ends without an error."""
        identity, digest, size = self.identity(), hashlib.sha256(), 0
        for piece in self._follow():
            size += len(piece)
            expect(size <= identity.size, "the original comes out too long")
            digest.update(piece)
            yield piece
        sound = (size, digest.digest()) == (identity.size, identity.sha256)
        expect(sound, "the original does not match its SHA-256")

    def check(self) -> None:
        """Prove that the file can be rebuilt."""
        for _ in self.pieces():
            pass

    def compare_with(self, path: Path, *, rehash: bool = True) -> None:
        """Prove that the rebuilt file is the one at `path`. `rehash` tests the stored hash too."""
        pieces = self.pieces() if rehash else self._follow()
        with path.open("rb") as file:
            same = all(file.read(len(piece)) == bytes(piece) for piece in pieces)
            if not same or file.read(1) or file.tell() != self.identity().size:
                raise XSTTError("the rebuilt file differs from the source")

    def _follow(self) -> Iterator[Bytes]:
        sheet = table = np.zeros((0, 0), np.uint16)
        for part in self.attachments(AttachmentKind.RECIPE):
            for step in read_part(part.content):
                if isinstance(step, Copy):
                    yield step.data
                elif isinstance(step, TakeSheet):
                    sheet, table = self._sheet(step), step.table
                else:
                    yield from _packed(step, sheet, table)

    def _sheet(self, step: TakeSheet) -> Array:
        count = self.frame_count * self.depth
        expect(step.frames and step.frames.stop <= count, "the recipe lacks a frame")

        def read(wanted: range) -> Array:
            frames = self.frames(wanted)
            expect(frames.ndim >= 3 and frames.size, "the recipe lacks a frame")
            return frames

        frames = slices_of(read, self.depth, step.frames)
        return sheet_of(frames, step.orders)


def _packed(step: Pack, sheet: Array, table: Array) -> Iterator[bytes]:
    expect(step.window.suits(sheet), "an impossible window")
    samples = Rule(step.window.of(sheet), table, step.window.shape, step.period).samples(
        step.exceptions
    )
    missing = step.size
    for piece in step.packing.pack(samples):
        yield piece[:missing]
        missing -= min(missing, len(piece))
    expect(not missing, "the samples give too few bytes")
