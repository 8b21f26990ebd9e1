"""Archives as sources. The two catalogs alone show whether a frame is stored already."""

import json
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.read.frames import StoredFrame, source_hash
from xstt_codec.archive.read.metadata import read_ahead
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.copying import recoding, with_labels_of
from xstt_codec.archive.write.jobs import CopyJob, Job, Part, file_of, other_loss, part_name
from xstt_codec.archive.write.ledger import TWICE, Ledger
from xstt_codec.chunks import loss_target
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.later_keys import without_later_keys
from xstt_codec.raw.storing.comparison import STORED_WITHOUT
from xstt_codec.raw.storing.intake import Mosaics, Terms
from xstt_codec.raw.storing.privacy import for_publishing, is_private

_FRAMES_AHEAD = 8192


def copy_jobs(ledger: Ledger, sources: Iterator[tuple[str, StoredFrame]]) -> Iterator[Job]:
    while some := deque(islice(sources, _FRAMES_AHEAD)):
        by_archive = defaultdict[object, list[StoredFrame]](list)
        for _, frame in some:
            by_archive[frame._pages].append(frame)
        for frames in by_archive.values():
            read_ahead(frames, lambda it: it._place, lambda it: it.metadata)
        ledger.read_ahead(name for name, _ in some)
        while some:
            yield from _jobs_for(ledger, *some.popleft())


def settle_repeats(ledger: Ledger) -> None:
    """A frame whose name came before in this run is stored already, if it is the same frame."""
    if ledger.repeats:
        ledger.commit()
        ledger.read_ahead(())  # What it holds is from before this run.
    for name, frame in ledger.repeats:
        if _is_stored(ledger, name, frame):
            ledger.settle(name, Outcome(Fate.ALREADY_DONE))
        else:
            ledger.settle(name, Outcome.failed(f"{TWICE}, not that in {frame._store.location}"))


def _is_stored(ledger: Ledger, name: str, frame: StoredFrame) -> bool:
    with suppress(OSError, XSTTError):
        labels = ledger.labeller.labels(name, "", {})
        if (earlier := ledger.lookup(name, labels.metadata)) and not earlier.lost:
            job, loss = _wanted(ledger, Part(name, earlier, labels), frame)
            picture = _other_picture(earlier, job, loss)
            return not (picture or _other_record(ledger, earlier, job, loss))
    return False


def _jobs_for(ledger: Ledger, name: str, frame: StoredFrame) -> Iterator[Job]:
    """One job, or none if the frame is settled here."""
    ledger.total += 1
    if ledger.is_taken(name):
        ledger.repeats.append((name, frame))
        return
    if isinstance(part := ledger.part(name), Outcome):
        ledger.settle(name, part)
        return
    try:
        job, loss = _wanted(ledger, part, frame)
    except (OSError, XSTTError) as error:
        ledger.settle(name, Outcome.of_error(error))
        return
    if not (earlier := part.earlier):
        yield job
        return
    if not (difference := _other_picture(earlier, job, loss)):
        difference = _other_record(ledger, earlier, job, loss)
        job = _in_place_of(earlier, job, ledger.settings.labelled(part.labels).terms)
    if not difference:
        if earlier.lost or earlier.entry.suspect:
            yield replace(job, part=part)
        else:
            reason = STORED_WITHOUT if frame.original and not earlier.original else None
            ledger.settle(name, Outcome(Fate.ALREADY_DONE, no_original=reason))
    elif ledger.settings.replace:
        yield job
    else:
        ledger.settle(name, Outcome(Fate.CHANGED, cause=difference))


