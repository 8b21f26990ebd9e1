"""Rebuilding an archive's records: the group's `zarr.json`, each stack's, and the catalog."""

import errno
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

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
from xstt_codec.archive.layout.edit_records import StackEdit, read_edit
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.mending.copies import CopiedStack, form_of, is_related, only_in, stacks_of
from xstt_codec.archive.mending.drafts import Draft
from xstt_codec.archive.mending.rows import RowFinder, label_at, nameless, page_or_none, shard_sizes
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.store.backends import STAGING, Store
from xstt_codec.archive.write.edits import holds_shard
from xstt_codec.errors import CorruptDataError, XSTTError

_NO_EVIDENCE = "no shard tells what it held, as none from before release 0.3.0 does: name a copy"
_STANDS_IN = "xstt_lost"  # The attribute of a stack that only keeps the place of a lost one.
_GUESSED = "xstt_guessed"  # That of a stack or a group which may have had more than it counts.
_NO_GRID = ChunkGrid((1, 1), np.dtype("u1"), (1, 1))
_SHARDS_TRIED = 8


def stack_numbers(store: Store) -> list[int]:
    """Of the folders that hold more than a writer's files. Raises if there is no archive at all."""
    folders = (re.fullmatch(r"mosaics_(\d{1,6})", name) for name in store.children(""))
    found = [int(it[1]) for it in folders if it and set(store.children(it[0])) - {"writer"}]
    if not found and "xstt_archive" not in documents.attributes_left(store, GROUP):
        raise FileNotFoundError(errno.ENOENT, "No XSTT archive", store.location)
    return found


