"""Rebuilding damaged frames from whatever still has them. Only a hash says that it does."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.frames import StoredFrame, pixel_hash
from xstt_codec.archive.store.backends import Store
from xstt_codec.archive.write.arrays import array_job, clip_of
from xstt_codec.archive.write.jobs import Part, Settings, Staged
from xstt_codec.archive.write.sources.series import series_in
from xstt_codec.archive.write.stage import stage
from xstt_codec.archive.write.worker import frame_hashes, own_metadata
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.frames import RawFrame, as_frame
from xstt_codec.options import Options
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.model.labels import Labels
from xstt_codec.raw.storing.intake import (
    Intake,
    Mosaics,
    Terms,
    file_hash,
    open_mosaics,
    original_hash,
    take_from,
)
from xstt_codec.raw.storing.privacy import for_publishing
from xstt_codec.raw.storing.restore import restore
from xstt_codec.stream.container import Attachment


class Offer(NamedTuple):
    """What `origin` has for the frame of this name: its values, or a lossy copy's very shard."""

    name: str
    origin: str
    frame: RawFrame
    attachments: list[Attachment]
    shard: StoredFrame | None = None


class Damaged:
    """The frames that are still `waiting` to be mended, and the search for them."""

    def __init__(self, archive: Archive, names: Iterable[str], terms: Terms) -> None:
        self._archive, self._terms = archive, terms
        in_order = sorted(names, key=archive._contents.positions.__getitem__)  # That of the pages.
        self.waiting = {name: archive._contents.place(name) for name in in_order}
        self._by_hash: defaultdict[str, list[str]] = defaultdict(list)
        for name, place in self.waiting.items():
            for known in {place.entry.source_sha256, place.entry.original_sha256} - {""}:
                self._by_hash[known].append(name)
            if place.stack.lossless and not place.entry.original_size:
                self._by_hash[place.entry.sha256].append(name)
        entries = [place.entry for place in self.waiting.values()]
        self._sizes = {it.source_stamp.partition(" ")[0] for it in entries}
        files = (it.name.rpartition("/")[0] if it.part >= 0 else it.name for it in entries)
        self._stems = {PurePosixPath(name).stem for name in files}

    def likely_first(self, paths: list[Path]) -> list[Path]:
        """The files that may hold a frame, by their name or size."""

        def has_size(path: Path) -> bool:
            return is_stream(path) or (path.is_file() and str(path.stat().st_size) in self._sizes)

        named = [path for path in paths if path.stem in self._stems]
        return named + [path for path in paths if path.stem not in self._stems and has_size(path)]

    def in_archive(self, copy: Archive, name: str) -> Iterator[Offer]:
        """From the copy's frame of this name, if it is sound."""
        theirs, is_own = copy[name], copy is self._archive
        entry, stack = theirs._place.entry, theirs._place.stack
        hashes = entry.source_sha256, entry.original_sha256, entry.sha256
        places = [self.waiting[name]] if is_own else self._wanting(hashes)
        with suppress(CorruptDataError):
            for place in places if is_own or not entry.incomplete else ():
                if is_own and entry.incomplete:
                    yield from self._in_own_original(theirs)
                elif _has_values_for(place, theirs, hashes):
                    yield Offer(place.entry.name, copy._store.location, *_contents(theirs, place))
                elif (stack.grid, stack.loss, name, entry.source_sha256) == _kind_of(place):
                    theirs._verify()
                    yield Offer(name, copy._store.location, as_frame(theirs), [], theirs)

    def _in_own_original(self, frame: StoredFrame) -> Iterator[Offer]:
        with tempfile.TemporaryDirectory() as folder, suppress(XSTTError):
            for offer in self.in_file(restore(frame, folder)):
                yield offer._replace(origin="its original")

    def in_file(self, path: Path) -> Iterator[Offer]:
        """A file that cannot be read offers nothing."""
        terms = self._terms
        with suppress(OSError, XSTTError), open_mosaics(path, terms) as clip:
            whole: list[str | None] = []
            if len(clip) == 1:
                whole = [file_hash(path), original_hash(path) if is_stream(path) else None]
            for number in range(len(clip)):
                one = clip.only(number).loaded()
                own = frame_hashes(one.whole(), own_metadata(clip, number), strip=True)
                for place in self._wanting([*own, *whole]):
                    if _is_source_of(place, own.pixels, [*own, *whole]) and self._reads_as(place):
                        kept = take_from(path, one, terms) if place.entry.original_size else None
                        attachments = kept.attachments if kept else []
                        yield Offer(place.entry.name, str(path), one.whole(), attachments)

    def in_array(self, name: str, value: Any) -> Iterator[Offer]:
        for series in series_in(name, value, self._terms):
            clip = Mosaics.under(self._terms, clip_of(series.frame, self._terms))
            for number in range(len(clip)):
                origin = series.frame_name(number, bool(clip.stack_shape))
                job = array_job(Part(origin, None, clip.labels), clip, number)
                own = frame_hashes(job.frame, job.own, strip=True)
                for place in self._wanting(own):
                    if _is_source_of(place, own.pixels, own):
                        yield Offer(place.entry.name, origin, job.frame, [])

    def _wanting(self, hashes: Iterable[str | None]) -> list[Place]:
        names = {name for known in hashes for name in self._by_hash.get(known or "", ())}
        return [place for name in sorted(names) if (place := self.waiting.get(name))]

    def _reads_as(self, place: Place) -> bool:
        """A lossy frame has no hash of its values, so its file must be read as it was then."""
        with_pattern = replace(self._terms, labels=Labels(place.stack.pattern))
        readings = "", self._terms.reading, with_pattern.reading
        return place.stack.lossless or place.entry.reading in readings


