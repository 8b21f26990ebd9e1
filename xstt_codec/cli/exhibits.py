"""Exhibits: the frames of a gallery's sources, each ready to be made into a card on any thread."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from xstt_codec.decoding import files
from xstt_codec.display.cards import Card
from xstt_codec.display.streams import bytes_at
from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.original import Original

if TYPE_CHECKING:
    from xstt_codec.archive import Archive


@dataclass(frozen=True)
class Exhibit:
    """A frame by its name in the gallery. It holds nothing open.

    Attributes
    ----------
    source
        What errors call it.
    fill
        Reads the frame into a card, with a picture of the given size.
    share
        Its part of its file's size before and after, if its card has only those of its own pixels.
    """

    name: str
    source: str
    fill: Callable[[Card, int], None]
    share: tuple[int, int] | None = None

    def card(self, size: int) -> Card:
        card = Card(self.name)
        with card.noting_faults():
            self.fill(card, size)
        return card


def in_archive(archive: "Archive", name: str, prefix: str) -> Exhibit:
    def fill(card: Card, size: int) -> None:
        frame = archive[name]
        card.stored_bytes = frame.stored_bytes
        card.describe(frame)
        values = None
        if frame.original:
            with card.noting_faults():  # The pixels may outlive a damaged original.
                original = frame._stored_original()
                card.source_bytes, values = original.identity().size, original.frames(range(1))[0]
        card.draw(frame, frame.mosaic if values is None else values, size, count=True)

    return Exhibit(prefix + name, prefix + name, fill)


def in_file(name: str, path: Path) -> list[Exhibit]:
    """One for each frame. A file that cannot be opened gets one too, whose card says why."""
    whole = Card(name)
    with whole.noting_faults(), files.open(path) as frames:
        if (count := len(frames)) > 1:
            before = math.prod(frames._decoder.shape) * frames._decoder.dtype.itemsize
            with whole.noting_faults():  # The first frame's card reports it.
                before = _source_bytes(frames) or before
            after = path.stat().st_size
            return [
                Exhibit(
                    f"{name}/{at:06}",
                    f"{path}/{at:06}",
                    partial(_fill_from_file, path, at),
                    ((before + at) // count, (after + at) // count),  # These add up exactly.
                )
                for at in range(count)
            ]
    return [Exhibit(name, str(path), partial(_fill_from_file, path, 0))]


def _fill_from_file(path: Path, number: int, card: Card, size: int) -> None:
    with files.open(path, threads=1) as frames:
        if not frames:
            raise XSTTError("the file holds no frames")
        frame, is_alone = frames[number], len(frames) == 1
        card.stored_bytes = path.stat().st_size if is_alone else bytes_at(frames, number)
        card.describe(frame)
        if not number:
            with card.noting_faults():
                source_bytes = _source_bytes(frames)
                card.source_bytes = source_bytes if is_alone else None
    card.draw(frame, frame.mosaic, size, count=True)


def _source_bytes(frames: files.Frames) -> int | None:
    decoder = frames._decoder
    return Original.of_stream(decoder).identity().size if decoder.has_original else None
