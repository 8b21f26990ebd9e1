"""Copies: whether an .xstt file only repeats the source of the same name that lies beside it."""

from pathlib import Path

from xstt_codec.archive.read.frames import StoredFrame, pixel_hash
from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.jobs import Settings
from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.storing.intake import open_mosaics, original_hash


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
