"""Resuming `compress`: the .xstt file that an earlier run left in a result's place."""

import hashlib
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, cast

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.formats.xstt import clip_of
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.later_keys import without_later_keys
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.storing.comparison import Difference, Differs, Stored, find_difference
from xstt_codec.raw.storing.intake import (
    Terms,
    check_unchanged,
    file_hash,
    file_stamp,
    open_source,
    original_hash,
    recipe,
)
from xstt_codec.raw.storing.streams import write_stream
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.tiles.bounded.error_checks import check_errors

_DAMAGED = "already exists, but is damaged or no .xstt file: use --force to replace it"
_OTHER_OPTIONS = "holds this picture, but with other options: use --force to replace it"
# Never advise --force for a file that may be a picture's only copy.
_OTHER_PICTURES = {
    Differs.FURTHER_FRAMES: "further frames, which its source lacks",
    Differs.CONTENT: "a different picture of the same name",
    Differs.CONTENT_OR_LOSS: "a different picture, or this one with other loss or metadata",
}


def earlier_result(source: Path, result: Path, terms: Terms) -> Outcome:
    """Decodes `result` and compares it as a new one would be. The coder may be any."""
    before = file_stamp(source)
    with open_source(source, terms) as opened:
        clip = opened.loaded() if opened.is_short else opened
        try:
            with StreamDecoder(result, terms.coding.threads, math.prod(clip.shape)) as decoder:
                outcome = _compare(source, clip, _StoredFile(result, decoder), terms)
        except CorruptDataError:
            return Outcome(Fate.CHANGED, cause=f"{result} {_DAMAGED}")
    check_unchanged(source, before)
    return outcome


def other_picture(source: Path, result: Path, terms: Terms) -> str | None:
    """What `result` holds that `source` does not give, if anything. A damaged file holds none."""
    with suppress(XSTTError):
        return _other_picture(source, result, terms)
    return None


def is_result_of(source: Path, stream: Path, terms: Terms) -> bool:
    with suppress(OSError, XSTTError):
        return not _other_picture(source, stream, terms)
    return False


def _other_picture(source: Path, result: Path, terms: Terms) -> str | None:
    with open_source(source, terms) as clip, StreamDecoder(result) as decoder:
        stored = _StoredFile(result, decoder)
        is_same_file = stored.original and stored.source_sha256 == original_hash(source)
        if is_same_file and stored.shape == clip.shape:
            return None
        difference = _difference(source, clip, stored, terms)
        return _OTHER_PICTURES.get(difference.kind) if difference else None


class _StoredFile(Stored):
    def __init__(self, path: Path, decoder: StreamDecoder) -> None:
        self.path, self.decoder = path, decoder
        self.shape, self.dtype_name = decoder.shape, decoder.dtype.name
        self.pattern, self.lossless = decoder.header.pattern, decoder.container.lossless
        self.original = decoder.has_original
        identity = Original.of_stream(decoder).identity() if self.original else None
        self.source_sha256 = identity.sha256.hex() if identity else None
        self.is_exact = True  # Until `has_values` finds a pixel that is off.

    def has_values(self, clip: Clip, terms: Terms) -> bool:
        stored = clip_of(self.decoder)
        if len(stored) < len(clip):
            clip = clip.as_planes(stored.channel_axis)
        stored = stored.as_planes(clip.channel_axis)
        for batch in clip.batches(self.decoder.layout.frames_per_group):
            frames, decoded = clip.frames(batch), stored.frames(batch)
            try:
                coding = Options() if self.lossless else terms.coding
                self.is_exact &= check_errors(frames, decoded, coding)
            except XSTTError:
                return False
        return True

    def has_labels(self, clip: Clip, terms: Terms) -> bool:
        clean, own, decoder = metadata_format.clean, clip.frame_metadata, self.decoder
        wanted = {*decoder.header.metadata, *terms.labels.metadata}
        clip = replace(clip, metadata=without_later_keys(clip.metadata, but=wanted))
        labels = clip.pattern, clean(clip.metadata), clip.channel_axis
        if labels != (self.pattern, decoder.header.metadata, decoder.channel_axis):
            return False
        if own and any(clean(own(at)) != decoder.frame_metadata(at) for at in range(len(clip))):
            return False
        # In two cases the pixels cannot tell, so the source is coded again: `bpp` sets no bound on
        # the error, and lossy options sometimes give a lossless result.
        needs_trial = not terms.lossless if self.lossless else bool(terms.coding.bpp)
        return not needs_trial or self._is_written_as(clip, terms.coding)

    def _is_written_as(self, clip: Clip, coding: Options) -> bool:
        digest = hashlib.sha256()
        is_exact = write_stream(
            cast("BinaryIO", SimpleNamespace(write=digest.update)), clip, coding
        )
        return is_exact if self.lossless else digest.hexdigest() == file_hash(self.path)


def _compare(source: Path, clip: Clip, stored: _StoredFile, terms: Terms) -> Outcome:
    terms = replace(terms, spared=stored.lossless and terms.may_be_spared)
    difference, reason = _difference(source, clip, stored, terms), None
    if not stored.original and (not difference or difference.kind is Differs.NO_ORIGINAL):
        try:
            terms.check_restorable()
            for _ in recipe(source, clip, clip.frames):  # Only to learn whether it succeeds.
                pass
        except NotRestorable as error:
            difference, reason = None, terms.allow_no_original(error)
    if difference:
        other = _OTHER_PICTURES.get(difference.kind)
        cause = f"holds {other}: choose another output" if other else _OTHER_OPTIONS
        return Outcome(Fate.CHANGED, cause=f"{stored.path} {cause}")
    if stored.original:
        # The stream decodes to these very frames, and they are quicker to get.
        replace(Original.of_stream(stored.decoder), frames=clip.frames).check()
    return Outcome(Fate.ALREADY_DONE, no_original=reason, warnings=doubts_about(clip))


def _difference(source: Path, clip: Clip, stored: _StoredFile, terms: Terms) -> Difference | None:
    hashes = (original_hash(source) or "",) if stored.original else ()
    return find_difference(stored, terms, hashes, clip)