def _wanted(ledger: Ledger, part: Part, frame: StoredFrame) -> tuple[CopyJob, dict[str, Any]]:
    """The job as if the name were free, and the loss that its result would have."""
    settings, place, own = ledger.settings.labelled(part.labels), frame._place, frame.metadata
    if settings.terms.own_noise:
        raise XSTTError('noise="auto" is for files and arrays: restore the frames, or pass a model')
    terms, anew = settings.terms, recoding(settings, place.stack)
    clip = Mosaics.under(terms, Clip.blank(frame.shape, frame.dtype, frame.pattern, own))
    catalog.check_size(clip.metadata)
    entry = with_labels_of(place.entry, place.entry, terms)._replace(name=part.name, suspect=False)
    if entry.source_stamp and not frame.original:
        terms.allow_no_original(NotRestorable("its archive holds no original of it"))
    if entry.part >= 0 and not (file_of(part.name) and _is_part(part.name, entry.part)):
        entry = entry._replace(part=-1, source_stamp="")
    if anew and not frame.lossless:  # Its first source no longer tells which values these are.
        entry = entry._replace(source_sha256=entry.sha256, source_stamp="", part=-1, lossy=True)
    entry = entry._replace(stripped=entry.stripped and not entry.labels)
    if terms.originals == "no":
        entry = entry._replace(original_size=0, original_sha256="", stripped=True)
        # What was left out could be guessed from a hash that covers it.
        if (entry.part >= 0 or not entry.source_stamp) and is_private(own, {}):
            entry = entry._replace(
                source_sha256=source_hash(entry.sha256, for_publishing(without_later_keys(own)))
            )
    job = CopyJob(
        part._replace(earlier=None), frame._store, place, entry, clip.pattern, clip.metadata
    )
    return job, loss_target(settings.stated) if anew else place.stack.loss


def _is_part(name: str, number: int) -> bool:
    return name == part_name(file_of(name), number)


def _in_place_of(earlier: Earlier, job: CopyJob, terms: Terms) -> CopyJob:
    """The same picture keeps its pattern, and those labels that its source does not speak of."""
    theirs = json.loads(job.entry.labels or "{}")
    ours = json.loads(with_labels_of(earlier.entry, job.entry, terms).labels or "{}")
    kept = {key: it for key, it in ours.items() if key not in job.metadata and key not in theirs}
    entry = job.entry._replace(labels=json.dumps(kept | theirs)) if kept else job.entry
    metadata = catalog.with_labels(job.metadata, kept)
    return replace(job, entry=entry, pattern=earlier.pattern, metadata=metadata)


def _other_picture(earlier: Earlier, job: CopyJob, loss: dict[str, Any]) -> str | None:
    ours, theirs, stack = earlier.entry, job.entry, job.place.stack
    if earlier.loss != loss:
        return other_loss(earlier).text
    known_by = ("sha256",) if stack.lossless and not loss else ("source_sha256", "reading", "lossy")
    is_same = (earlier.shape, earlier.dtype_name) == (stack.grid.shape, stack.grid.dtype.name)
    if not is_same or any(getattr(ours, it) != getattr(theirs, it) for it in known_by):
        return "its content is not what was stored"
    if job.pattern not in (None, earlier.pattern):
        return f"its pattern is {job.pattern}, not {earlier.pattern or 'none'} as stored"
    return None


def _other_record(
    ledger: Ledger, earlier: Earlier, job: CopyJob, loss: dict[str, Any]
) -> str | None:
    """Why the same picture does not stand for all that the job would store."""
    ours, theirs, stack = earlier.entry, job.entry, job.place.stack
    if ledger.settings.terms.originals == "no" and (earlier.original or earlier.private):
        return "it was stored earlier with its original or with private metadata"
    needs_original = theirs.original_size and (earlier.original or loss == stack.loss or not loss)
    if needs_original and _original(ours) != _original(theirs):
        return "it was stored without this original"
    with suppress(CorruptDataError):
        held, given = ledger.metadata(earlier), job.part.labels.metadata
        removed = dict.fromkeys(json.loads(theirs.labels or "{}"))
        own = {key: it for key, it in (removed | job.metadata).items() if key not in given}
        keys = [key for key, it in own.items() if catalog.differ(it, held.get(key))]
        return f"its metadata differs in {', '.join(keys)}" if keys else None
    return "the catalog page of the stored frame is damaged"


def _original(entry: Entry) -> str | None:
    return (entry.original_sha256 or entry.source_sha256) if entry.original_size else None
