"""Whether an .xstt file is what compressing a source would give, so that a run can pass over it."""

import filecmp
import math
import tempfile
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.clips import Clip
from xstt_codec.raw.compressing import Compressed
from xstt_codec.raw.intake import Terms, check_unchanged, file_hash, file_stamp, open_source, recipe
from xstt_codec.raw.originals.placement import NotRestorable
from xstt_codec.raw.restoring import OriginalReader
from xstt_codec.raw.streams import Sweep, clip_of, write_stream
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.error_checks import check_errors


class Mismatch(Enum):
    """Why a file is not the result that was asked for."""

    DAMAGED = auto()
    OTHER_OPTIONS = auto()
    # It was made of this source, and `Writer.reopen` has since added frames.
    APPENDED_TO = auto()
    OTHER_PICTURE = auto()
    # Loss hides whether it is this picture or one that is much like it.
    OTHER_PICTURE_OR_LOSS = auto()


def earlier_result(source: Path, result: Path, terms: Terms) -> Compressed | Mismatch:
    """Decodes `result` and compares it as a new one would be. The coder may be any."""
    before = file_stamp(source)
    with open_source(source, terms) as opened:
        clip = opened.loaded() if opened.is_short else opened
        pixels, threads = math.prod(clip.shape), terms.coding.threads
        try:
            reader = OriginalReader(result, threads=threads, max_pixels=pixels)
        except CorruptDataError:
            return Mismatch.DAMAGED
        try:
            with reader:
                found = _compare(source, result, clip, reader, terms)
        except CorruptDataError:
            return Mismatch.DAMAGED
    check_unchanged(source, before)
    return found


def _compare(
    source: Path, result: Path, clip: Clip, reader: OriginalReader, terms: Terms
) -> Compressed | Mismatch:
    if reader.original and reader.stored_original().identity().sha256.hex() != file_hash(source):
        return Mismatch.OTHER_PICTURE
    if reader.original and _has_further_frames(reader, clip):
        return Mismatch.APPENDED_TO
    # The same file gives other pixels under another layout. Only an original shows that it is one.
    other_pixels = Mismatch.OTHER_OPTIONS if reader.original else Mismatch.OTHER_PICTURE
    if (reader.shape, reader.dtype.name) != (clip.shape, clip.dtype.name):
        return other_pixels
    exact = _within_promise(clip, reader, Options() if reader.lossless else terms.coding)
    if exact is None and reader.lossless:
        return other_pixels
    # In two cases the pixels cannot tell, so the source is coded again: `bpp` sets no bound on
    # the error, and lossy options sometimes give a lossless result.
    needs_trial = not terms.lossless if reader.lossless else bool(terms.coding.bpp)
    matches = exact is not None and _has_labels(clip, reader)
    if not matches or (needs_trial and not _is_written_as(result, clip, terms.coding)):
        return Mismatch.OTHER_OPTIONS if reader.lossless else Mismatch.OTHER_PICTURE_OR_LOSS
    reason = _reason_for_no_original(source, clip, reader, terms)
    if reader.original != (reason is None):
        return Mismatch.OTHER_OPTIONS
    if reader.original:
        # The stream decodes to these very frames, and they are quicker to get.
        replace(reader.stored_original(), frames=clip.frames).check()
    sizes = source.stat().st_size, result.stat().st_size
    return Compressed(bool(exact), reader.original, reason, *sizes)


def _has_further_frames(reader: OriginalReader, clip: Clip) -> bool:
    are_alike = (reader.shape[-2:], reader.dtype.name) == (clip.shape[-2:], clip.dtype.name)
    return are_alike and len(reader) > clip.frame_count


class _TooFar(Exception):
    """Ends a sweep at the first batch that breaks the bound."""


def _within_promise(clip: Clip, reader: OriginalReader, coding: Options) -> bool | None:
    """Whether every pixel is exact, or None if they are further off than `coding` allows."""
    exact = []

    def compare(batch: range, frames: Array) -> None:
        decoded = clip_of(reader).frames(batch)
        try:
            exact.append(check_errors(frames, decoded, coding))
        except XSTTError:
            raise _TooFar from None

    try:
        Sweep(
            clip, compare, reader._decoder.layout.frames_per_group * clip.frames_per_mosaic
        ).finish()
    except _TooFar:
        return None
    return all(exact)


def _has_labels(clip: Clip, reader: OriginalReader) -> bool:
    clean, own = metadata_format.clean, clip.frame_metadata
    labels = clip.pattern, clean(clip.metadata), clip.channel_axis
    return labels == (reader.pattern, reader.metadata, reader.channel_axis) and (
        own is None or all(clean(own(at)) == reader.frame_metadata(at) for at in range(len(clip)))
    )


def _is_written_as(result: Path, clip: Clip, coding: Options) -> bool:
    """Whether coding the clip gives the very bytes of `result`."""
    with tempfile.TemporaryDirectory(
        prefix=".xstt-", suffix=".partial", dir=result.parent
    ) as folder:
        with (trial := Path(folder, "trial")).open("wb") as file:
            write_stream(file, clip, coding)
        return filecmp.cmp(trial, result, shallow=False)


def _reason_for_no_original(
    source: Path, clip: Clip, reader: OriginalReader, terms: Terms
) -> str | None:
    try:
        terms.check_restorable()
        if not reader.original:
            for _ in recipe(source, clip, clip.frames):  # Only to learn whether it succeeds.
                pass
    except NotRestorable as error:
        return terms.allow_no_original(error)
    return None
