"""Rebuilding an archive's records: the group's `zarr.json`, each stack's, and the catalog."""

import errno
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from xstt_codec.archive.layout import catalog, documents
from xstt_codec.archive.layout.catalog import PAGE_FRAMES, Row
from xstt_codec.archive.layout.documents import (
    EXTENDED,
    GROUP,
    LABELLED,
    PLAIN,
    REVISION,
    UNFINISHED,
    Stack,
)
from xstt_codec.archive.layout.edit_records import read_edit
from xstt_codec.archive.mending.drafts import Draft
from xstt_codec.archive.mending.rows import RowFinder, label_at, page_or_none, shard_sizes
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.store.backends import STAGING, Store
from xstt_codec.archive.write.edits import holds_shard
from xstt_codec.errors import CorruptDataError, XSTTError

_NO_EVIDENCE = "no shard tells what it held, as none from before release 0.3.0 does: name a copy"


def stack_numbers(store: Store) -> list[int]:
    """Of the folders that hold more than a writer's files. Raises if there is no archive at all."""
    folders = (re.fullmatch(r"mosaics_(\d{1,6})", name) for name in store.children(""))
    found = [int(it[1]) for it in folders if it and set(store.children(it[0])) - {"writer"}]
    if not found and "xstt_archive" not in documents.attributes_left(store, GROUP):
        raise FileNotFoundError(errno.ENOENT, "No XSTT archive", store.location)
    return found


