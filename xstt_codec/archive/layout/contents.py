"""Contents: a snapshot of what an archive holds, and finding a frame again after an edit."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from xstt_codec.archive.layout import catalog, documents
from xstt_codec.archive.layout.catalog import Entry, Kind, Row
from xstt_codec.archive.layout.documents import REVISION, UNFINISHED, Stack
from xstt_codec.archive.layout.edit_records import read_edit
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError, XSTTError


class Outdated(XSTTError):
    """Frames have been removed, replaced or labelled since the archive was opened."""


class Place(NamedTuple):
    """Where a frame is while the archive has this `revision`.

    If an unfinished edit is moving its shard, `on_the_way` has the keys that it may be under,
    and `row` is what the catalog is going to say of it.
    """

    stack: Stack
    number: int
    entry: Entry
    revision: str
    on_the_way: tuple[str, ...] = ()
    row: Row | None = None

    @property
    def lossless(self) -> bool:
        return self.entry.original_size > 0 or (self.stack.lossless and not self.entry.lossy)

    @property
    def loss(self) -> dict[str, Any] | None:
        """None also if both its source and its stack have loss, whose sum no option tells."""
        if self.lossless or (self.entry.lossy and not self.stack.lossless):
            return None
        return json.loads(self.entry.source_loss or "null") or self.stack.loss or None

    @property
    def order(self) -> tuple[int, int]:
        """Frames that are sorted by it read each page of the catalog once."""
        return self.stack.number, self.number


class Contents:
    """The stacks and their frames, as they are once any unfinished `edit` is carried out."""

    def __init__(self, store: Store, group: dict[str, Any]) -> None:
        self._store, self.revision = store, str(group.get(REVISION, ""))
        self.stacks = documents.read_stacks(store, group["xstt_stacks"], to_write=False)
        key = group.get(UNFINISHED)
        self.edit = read_edit(store, key, len(self.stacks)) if key else None
        self._changes = {change.number: change for change in self.edit.stacks} if self.edit else {}
        for number, change in self._changes.items():
            self.stacks[number] = replace(self.stacks[number], length=change.length)
        self.entries = [catalog.read_entries(store, stack) for stack in self.stacks]
        for number, change in self._changes.items():
            for at, row in change.rows.items():
                self.entries[number][at] = catalog.entry_of(row)
        self.positions = catalog.places(self.entries)

    def place(self, name: str) -> Place:
        if name not in self.positions:
            raise KeyError(f"the archive has no frame named {name!r}")
        number, at = self.positions[name]
        stack, change, keys = self.stacks[number], self._changes.get(number), []
        if change and at in change.waiting:
            keys = [key for key in (change.waiting[at], stack.shard_key(at)) if key]
        row = change.rows.get(at) if change else None
        return Place(stack, at, self.entries[number][at], self.revision, tuple(keys), row)

    def page(self, stack: Stack, kind: Kind, page: int) -> list[Row]:
        rows = current_page(self._store, self.revision, stack, kind, page)
        change = self._changes.get(stack.number)
        numbered: Iterator[tuple[int, Row]] = enumerate(rows, page * catalog.PAGE_FRAMES)
        return [change.rows.get(at, row) for at, row in numbered] if change else rows


def read_contents(store: Store) -> Contents:
    """Starts again if an edit began or ended meanwhile."""
    while True:
        group = documents.read_group(store)
        revision = str(group.get(REVISION, ""))
        try:
            contents = Contents(store, group)
        except CorruptDataError:
            if documents.revision(store) == revision:
                raise
        else:
            if documents.revision(store) == revision:
                return contents


def current_page(store: Store, revision: str, stack: Stack, kind: Kind, page: int) -> list[Row]:
    """A page of the catalog. Raises `Outdated` if it is no longer that of this revision."""
    try:
        rows = catalog.read_page(store, stack, kind, page)
    except CorruptDataError:
        check_revision(store, revision)
        raise
    check_revision(store, revision)
    return rows


def check_revision(store: Store, revision: str) -> None:
    """If this passes, what was read before the call belongs to that revision."""
    if documents.revision(store) != revision:
        raise Outdated(
            "frames were removed, replaced or labelled since the archive was opened: open it again"
        )


# So that a reader which outlives an edit does not read the catalog again for every frame.
_newest: dict[tuple[str, str], Contents] = {}


def find_again(store: Store, place: Place) -> Place:
    """The same frame in the archive as it is now."""
    if (contents := _newest.get((store.location, documents.revision(store)))) is None:
        contents = read_contents(store)
        _newest.clear()
        _newest[store.location, contents.revision] = contents
    name = place.entry.name
    if name in contents.positions and _content(found := contents.place(name)) == _content(place):
        return found
    fate = "replaced" if name in contents.positions else "removed"
    raise Outdated(f"{name} was {fate} since the archive was opened: open it again")


def _content(place: Place) -> tuple[object, ...]:
    return place.stack.number, place.entry.sha256, place.entry.source_sha256
