"""A worker's task: read one source, and stage each of its frames that the archive lacks."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from xstt_codec.archive.catalog import Entry
from xstt_codec.archive.comparing import OTHER_CONTENT, OTHER_VALUES, has_values, other_form
from xstt_codec.archive.frames import pixel_hash
from xstt_codec.archive.jobs import (
    ArrayJob,
    Changed,
    Earlier,
    Failed,
    FileJob,
    Job,
    Outcome,
    PartsJob,
    Same,
    Settings,
    Several,
    Verdict,
    part_name,
)
from xstt_codec.archive.staging import stage
from xstt_codec.raw.frame import RawFrame
from xstt_codec.raw.intake import (
    Intake,
    Mosaics,
    Terms,
    check_unchanged,
    file_hash,
    file_stamp,
    open_mosaics,
    take_from,
)
from xstt_codec.raw.originals.identity import Identity
from xstt_codec.raw.originals.placement import NotRestorable
from xstt_codec.raw.privacy import for_publishing
from xstt_codec.raw.sources import is_stream
from xstt_codec.stream.container import AttachmentKind

SEVERAL_FRAMES = (
    "an archive keeps no original of a file with several frames, as `xstt compress` does"
)
_SAMPLES_PER_JOB, _FRAMES_PER_JOB = 2**24, 256


class _Hashes(NamedTuple):
    """Of a frame's `pixels`, and of them together with its own metadata.

    `source` is stored, so it covers nothing that the run strips: that could be guessed from it.
    `unstripped` recognises the frame as a run that stripped nothing has stored it.
    """

    pixels: str
    source: str
    unstripped: str

    def entry(self, name: str, stamp: str) -> Entry:
        return Entry(name, 0, self.pixels, self.source, stamp)


class _BadSource(Exception):
    pass


@contextmanager
def _blaming_source() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _BadSource(Failed.of(error)) from error


def run_job(settings: Settings, job: Job) -> Outcome:
    """A bad source is an outcome. An error of the store is raised, since it would hit them all."""
    try:
        if isinstance(job, FileJob):
            return _file(settings, job)
        if isinstance(job, PartsJob):
            return _parts(settings, job)
        return _array(settings, job)
    except _BadSource as error:
        failed: Failed = error.args[0]
        return failed


def _file(settings: Settings, job: FileJob) -> Outcome:
    terms, earlier, path = _on_one_thread(settings.terms), job.earlier, job.path
    with _blaming_source():
        before = file_stamp(path)
        sha256 = _source_hash(path, before, earlier) if earlier else None
        is_known = earlier is not None and sha256 == earlier.place.entry.source_sha256
        if earlier and not is_known and not settings.replace:
            return Changed(OTHER_CONTENT)
        if earlier and is_known and settings.settles(earlier):
            return _same(settings, before)
        with open_mosaics(path, terms) as clip:
            if len(clip) > 1:
                return _several(settings, job, clip, before)
            if job.first_part and not settings.replace:
                return Changed("it is read as one frame, but was stored as several")
            taken = take_from(path, clip.only(0), terms)
        identity = _identity(taken)
        # Recording the original has hashed the file already.
        sha256 = sha256 or (identity if identity and not is_stream(path) else file_hash(path))
        check_unchanged(path, before)
    if earlier and is_known:
        if difference := _other_reading(settings, taken.frame, earlier):
            if not settings.replace:
                return Changed(difference)
        elif settings.must_renew(earlier) or _original_changes(settings, taken, earlier):
            taken = _with_stored_pattern(taken, earlier)
        else:
            return _same(settings, before)
    entry = Entry(job.name, 0, "", sha256, before, reading=settings.reading)
    if is_stream(path):
        return stage(settings, taken, entry._replace(original_sha256=identity))
    return stage(settings, taken, entry, path)


def _same(settings: Settings, stamp_now: str) -> Same:
    return Same({"source_stamp": stamp_now, "reading": settings.reading})


def _other_reading(settings: Settings, frame: RawFrame, earlier: Earlier) -> str | None:
    if difference := other_form(frame, earlier, settings):
        return difference
    return None if has_values(frame.mosaic, earlier, settings) else OTHER_VALUES


def _original_changes(settings: Settings, taken: Intake, earlier: Earlier) -> bool:
    """An original is dropped only on request."""
    if earlier.place.entry.original_size:
        return settings.replace and settings.terms.originals == "no"
    return settings.replace and bool(taken.attachments)


def _with_stored_pattern(taken: Intake, earlier: Earlier) -> Intake:
    return replace(taken, frame=replace(taken.frame, pattern=earlier.place.stack.pattern))


def _several(settings: Settings, job: FileJob, clip: Mosaics, before: str) -> Several | Changed:
    settings.terms.allow_no_original(NotRestorable(SEVERAL_FRAMES))
    if job.earlier and not settings.replace:
        return Changed(f"it is read as {len(clip):,} frames, but was stored as one")
    # Frames of another file, or of another reading, must not be added to those stored.
    if (first := job.first_part) and not settings.replace and not settings.settles(first, before):
        if (number := first.place.entry.part) >= len(clip):
            return Changed(f"it is read as {len(clip):,} frames, but more were stored")
        frame = clip.only(number).whole()
        hashes = _hashes(settings, frame, _own_metadata(clip, number))
        if difference := _difference(settings, frame, hashes, first):
            return Changed(difference)
    fitting = min(max(_SAMPLES_PER_JOB // (clip.shape[-2] * clip.shape[-1]), 1), _FRAMES_PER_JOB)
    # A format that is read whole would be read again by every job.
    return Several(len(clip), fitting if clip.held is None else len(clip), before)


def _parts(settings: Settings, job: PartsJob) -> list[Verdict]:
    def frames() -> Iterator[tuple[RawFrame, dict[str, Any], int]]:
        with _blaming_source(), open_mosaics(job.path, _on_one_thread(settings.terms)) as clip:
            size = job.path.stat().st_size
            for number in job.parts:
                frame, own = clip.only(number).whole(), _own_metadata(clip, number)
                check_unchanged(job.path, job.stamp)
                yield frame, own, size * (number + 1) // len(clip) - size * number // len(clip)

    verdicts = []
    for (number, earlier), (frame, own, size) in zip(job.parts.items(), frames(), strict=True):
        name, hashes = part_name(job.name, number), _hashes(settings, frame, own)
        entry = hashes.entry(name, job.stamp)._replace(reading=settings.reading, part=number)
        taken = Intake(frame, [], SEVERAL_FRAMES, size)
        verdicts.append(_frame(settings, taken, entry, hashes, earlier))
    return verdicts


def _array(settings: Settings, job: ArrayJob) -> Verdict:
    hashes = _hashes(settings, job.frame, job.own)
    taken = Intake(job.frame, [], None, job.frame.mosaic.nbytes)
    return _frame(settings, taken, hashes.entry(job.name, ""), hashes, job.earlier)


def _frame(
    settings: Settings, taken: Intake, entry: Entry, hashes: _Hashes, earlier: Earlier | None
) -> Verdict:
    """For a frame that is no file of its own, and so is known by its values and metadata."""
    if earlier:
        difference = _difference(settings, taken.frame, hashes, earlier)
        if difference and not settings.replace:
            return Changed(difference)
        if not (difference or settings.must_renew(earlier)):
            return _same(settings, entry.source_stamp)
        if not difference:
            taken = _with_stored_pattern(taken, earlier)
    return stage(settings, taken, entry)


def _difference(
    settings: Settings, frame: RawFrame, hashes: _Hashes, earlier: Earlier
) -> str | None:
    is_same = earlier.place.entry.source_sha256 in (hashes.source, hashes.unstripped)
    return other_form(frame, earlier, settings) or (None if is_same else OTHER_CONTENT)


def _hashes(settings: Settings, frame: RawFrame, own: dict[str, Any]) -> _Hashes:
    def with_pixels(metadata: dict[str, Any]) -> str:
        return hashlib.sha256((pixels + json.dumps(metadata, sort_keys=True)).encode()).hexdigest()

    pixels = pixel_hash(frame.mosaic)
    whole = with_pixels(own)
    source = with_pixels(for_publishing(own)) if settings.terms.originals == "no" else whole
    return _Hashes(pixels, source, whole)


def _own_metadata(clip: Mosaics, number: int) -> dict[str, Any]:
    """What a frame of several is known by. Its pattern is compared on its own."""
    return {key: it for key, it in clip.own_metadata(number).items() if key != "cfa"}


def _on_one_thread(terms: Terms) -> Terms:
    return replace(terms, coding=replace(terms.coding, threads=1))


def _identity(taken: Intake) -> str:
    """The SHA-256 of the original, or "" if there is none."""
    found = (it for it in taken.attachments if it.kind == AttachmentKind.ORIGINAL)
    return next((Identity.unpack(it.content).sha256.hex() for it in found), "")


def _source_hash(path: Path, now: str, earlier: Earlier) -> str:
    entry = earlier.place.entry
    return entry.source_sha256 if entry.source_stamp == now else file_hash(path)
