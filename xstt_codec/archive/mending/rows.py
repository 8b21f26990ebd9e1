"""Finding the rows of a lost catalog page: in the shards' labels, or in a copy of the archive."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from xstt_codec.archive.layout import catalog, shard_labels
from xstt_codec.archive.layout.catalog import Entry, Kind, Row
from xstt_codec.archive.layout.documents import SHARD, Stack
from xstt_codec.archive.layout.shard_labels import ShardLabel
from xstt_codec.archive.layout.shards import between, decode_shard
from xstt_codec.archive.mending.copies import CopiedStack, stacks_of
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.frames import frame_hash, original_in
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError
from xstt_codec.support.parallel import ordered_map


def page_or_none(store: Store, stack: Stack, kind: Kind, page: int) -> list[Row] | None:
    """All its rows. It counts as damaged only if a second transfer is no better."""
    for _ in range(2):
        with suppress(CorruptDataError):
            return catalog.rows_on(store, catalog.page_key(stack, kind, page), kind)
    return None


def shard_sizes(store: Store, folder: str) -> dict[int, int]:
    """By place, in order."""
    listed = ((SHARD.fullmatch(name), status) for name, status in store.listing(folder).items())
    return dict(sorted((int(shard[1]), status.size) for shard, status in listed if shard))


def label_at(store: Store, key: str, size: int) -> ShardLabel | None:
    with suppress(CorruptDataError, FileNotFoundError):
        return ShardLabel.read(partial(store.read, key), size)
    return None


def nameless(store: Store, stack: Stack, at: int) -> Entry:
    """What a shard without a label shows of itself. It has no hash if it cannot be read."""
    entry = Entry(f"nameless/{stack.name}-{at}", 0, "", "", "")
    with suppress(CorruptDataError, FileNotFoundError):
        shard = store.read(stack.shard_key(at))
        entry, mosaic = entry._replace(size=len(shard)), decode_shard(shard, stack.grid, None)
        entry = entry._replace(sha256=frame_hash(mosaic, shard, stack.lossless))
        if size := len(between(shard, stack.grid)):
            known = original_in(shard, stack.grid, size, mosaic).identity()
            name, sha256 = f"{entry.name}/{known.name}", known.sha256.hex()
            entry = entry._replace(name=name, source_sha256=sha256, original_size=size)
    return entry


class RowFinder:
    """For the pages of one stack, in their order.

    `taken` are the names on the pages before, and the `trusted` copies have our edits.
    """

    def __init__(
        self,
        store: Store,
        copies: Sequence[Archive],
        taken: set[str],
        trusted: list[Archive],
    ) -> None:
        self._store, self._copies, self._taken = store, copies, taken
        self._trusted, self.found_gaps = trusted, False
        self._labels: dict[tuple[str, str], str] = {}  # By name and source.
        self._texts: dict[str, str] = {}  # By digest, those that labels may refer to.
        self._sizes: dict[int, int] = {}
        self._twins: list[CopiedStack] = []

    def learn(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if row["part"] >= 0:
                texts = shard_labels.long_texts(row["metadata"])
                self._texts |= {digest: row["metadata"][key] for digest, key in texts.items()}

    def keep_labels(self, rows: Iterable[Row]) -> None:
        """From a page that is sound, but may no longer have its frames in their places."""
        self._labels |= {(it["name"], it["source_sha256"]): it["labels"] for it in rows}

    def rows(self, stack: Stack, places: range, brief: list[Row] | None) -> list[Row]:
        """A row is marked `incomplete` if some of its metadata was not found."""
        store, self._sizes = self._store, self._sizes or shard_sizes(self._store, stack.name)

        def label_of(at: int) -> ShardLabel | None:
            return label_at(store, stack.shard_key(at), self._sizes.get(at, 0))

        labels = [*ordered_map(label_of, places, store.requests_at_once)]
        self.learn({"part": it.entry.part, "metadata": it.metadata} for it in labels if it)
        names = {at: it.entry.name for at, it in zip(places, labels, strict=True) if it}
        self._twins = [*self._alike_stacks(stack, names)]
        known: Sequence[Row | None] = brief or [None] * len(places)
        return [self._row(stack, *each) for each in zip(places, labels, known, strict=True)]

    def _row(self, stack: Stack, at: int, label: ShardLabel | None, brief: Row | None) -> Row:
        entry = catalog.entry_of(brief) if brief else None
        if label and label.grid == stack.grid:
            entry = entry or self._measured(stack, at, label.entry)
            if (entry.name, entry.source_sha256) == (label.entry.name, label.entry.source_sha256):
                return self._from_label(entry if brief else self._as_labelled(entry), label)
        if entry is None:
            found = nameless(self._store, stack, at)
            entry = self._entry_in_copy(at, found) or found
            self.found_gaps |= not found.sha256
        for copy in self._copies:
            with suppress(KeyError, CorruptDataError):
                theirs = copy._contents.place(entry.name).entry
                if theirs.source_sha256 == entry.source_sha256 and not theirs.incomplete:
                    return entry._asdict() | {"metadata": copy.metadata(entry.name)}
        facts = (brief or {}).get("facts", {})
        return entry._replace(incomplete=True)._asdict() | {"metadata": facts}

    def _from_label(self, entry: Entry, label: ShardLabel) -> Row:
        metadata = dict(label.metadata)
        for key, digest in label.elsewhere.items():
            if digest in self._texts:
                metadata[key] = self._texts[digest]
            else:
                entry = entry._replace(incomplete=True)
                del metadata[key]
        return entry._asdict() | {"metadata": entry.labelled(metadata)}

    def _as_labelled(self, entry: Entry) -> Entry:
        """Only a copy knows what `label` has changed, once both pages are lost."""
        if labels := self._labels.get((entry.name, entry.source_sha256)):
            return entry._replace(labels=labels)
        for copy in self._copies:
            theirs = copy._contents.place(entry.name).entry if entry.name in copy else None
            if theirs and theirs.labels and theirs.source_sha256 == entry.source_sha256:
                return entry._replace(labels=theirs.labels)
        return entry

    def _measured(self, stack: Stack, at: int, entry: Entry) -> Entry:
        """A shard that is damaged still fails its own checksums afterwards."""
        key = stack.shard_key(at)
        sha256 = entry.sha256 or hashlib.sha256(self._store.read(key)).hexdigest()
        return entry._replace(size=self._sizes[at], sha256=sha256)

    def _alike_stacks(self, stack: Stack, names: dict[int, str]) -> Iterator[CopiedStack]:
        """Those of the copies, if they have the frames that we know of in the same places."""
        kind = stack.grid, stack.pattern, stack.loss
        for theirs in stacks_of(self._copies):
            entries = theirs.entries
            agree = all(entries[at].name == it for at, it in names.items() if at < len(entries))
            if (theirs.stack.grid, theirs.stack.pattern, theirs.stack.loss) == kind and agree:
                yield theirs

    def _entry_in_copy(self, at: int, found: Entry) -> Entry | None:
        """That at the same place, if our shard is its own.

        Without a shard the place must do, unless an edit may have moved another frame there.
        """
        for copy, _, entries in self._twins:
            if at >= len(entries) or entries[at].name in self._taken:
                continue
            is_trusted = any(copy is it for it in self._trusted)
            if found.sha256 == entries[at].sha256 if found.sha256 else is_trusted:
                return entries[at]
        return None