class Records:
    """Writes all that is not sound into `draft`, in an order that a kill may cut anywhere.

    `mended` and `failed` tell of each by its key.
    """

    def __init__(self, store: Store, copies: Sequence[Archive]) -> None:
        self._store, self._copies, self.draft = store, copies, Draft(store)
        self.mended, self.failed = dict[str, str](), dict[str, str]()
        self._group, self._names = _sound_group(store), set[str]()
        self._version = self._group["xstt_archive"] if self._group else PLAIN
        counted = self._group["xstt_stacks"] if self._group else 0
        stacks = []
        for number in range(max(counted, max(stack_numbers(store), default=-1) + 1)):
            if stack := self._mend_stack(
                number, may_be_begun=bool(self._group) and number >= counted
            ):
                stacks.append(stack)
            elif number >= counted and not self.failed:
                break
        if self._group is None and not self.failed:
            self._mend_group(stacks)

    def _mend_stack(self, number: int, may_be_begun: bool) -> Stack | None:
        key, finder = f"mosaics_{number}/zarr.json", RowFinder(self._store, self._copies)
        try:
            stack, origin = documents.read_stack(self._store, number), ""
        except CorruptDataError:
            if may_be_begun and "zarr.json" not in self._store.children(f"mosaics_{number}"):
                return None  # A killed run had not yet reported any frame of it as stored.
            if not (found := self._from_shards(number) or self._from_copy(number)):
                self.failed[key] = _NO_EVIDENCE
                return None
            stack, origin = found
            stack = replace(stack, attributes=documents.attributes_left(self._store, key))
        for page in catalog.pages(stack):
            stack = self._mend_page(stack, page, finder, length_is_known=not origin)
        if origin or not _suits_zarr(self._store, stack):
            documents.write_stack(self.draft, stack)
            self.mended[key] = f"rebuilt from {origin or 'its sound fields'}"
        return stack

    def _from_shards(self, number: int) -> tuple[Stack, str] | None:
        sizes = shard_sizes(self._store, f"mosaics_{number}")
        for at, size in sizes.items():
            if label := label_at(self._store, f"mosaics_{number}/c.{at}.0.0", size):
                stack = Stack(number, 0, label.grid, label.pattern, label.options)
                return replace(stack, length=self._length(stack, [*sizes])), "its shards"
        return None

    def _from_copy(self, number: int) -> tuple[Stack, str] | None:
        """The copy must start with the same frame, if anything is left to tell."""
        for copy in self._copies:
            for stack in copy._contents.stacks[number : number + 1]:
                ours, theirs = self._rows_left(stack, 0), copy._contents.entries[number]
                if ours and theirs and ours[0]["sha256"] == theirs[0].sha256:
                    return replace(stack, length=self._length(stack, [])), copy._store.location
                is_relative = not self._names or not self._names.isdisjoint(copy)
                if ours is None and is_relative:
                    return replace(stack, being_edited=False), copy._store.location
        return None

    def _rows_left(self, stack: Stack, page: int) -> list[Row] | None:
        found = (page_or_none(self._store, stack, kind, page) for kind in ("full", "brief"))
        return next(filter(None, found), None)

    def _length(self, stack: Stack, places: list[int]) -> int:
        """A page that is not full ends the catalog. Without one, the last shard ends the stack."""
        shards = (
            at + 1 for at in reversed(places) if holds_shard(self._store, stack.shard_key(at))
        )
        by_shards, first = next(shards, 0), 0
        while (rows := self._rows_left(stack, first // PAGE_FRAMES)) or first < by_shards:
            if rows and len(rows) < PAGE_FRAMES:
                return first + len(rows)
            if not rows and by_shards <= first + PAGE_FRAMES:
                return by_shards
            first += PAGE_FRAMES
        return first

    def _mend_page(
        self, stack: Stack, page: int, finder: RowFinder, length_is_known: bool
    ) -> Stack:
        """Returns the stack, cut short if a guess of its length took in a killed run's rows."""
        first = page * PAGE_FRAMES
        if (count := min(PAGE_FRAMES, stack.length - first)) <= 0:
            return stack
        pages = {kind: page_or_none(self._store, stack, kind, page) for kind in catalog.KINDS}
        sound = {
            kind: rows[:count] for kind, rows in pages.items() if len(rows or ()) >= count and rows
        }
        rows = sound.get("full") or finder.rows(
            stack, range(first, first + count), sound.get("brief")
        )
        finder.learn(rows)
        for at, row in enumerate(rows):
            if row["name"] in self._names and not length_is_known:
                stack, rows = replace(stack, length=first + at), rows[:at]
                break
            self._names.add(row["name"])
        if self._group is None and any(map(catalog.needs_extended_layout, rows)):
            self._version = EXTENDED
        marks = zip(rows, sound.get("brief", ()), strict=False)
        if any(full["incomplete"] != brief["incomplete"] for full, brief in marks):
            catalog.write_page(self.draft, stack, "brief", page, rows, self._version)
        for kind in catalog.KINDS if rows else ():
            if kind not in sound:
                key = catalog.page_key(stack, kind, page)
                catalog.write_page(self.draft, stack, kind, page, rows, self._version)
                origin = "the full page" if "full" in sound else "the shards"
                if not sound and (self._group is None or self._group.get(LABELLED)):
                    origin += ", which lack any labels that were added later"
                self.mended[key] = f"rebuilt from {origin}"
        return stack

    def _mend_group(self, stacks: list[Stack]) -> None:
        """A stack's mark shows an unfinished edit, whose record is still staged."""
        group = documents.attributes_left(self._store, GROUP)
        group.pop(UNFINISHED, None)
        group |= {"xstt_archive": self._version, REVISION: uuid.uuid4().hex}
        for name in self._store.children(STAGING) if any(it.being_edited for it in stacks) else ():
            with suppress(CorruptDataError):
                read_edit(self._store, f"{STAGING}/{name}", len(stacks))
                group |= {"xstt_archive": EXTENDED, UNFINISHED: f"{STAGING}/{name}"}
        documents.write_group(self.draft, group, len(stacks))
        self.mended[GROUP] = "rebuilt from the stacks"


def _sound_group(store: Store) -> dict[str, Any] | None:
    try:
        group = documents.read_group(store)
        documents.check_group(store)
    except (FileNotFoundError, CorruptDataError):
        return None
    except XSTTError:  # Zarr writes a bare group over ours. A later release's is not ours to mend.
        if "xstt_archive" in documents.attributes_left(store, GROUP):
            raise
        if not any(store.children(f"mosaics_{it}/catalog") for it in stack_numbers(store)):
            raise
        return None
    return group


def _suits_zarr(store: Store, stack: Stack) -> bool:
    try:
        documents.check_layout(store, stack)
    except CorruptDataError:
        return False
    return True
