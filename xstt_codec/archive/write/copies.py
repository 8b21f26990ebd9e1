"""Copies: whether an .xstt file only repeats the source of the same name that lies beside it.

The search passes over a.xstt beside a.png by their names alone. But a.png may be a preview, and
a.xstt the only copy of the frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from xstt_codec.archive.read.frames import StoredFrame, pixel_hash
from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.jobs import Settings
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import Found
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.storing.intake import open_mosaics


def passed_over(found: Found) -> Iterator[tuple[Path, list[str]]]:
    """Each .xstt file that the search took for a copy, with the names of its possible sources."""
    by_stem: defaultdict[Path, list[str]] = defaultdict(list)
    for name, path in found.files:
        if not is_stream(path):
            for stem in path, path.with_suffix(""):
                by_stem[stem].append(name)
    for path in found.skipped:
        if is_stream(path) and (names := by_stem.get(path.with_suffix(""))):
            yield path, names


def is_copy(path: Path, frames: list[Earlier], settings: Settings, pages: PageCache) -> bool:
    """Whether these stored `frames` have all the values and labels that the .xstt file has."""

    def holds(earlier: Earlier, frame: Clip, source_sha256: str | None) -> bool:
        stored = StoredFrame(settings.store, earlier.place, 1, pages=pages)
        if (frame.shape, frame.dtype.name) != (stored.shape, stored.dtype.name) or earlier.lost:
            return False
        if frame.pattern not in (None, stored.pattern):
            return False
        if any(stored.metadata.get(key) != it for key, it in frame.metadata.items()):
            return False
        if source_sha256:  # The same file gave both, which spares decoding.
            return source_sha256 == earlier.source_sha256
        return pixel_hash(frame.whole().mosaic) == earlier.entry.sha256

    try:
        with open_mosaics(path, settings.terms) as clip:
            source_sha256 = original_hash(path) if len(clip) == 1 else None
            return len(clip) == len(frames) and all(
                holds(earlier, clip.only(at), source_sha256) for at, earlier in enumerate(frames)
            )
    except (OSError, XSTTError):  # The attempt to store the file will report the cause.
        return False


def original_hash(stream: Path) -> str | None:
    with StreamDecoder(stream) as decoder:
        return Original.of_stream(decoder).identity().sha256.hex() if decoder.has_original else None