class Records:
    """Writes all that is not sound into `draft`, in an order that a kill may cut anywhere.

    `mended` and `failed` tell of each by its key. `doubts` tells of what may be other than it
    was, though it passes every check.
    """

    def __init__(self, store: Store, copies: Sequence[Archive]) -> None:
        self._store, self.draft = store, Draft(store)
        self.mended, self.failed = dict[str, str](), dict[str, str]()
        self._group, self._names = _sound_group(store), set[str]()
        self._version = self._group["xstt_archive"] if self._group else PLAIN
        self._copies = sorted(copies, key=lambda it: (not self._is_in_step(it), -len(it)))
        self._stacks: list[Stack] = []
        self.doubts: dict[str, str] = {}
        self._guessed: set[int] = set()  # The stacks whose frames no record counts and names.
        counted = self._group["xstt_stacks"] if self._group else 0
        count = max(counted, max(stack_numbers(store), default=-1) + 1)
        sound = [_sound_stack(store, number) for number in range(count)]
        edit_key, self._changes = _unfinished_edit(store, self._group, sound)
        lost, is_edit_lost = [], bool(self._group and self._group.get(UNFINISHED) and not edit_key)
        for number, stack in enumerate(sound):
            may_be_begun = self._group and number >= counted
            if may_be_begun and "zarr.json" not in store.children(f"mosaics_{number}"):
                break  # A killed run had not yet reported any frame of it as stored.
            if stack and stack.being_edited and is_edit_lost:
                self._mend_half_edited(stack)
            elif stack and not _stands_in(store, stack):
                self._mend_stack(stack)
            elif stack := self._from_shards(number):
                self._mend_stack(stack, "its shards")
            else:
                lost.append(number)
        for at, number in enumerate(lost):  # Last, since the others rule out stacks of a copy.
            self._mend_lost(number, len(lost) - at, stands_in=bool(sound[number]))
        if self._group is None and not self.failed:
            self._mend_group(edit_key)
        if self._group and is_edit_lost and not self.failed:
            self._forget_edit(self._group)
        self._find_doubts(may_lack_stacks=bool(lost or not self._group or _GUESSED in self._group))

    def _mend_stack(
        self, stack: Stack, origin: str = "", *, is_new: bool = False, whole: Archive | None = None
    ) -> None:
        """`origin` tells what stands for its lost `zarr.json`. A new stack has no page to keep.

        It may be taken `whole` from a copy.
        """
        key = f"{stack.name}/zarr.json"
        trusted = [*filter(self._is_in_step, self._copies)] if whole is None else [whole]
        finder = RowFinder(self._store, self._copies, self._names, trusted)
        for page in catalog.pages(stack) if is_new else ():
            finder.keep_labels(self._rows_left(stack, page) or [])
        if origin:
            attributes = documents.attributes_left(self._store, key)
            attributes.pop(_STANDS_IN, None)
            stack = replace(stack, attributes=attributes | stack.attributes, being_edited=False)
        change = self._changes.get(stack.number)
        paged = replace(stack, length=change.length) if change else stack  # As readers see it.
        for page in catalog.pages(paged):
            paged = self._mend_page(paged, page, finder, bool(change or not origin), is_new)
        self._names.update(row["name"] for row in (change.rows.values() if change else ()))
        if origin and stack.number in self._guessed:
            paged = replace(paged, attributes=paged.attributes | {_GUESSED: True})
            origin += ", which cannot show whether it had more frames"
        if origin or not _suits_zarr(self._store, stack):
            documents.write_stack(self.draft, replace(paged, being_edited=bool(change)))
            self.mended[key] = f"rebuilt from {origin or 'its sound fields'}"
        if finder.found_gaps or _GUESSED in paged.attributes:
            self._guessed.add(stack.number)
        self._stacks.append(paged)

    def _is_in_step(self, copy: Archive) -> bool:
        """Whether it is certain that neither has been edited without the other."""
        return self._group is not None and self._group.get(REVISION, "") == copy._contents.revision

    def _mend_half_edited(self, stack: Stack) -> None:
        """Its shards may have moved, and only they still tell where to."""
        places = reversed(shard_sizes(self._store, stack.name))
        held = (at + 1 for at in places if holds_shard(self._store, stack.shard_key(at)))
        if (length := next(held, 0)) and not self._from_shards(stack.number):
            self.failed[f"{stack.name}/zarr.json"] = _NO_EVIDENCE
        else:
            self._guessed.add(stack.number)
            self._mend_stack(replace(stack, length=length), "its shards", is_new=True)

    def _forget_edit(self, group: dict[str, Any]) -> None:
        self.doubts[group[UNFINISHED]] = (
            "the record of an unfinished edit is lost, so the edit may be half done: repeat it"
        )
        kept = {key: it for key, it in group.items() if key != UNFINISHED}
        documents.write_group(self.draft, kept | {REVISION: uuid.uuid4().hex}, len(self._stacks))

    def _mend_lost(self, number: int, still_lost: int, stands_in: bool) -> None:
        """Without a copy, a stack of no real form stands in, so that the archive opens."""
        options = self._stacks[0].options if self._stacks else {}
        blank = Stack(number, 0, _NO_GRID, None, options, {_STANDS_IN: True})
        places = [*shard_sizes(self._store, blank.name)]
        held = (at for at in places if holds_shard(self._store, blank.shard_key(at)))
        shards, rows = [*islice(held, _SHARDS_TRIED)], self._rows_left(blank, 0) or []
        rows = [row for row in rows if row["sha256"]]
        was_emptied = not (shards or rows) and places[:1] == [0]  # Its first place has a tombstone.
        theirs = None if was_emptied else self._in_copies(blank, rows, shards, still_lost)
        if theirs:
            stack = replace(theirs.stack, number=number, attributes={})
            stack = replace(stack, length=self._length(stack, []) if rows else stack.length)
            self._guessed.add(number)
            location, whole = theirs.copy._store.location, None if rows or shards else theirs.copy
            self._mend_stack(stack, location, is_new=not rows, whole=whole)
            if whole is not None and not self._is_in_step(whole):
                self.doubts[stack.name] = (
                    f"it is now as in {location}, which may have other edits than the archive had: "
                    "check that, and repeat any removal, replacement or label"
                )
        elif shards:
            self.failed[f"{blank.name}/zarr.json"] = _NO_EVIDENCE
        elif stands_in:
            self._mend_stack(documents.read_stack(self._store, number))
        else:
            length = self._length(blank, []) or int(not was_emptied)
            origin = "nothing, since none of its shards is left"
            self._mend_stack(replace(blank, length=length), origin)

    def _in_copies(
        self, blank: Stack, rows: list[Row], shards: list[int], still_lost: int
    ) -> CopiedStack | None:
        """The one that starts with our first row, or reads our shards, or else is all that fits."""
        offered = [
            it
            for it in stacks_of(self._copies)
            if self._names.isdisjoint(entry.name for entry in it.entries)
        ]
        if rows:
            return next((it for it in offered if it.entries[0].sha256 == rows[0]["sha256"]), None)
        for theirs in offered if shards else ():
            stack = replace(theirs.stack, number=blank.number)
            hashes = {entry.sha256 for entry in theirs.entries}
            if any(nameless(self._store, stack, at).sha256 in hashes for at in shards):
                return theirs
        ours = {(it.grid, it.pattern) for it in self._stacks}
        for copy in () if shards else self._copies:
            new = [it for it in offered if it.copy is copy]
            new = [it for it in new if (it.stack.grid, it.stack.pattern) not in ours]
            if 0 < len(new) <= still_lost and is_related(copy, self._names):
                return new[0]
        return None

    def _find_doubts(self, may_lack_stacks: bool) -> None:
        settled = {form_of(it) for it in self._stacks}
        if not may_lack_stacks:
            settled |= {form_of(it.stack) for it in stacks_of(self._copies)}
        settled -= {form_of(it) for it in self._stacks if it.number in self._guessed}
        copies = [*filter(self._is_in_step, self._copies)] or self._copies
        found = {it._store.location: only_in(it, self._names, settled) for it in copies}
        self.doubts |= {location: text for location, text in found.items() if text}

    def _from_shards(self, number: int) -> Stack | None:
        sizes = shard_sizes(self._store, f"mosaics_{number}")
        for at, size in sizes.items():
            if label := label_at(self._store, f"mosaics_{number}/c.{at}.0.0", size):
                stack = Stack(number, 0, label.grid, label.pattern, label.options)
                return replace(stack, length=self._length(stack, [*sizes]))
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
                break
            first += PAGE_FRAMES
        self._guessed.add(stack.number)
        return max(first, by_shards)

    def _mend_page(
        self, stack: Stack, page: int, finder: RowFinder, length_is_known: bool, is_new: bool
    ) -> Stack:
        """Returns the stack, cut short if a guess of its length took in a killed run's rows."""
        first = page * PAGE_FRAMES
        if (count := min(PAGE_FRAMES, stack.length - first)) <= 0:
            return stack
        kinds = () if is_new else catalog.KINDS
        pages = {kind: page_or_none(self._store, stack, kind, page) for kind in kinds}
        sound = {
            kind: rows[:count] for kind, rows in pages.items() if len(rows or ()) >= count and rows
        }
        rows = sound.get("full") or finder.rows(
            stack, range(first, first + count), sound.get("brief")
        )
        finder.learn(rows)
        change = self._changes.get(stack.number)
        for at, row in enumerate(rows):
            if row["name"] in self._names and not length_is_known:
                stack, rows = replace(stack, length=first + at), rows[:at]
                break
            if not (change and first + at in change.rows):
                self._names.add(row["name"])
        if self._group is None:
            self._version = max([self._version, *map(catalog.version_for, rows)])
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

    def _mend_group(self, edit_key: str | None) -> None:
        group = documents.attributes_left(self._store, GROUP)
        group.pop(UNFINISHED, None)
        group |= {"xstt_archive": self._version, REVISION: uuid.uuid4().hex, _GUESSED: True}
        if edit_key:
            group |= {"xstt_archive": max(EXTENDED, self._version), UNFINISHED: edit_key}
        documents.write_group(self.draft, group, len(self._stacks))
        self.mended[GROUP] = "rebuilt from the stacks that are left"


