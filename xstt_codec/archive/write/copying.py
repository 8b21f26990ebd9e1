"""Copying a frame from another archive: its very chunks, unless the run asks for other coding."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from xstt_codec import coders
from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.archive.layout.shard_labels import ShardLabel
from xstt_codec.archive.layout.shards import between, with_extras
from xstt_codec.archive.read.frames import METADATA_LOST, StoredFrame
from xstt_codec.archive.write.jobs import CopyJob, Settings, Staged, Verdict
from xstt_codec.archive.write.stage import grid_for, pack_label, stage
from xstt_codec.chunks import loss_target
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.options import LOSS_TARGETS, Options
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.storing.intake import WITH_LOSS, Intake, Terms, original_required_error
from xstt_codec.raw.storing.privacy import for_publishing


def recoding(settings: Settings, stack: Stack) -> Settings | None:
    """For coding the stack's frames again, or None if they are as the run asks.

    Loss is never inherited, since it would be added to what was lost before.
    """
    stated, grid, options = settings.stated, stack.grid, _spelled_out(stack.options)
    grids = settings.grids if settings.chunk_side else (*settings.grids, grid)
    settings = replace(settings, grids=grids)
    is_as_asked = (
        all(options[key] == it for key, it in stated.items() if key not in LOSS_TARGETS)
        and (stated.keys().isdisjoint(LOSS_TARGETS) or loss_target(stated) == stack.loss)
        and (not settings.chunk_side or grid_for(settings, grid.shape, grid.dtype) == grid)
    )
    if is_as_asked:
        return None
    is_same_coder = stated.get("coder", options["coder"]) == options["coder"]
    inherits = is_same_coder and stated.keys().isdisjoint({"transform", "wavelet"})
    kept = {key: options[key] for key in ("coder", "effort")} if inherits else {}
    return settings.with_terms(coding=Options.parse(**kept | stated).on_one_thread())


def _spelled_out(options: dict[str, Any]) -> dict[str, Any]:
    spelled = vars(Options()) | options
    efforts = coders.traits(spelled["coder"]).efforts
    return spelled | {"effort": spelled["effort"] or next(iter(efforts), None)}


def with_labels_of(earlier: Entry, entry: Entry, terms: Terms) -> Entry:
    """A picture that is stored again keeps what `label` said of it, unless the run overrules it."""
    labels = json.loads(earlier.labels or "{}")
    labels = for_publishing(labels) if terms.originals == "no" else labels
    labels = {key: it for key, it in labels.items() if key not in terms.labels.metadata}
    return entry._replace(labels=json.dumps(labels) if labels else "")


def copy_frame(settings: Settings, job: CopyJob) -> Verdict:
    if (earlier := job.part.earlier) and not earlier.lost:
        return Outcome(Fate.ALREADY_DONE, details={"suspect": False})
    source, stack = StoredFrame(job.store, job.place, 1, cached=False), job.place.stack
    anew = recoding(settings, stack)
    try:
        shard = b"" if anew else source._verify()
        if shard and stack.lossless and (label := _label_in(shard)):
            # A stack names the coder of its first frame alone.
            anew = recoding(settings, stack := replace(stack, options=label.options))
        taken = _decoded(source, job) if anew else None
        if source._place.entry.size != job.place.entry.size:
            raise XSTTError("it was replaced while it was being read")
    except (OSError, XSTTError) as error:
        return Outcome.of_error(error)
    verdict = _recode(anew, taken, job) if anew and taken else _copy(settings, job, stack, shard)
    if isinstance(verdict, Outcome):
        return verdict
    if source.original and not verdict.entry.original_size:
        try:
            settings.terms.check_restorable()
        except NotRestorable as error:
            verdict = replace(verdict, reason=str(error))
        if settings.terms.originals == "require":
            return Outcome.of_error(original_required_error(WITH_LOSS))
    doubts = [METADATA_LOST] if job.entry.incomplete else []
    return replace(verdict, mends=earlier is not None, doubts=doubts)


def _label_in(shard: bytes) -> ShardLabel | None:
    return ShardLabel.read(lambda start, stop: shard[start:stop], len(shard))


def _decoded(source: StoredFrame, job: CopyJob) -> Intake:
    keeps_original = job.entry.original_size > 0
    mosaic, attachments = source._with_original() if keeps_original else (source.mosaic, [])
    frame = RawFrame(mosaic, job.pattern, job.metadata, lossless=source.lossless, loss=source.loss)
    return Intake(frame, attachments, None, source.stored_bytes)


def _recode(settings: Settings, taken: Intake, job: CopyJob) -> Verdict:
    """Under loss, an original can stay only if the encoder has spared the frame."""
    terms, entry = settings.terms, job.entry._replace(sha256="")
    if not terms.lossless:
        bare = stage(settings, replace(taken, attachments=[]), entry._replace(original_sha256=""))
        is_spared = isinstance(bare, Staged) and bare.is_exact and terms.may_be_spared
        if not (is_spared and taken.attachments):
            return bare
    return stage(settings, taken, entry)


def _copy(settings: Settings, job: CopyJob, stack: Stack, shard: bytes) -> Verdict:
    """The chunks have just been decoded and tested, so it is enough that they come back."""
    entry, extras = job.entry, between(shard, stack.grid)
    bare = entry._replace(size=0, sha256=entry.sha256 if stack.lossless else "")
    label = ShardLabel(bare, stack.grid, job.pattern, stack.options, job.metadata, {})
    original = extras[len(extras) - entry.original_size :]
    shard = with_extras(shard, stack.grid, pack_label(label, settings.terms) + original)
    entry = bare._replace(size=len(shard), sha256=bare.sha256 or hashlib.sha256(shard).hexdigest())
    if settings.store.read(key := settings.store.stage(shard)) != shard:
        return Outcome.failed("the frame did not read back as it was written: its bytes differ")
    kind, is_exact = (stack.grid, job.pattern, stack.options), stack.lossless or bool(original)
    return Staged(
        key, *kind, entry, job.metadata, job.place.entry.size, None, is_exact, copied=True
    )
