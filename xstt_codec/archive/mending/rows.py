"""Finding the rows of a lost catalog page: in the shards' headers, or in a copy of the archive."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress

from xstt_codec.archive.layout import catalog, shard_headers
from xstt_codec.archive.layout.catalog import Entry, Kind, Row
from xstt_codec.archive.layout.documents import GROUP, REVISION, Stack, attributes_left
from xstt_codec.archive.layout.shard_headers import ShardHeader
from xstt_codec.archive.layout.shards import decode_shard, original_size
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


def header_at(store: Store, key: str) -> ShardHeader | None:
    with suppress(CorruptDataError, FileNotFoundError):
        length = shard_headers.length(store.read(key, 0, shard_headers.START))
        return ShardHeader.read(store.read(key, 0, length))
    return None


class RowFinder:
    """For the pages of one stack, in their order."""

    def __init__(self, store: Store, copies: Sequence[Archive]) -> None:
        self._store, self._copies = store, copies
        self._texts: dict[str, str] = {}  # By digest, those that headers may refer to.
        self._sizes: dict[str, int] = {}

    def learn(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if row["part"] >= 0:
                texts = shard_headers.long_texts(row["metadata"])
                self._texts |= {digest: row["metadata"][key] for digest, key in texts.items()}

    def rows(self, stack: Stack, places: range, brief: list[Row] | None) -> list[Row]:
        """A row is marked `incomplete` if some of its metadata was not found."""
        store = self._store
        if not self._sizes:
            listed = store.listing(stack.name).items()
            self._sizes = {f"{stack.name}/{name}": status.size for name, status in listed}
        keys = map(stack.shard_key, places)
        headers = [*ordered_map(lambda key: header_at(store, key), keys, store.requests_at_once)]
        self.learn({"part": it.entry.part, "metadata": it.metadata} for it in headers if it)
        known: Sequence[Row | None] = brief or [None] * len(places)
        return [self._row(stack, *each) for each in zip(places, headers, known, strict=True)]

    def _row(self, stack: Stack, at: int, header: ShardHeader | None, brief: Row | None) -> Row:
        entry = catalog.entry_of(brief) if brief else None
        if header and header.grid == stack.grid:
            entry = entry or self._measured(stack, at, header.entry)
            if (entry.name, entry.source_sha256) == (header.entry.name, header.entry.source_sha256):
                return self._from_header(entry, header)
        if entry is None:
            found = self._nameless(stack, at)
            entry = self._entry_in_copy(stack, at, found) or found
        for copy in self._copies:
            with suppress(KeyError, CorruptDataError):
                theirs = copy._contents.place(entry.name).entry
                if theirs.source_sha256 == entry.source_sha256 and not theirs.incomplete:
                    return entry._asdict() | {"metadata": copy.metadata(entry.name)}
        facts = (brief or {}).get("facts", {})
        return entry._replace(incomplete=True)._asdict() | {"metadata": facts}

    def _from_header(self, entry: Entry, header: ShardHeader) -> Row:
        metadata = dict(header.metadata)
        for key, digest in header.elsewhere.items():
            if digest in self._texts:
                metadata[key] = self._texts[digest]
            else:
                entry = entry._replace(incomplete=True)
                del metadata[key]
        return entry._asdict() | {"metadata": metadata}

    def _measured(self, stack: Stack, at: int, entry: Entry) -> Entry:
        """A shard that is damaged still fails its own checksums afterwards."""
        key = stack.shard_key(at)
        sha256 = entry.sha256 or hashlib.sha256(self._store.read(key)).hexdigest()
        return entry._replace(size=self._sizes[key], sha256=sha256)

    def _nameless(self, stack: Stack, at: int) -> Entry:
        """What a shard without a header shows of itself. It has no hash if it cannot be read."""
        entry = Entry(f"nameless/{stack.name}-{at}", 0, "", "", "")
        with suppress(CorruptDataError, FileNotFoundError):
            shard = self._store.read(stack.shard_key(at))
            entry, mosaic = entry._replace(size=len(shard)), decode_shard(shard, stack.grid, None)
            entry = entry._replace(sha256=frame_hash(mosaic, shard, stack.lossless))
            if size := original_size(shard, stack.grid):
                known = original_in(shard, stack.grid, size, mosaic).identity()
                name, sha256 = f"{entry.name}/{known.name}", known.sha256.hex()
                entry = entry._replace(name=name, source_sha256=sha256, original_size=size)
        return entry

    def _entry_in_copy(self, stack: Stack, at: int, found: Entry) -> Entry | None:
        """That at the same place, unless ours is a sound shard of another frame."""
        for copy in self._copies:
            contents = copy._contents
            if [it.grid for it in contents.stacks[stack.number : stack.number + 1]] == [stack.grid]:
                for entry in contents.entries[stack.number][at : at + 1]:
                    if (found.sha256, found.size) == (entry.sha256, entry.size):
                        return entry
                    if not found.sha256 and contents.revision == self._revision():
                        return entry
        return None

    def _revision(self) -> str:
        return str(attributes_left(self._store, GROUP).get(REVISION, ""))