def _is_source_of(place: Place, pixels: str, hashes: Iterable[str | None]) -> bool:
    """The same values in another source do for a frame that needs nothing else from it."""
    entry = place.entry
    is_same_source = not {entry.source_sha256, entry.original_sha256}.isdisjoint(
        filter(None, hashes)
    )
    if not place.stack.lossless:
        return is_same_source
    return pixels == entry.sha256 and (is_same_source or not entry.incomplete)


def _has_values_for(place: Place, frame: StoredFrame, hashes: Iterable[str | None]) -> bool:
    """A lossy frame has those of an exact copy that was made of it."""
    if frame._place.stack.lossless:
        return _is_source_of(place, frame._place.entry.sha256, hashes)
    return place.stack.lossless and _is_source_of(place, pixel_hash(frame.mosaic), hashes)


def _kind_of(place: Place) -> tuple[object, ...]:
    return place.stack.grid, place.stack.loss, place.entry.name, place.entry.source_sha256


def _contents(frame: StoredFrame, place: Place) -> tuple[RawFrame, list[Attachment]]:
    if not (place.entry.original_size and frame.original):
        return as_frame(frame), []
    mosaic, attachments = frame._with_original()
    return RawFrame(mosaic, metadata=frame.metadata), attachments


def completed_metadata(stored: StoredFrame, offer: Offer) -> dict[str, Any]:
    entry, offered = stored._place.entry, offer.frame.metadata
    if not entry.incomplete:
        return stored.metadata
    return entry.labelled(
        (for_publishing(offered) if entry.stripped else offered) | stored.metadata
    )


def restage(store: Store, stored: StoredFrame, offer: Offer) -> Staged | None:
    """A checked shard in place of the damaged one. None if the offer lacks its original."""
    stack, metadata = stored._place.stack, completed_metadata(stored, offer)
    entry = stored._place.entry._replace(incomplete=False, suspect=False)
    if bool(entry.original_size) > bool(
        offer.attachments or (offer.shard and offer.shard.original)
    ):
        return None
    if offer.shard:
        theirs = offer.shard._place
        data = offer.shard._verify()
        if store.read(key := store.stage(data)) != data:
            return None
        fields = {name: getattr(theirs.entry, name) for name in ("size", "sha256", "original_size")}
        kind = stack.grid, stack.pattern, stack.options
        return Staged(key, *kind, entry._replace(**fields), metadata, 0, None)
    coding = replace(Options.parse(**stack.options), threads=None)
    terms = Terms(coding, originals="no" if entry.stripped else "auto")
    frame = RawFrame(offer.frame.mosaic, stack.pattern, metadata)
    frame = replace(frame, lossless=not entry.lossy, loss=json.loads(entry.source_loss or "null"))
    if (frame.shape, frame.dtype.name) != (stack.grid.shape, stack.grid.dtype.name):
        return None
    taken = Intake(frame, offer.attachments, None, 0)
    staged = stage(Settings(store, terms, True, None, (stack.grid,)), taken, entry)
    return staged if isinstance(staged, Staged) else None