def _unfinished_edit(
    store: Store, group: dict[str, Any] | None, stacks: list[Stack | None]
) -> tuple[str | None, dict[int, StackEdit]]:
    """The key of its record, and its change to each stack.

    Without the group, it is the newest staged record, unless the stacks show that it is done.
    """
    if group:
        keys = [*filter(None, [group.get(UNFINISHED)])]
    else:
        staged = sorted(store.listing(STAGING).items(), key=lambda it: -it[1].written)
        keys = [f"{STAGING}/{name}" for name, _ in staged]
    for key in keys:
        with suppress(CorruptDataError):
            changes = {it.number: it for it in read_edit(store, key, len(stacks)).stacks}
            moves = any(it.waiting or it.length != it.old_length for it in changes.values())
            touched = (stacks[number] for number in changes)
            if group or not moves or any(it is None or it.being_edited for it in touched):
                return key, changes
            break
    return None, {}


def _sound_stack(store: Store, number: int) -> Stack | None:
    with suppress(CorruptDataError):
        return documents.read_stack(store, number)
    return None


def _stands_in(store: Store, stack: Stack) -> bool:
    """Whether an earlier repair put it in place of a lost stack, which a copy may still bring."""
    is_marked = bool(stack.length and stack.attributes.get(_STANDS_IN))
    return is_marked and not holds_shard(store, stack.shard_key(0))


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
