"""The worker: read one source, and stage each of its frames that the archive lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.read.frames import pixel_hash, source_hash
from xstt_codec.archive.write.arrays import job_from_block
from xstt_codec.archive.write.comparison import READERS, Earlier
from xstt_codec.archive.write.copying import copy_frame, with_labels_of
from xstt_codec.archive.write.jobs import (
    SEVERAL_FRAMES,
    Answer,
    ArrayJob,
    BlockJob,
    CopyJob,
    FileJob,
    Job,
    Part,
    PartsJob,
    Settings,
    Several,
    Staged,
    Verdict,
    frames_per_job,
    parts_in,
)
from xstt_codec.archive.write.stage import stage
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.originals.identity import Identity
from xstt_codec.raw.storing.comparison import find_difference
from xstt_codec.raw.storing.intake import (
    WITH_LOSS,
    Intake,
    Mosaics,
    Terms,
    check_unchanged,
    file_hash,
    file_stamp,
    open_mosaics,
    take_from,
)
from xstt_codec.raw.storing.privacy import for_publishing
from xstt_codec.stream.container import AttachmentKind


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
        raise _BadSource(Outcome.of_error(error)) from error


def run_job(settings: Settings, job: Job, *blocks: Any) -> Answer:
    """A bad source is an outcome. An error of the store is raised, since it would hit them all."""
    for part in parts_in(job):
        if part.earlier:
            part.earlier.check_if_suspect()
    settings = settings.with_terms(coding=settings.terms.coding.on_one_thread())
    try:
        if isinstance(job, PartsJob):
            return _parts(settings, job)
        if isinstance(job, BlockJob):
            return _block(settings, job, *blocks)
        settings = settings.labelled(job.part.labels)
        if isinstance(job, FileJob):
            return _file(settings, job)
        return copy_frame(settings, job) if isinstance(job, CopyJob) else _array(settings, job)
    except _BadSource as error:
        failed: Outcome = error.args[0]
        return failed


def _file(settings: Settings, job: FileJob) -> Answer:
    terms, (name, earlier, _), path = settings.terms, job.part, job.path
    with _blaming_source():
        before = file_stamp(path)
        sha256 = _file_hash(path, before, earlier) if earlier else None
        if earlier and sha256 and not job.no_labels:
            difference = find_difference(earlier, terms, (sha256,), None)
            if outcome := settings.outcome(earlier, difference):
                return _renewing(outcome, terms, before)
        with open_mosaics(path, terms) as clip:
            if len(clip) > 1:
                return _several(settings, job, clip, before)
            if job.no_labels:
                return job.no_labels
            if job.first_part and not settings.replace:
                return _changed("it is read as one frame, but was stored as several")
            taken = take_from(path, clip.only(0), terms)
        identity = _identity(taken)
        # Recording the original has hashed the file already.
        sha256 = sha256 or (identity if identity and not is_stream(path) else file_hash(path))
        check_unchanged(path, before)
    entry = Entry(name, 0, "", sha256, before, reading=terms.reading, readers=READERS)
    if is_stream(path):
        verdict = _store(settings, taken, entry._replace(original_sha256=identity), earlier)
    else:
        verdict = _store(settings, taken, entry, earlier, source=path)
    if isinstance(verdict, Staged) and terms.may_be_spared:
        if verdict.is_exact:
            return _file(settings.with_terms(spared=True), job)
        with _blaming_source():
            terms.allow_no_original(NotRestorable(WITH_LOSS))
    return verdict


def _store(
    settings: Settings,
    taken: Intake,
    entry: Entry,
    earlier: Earlier | None,
    *other_hashes: str,
    source: Path | None = None,
) -> Verdict:
    """Stage a frame, unless the `earlier` one of its name stays."""
    if earlier:
        hashes, terms = (entry.source_sha256, *other_hashes), settings.terms
        difference = find_difference(earlier, terms, hashes, Clip.of(taken.frame))
        if outcome := settings.outcome(earlier, difference, taken):
            return _renewing(outcome, terms, entry.source_stamp)
        if not (difference and difference.is_in_picture):
            entry = with_labels_of(earlier.entry, entry, terms)
            metadata = entry.labelled(taken.frame.metadata)
            taken = replace(
                taken, frame=replace(taken.frame, pattern=earlier.pattern, metadata=metadata)
            )
    staged = stage(settings, taken, entry, source)
    if isinstance(staged, Staged) and earlier and earlier.lost:
        return replace(staged, mends=True)
    return staged


def _renewing(outcome: Outcome, terms: Terms, stamp: str) -> Outcome:
    if outcome.fate is not Fate.ALREADY_DONE:
        return outcome
    source = {"source_stamp": stamp, "reading": terms.reading, "readers": READERS} if stamp else {}
    return replace(outcome, details=source | {"suspect": False})


def _changed(cause: str) -> Outcome:
    return Outcome(Fate.CHANGED, cause=cause)


def _several(settings: Settings, job: FileJob, clip: Mosaics, before: str) -> Several | Outcome:
    settings.terms.allow_no_original(NotRestorable(SEVERAL_FRAMES))
    if job.part.earlier and not settings.replace:
        return _changed(f"it is read as {len(clip):,} frames, but was stored as one")
    # Frames of another file, or of another reading, must not be added to those stored.
    if (first := job.first_part) and not settings.replace and not settings.untouched(first, before):
        if (number := first.place.entry.part) >= len(clip):
            return _changed(f"it is read as {len(clip):,} frames, but more were stored")
        frame = clip.only(number).loaded()
        hashes = _hashes(settings, frame.whole(), own_metadata(clip, number))
        difference = find_difference(first, settings.terms, hashes[1:], frame)
        if difference and difference.is_in_picture:
            return _changed(difference.text)
    fitting = frames_per_job(clip.frame_shape)
    # A format that is read whole would be read again by every job.
    return Several(
        len(clip), fitting if clip.held is None else len(clip), before, doubts_about(clip)
    )


def _parts(settings: Settings, job: PartsJob) -> list[Verdict]:
    def frames() -> Iterator[tuple[Intake, dict[str, Any]] | Outcome]:
        with _blaming_source(), open_mosaics(job.path, settings.terms) as clip:
            size = job.path.stat().st_size
            for number, part in job.parts.items():
                try:
                    clip = clip.anew(settings.labelled(part.labels).terms)
                except XSTTError as error:
                    yield Outcome.of_error(error)
                    continue
                frame, own = clip.only(number).whole(), own_metadata(clip, number)
                check_unchanged(job.path, job.stamp)
                share = size * (number + 1) // len(clip) - size * number // len(clip)
                yield Intake(frame, [], SEVERAL_FRAMES, share), own

    def store(number: int, part: Part, taken: Intake, own: dict[str, Any]) -> Verdict:
        its, hashes = settings.labelled(part.labels), _hashes(settings, taken.frame, own)
        entry = hashes.entry(part.name, job.stamp)
        entry = entry._replace(reading=its.terms.reading, readers=READERS, part=number)
        return _store(its, taken, entry, part.earlier, hashes.unstripped)

    return [
        found if isinstance(found, Outcome) else store(*numbered, *found)
        for numbered, found in zip(job.parts.items(), frames(), strict=True)
    ]


def _block(settings: Settings, job: BlockJob, *blocks: Any) -> list[Verdict]:
    def store(number: int, part: Part) -> Verdict:
        its = settings.labelled(part.labels)
        try:
            single = job_from_block(job, number, its.terms, *blocks)
        except Exception as error:
            return Outcome.of_error(error)
        return _array(its, single)

    return [store(*numbered) for numbered in job.parts.items()]


def _array(settings: Settings, job: ArrayJob) -> Verdict:
    (name, earlier, _), hashes = job.part, _hashes(settings, job.frame, job.own)
    taken = Intake(job.frame, [], job.no_original, job.frame.mosaic.nbytes, job.doubts)
    return _store(settings, taken, hashes.entry(name, ""), earlier, hashes.unstripped)


def _hashes(settings: Settings, frame: RawFrame, own: dict[str, Any]) -> _Hashes:
    return frame_hashes(frame, own, strip=settings.terms.originals == "no")


def frame_hashes(frame: RawFrame, own: dict[str, Any], strip: bool) -> _Hashes:
    pixels = pixel_hash(frame.mosaic)
    whole = source_hash(pixels, own)
    return _Hashes(pixels, source_hash(pixels, for_publishing(own)) if strip else whole, whole)


def own_metadata(clip: Mosaics, number: int) -> dict[str, Any]:
    """What a frame of several is known by. Its pattern is compared on its own."""
    return {key: it for key, it in clip.own_metadata(number).items() if key != "cfa"}


def _identity(taken: Intake) -> str:
    """The SHA-256 of the original, or "" if there is none."""
    found = (it for it in taken.attachments if it.kind == AttachmentKind.ORIGINAL)
    return next((Identity.unpack(it.content).sha256.hex() for it in found), "")


def _file_hash(path: Path, now: str, earlier: Earlier) -> str:
    entry = earlier.place.entry
    return entry.source_sha256 if entry.source_stamp == now else file_hash(path)
