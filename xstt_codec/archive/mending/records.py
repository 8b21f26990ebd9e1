"""Rebuilding an archive's records: the group's `zarr.json`, each stack's, and the catalog."""

import uuid
from collections.abc import Sequence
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
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.mending import evidence
from xstt_codec.archive.mending.copies import CopiedStack, form_of, is_related, only_in, stacks_of
from xstt_codec.archive.mending.drafts import Draft
from xstt_codec.archive.mending.rows import RowFinder, nameless, page_or_none, shard_sizes
from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.store.backends import Store

_NO_EVIDENCE = "no shard tells what it held, as none from before release 0.3.0 does: name a copy"
_GUESSED = "xstt_guessed"  # That of a stack or a group which may have had more than it counts.
_NO_GRID = ChunkGrid((1, 1), np.dtype("u1"), (1, 1))
_SHARDS_TRIED = 8


class Records:
    """Writes all that is not sound into `draft`, in an order that a kill may cut anywhere.

    `mended` and `failed` tell of each by its key. `doubts` tells of what may be other than it
    was, though it passes every check.
    """

    def __init__(self, store: Store, copies: Sequence[Archive]) -> None:
        self._store, self.draft = store, Draft(store)
        self.mended, self.failed = dict[str, str](), dict[str, str]()
        self._group, self._names = evidence.sound_group(store), set[str]()
        self._version = self._group["xstt_archive"] if self._group else PLAIN
        self._copies = sorted(copies, key=lambda it: (not self._is_in_step(it), -len(it)))
        self._stacks: list[Stack] = []
        self.doubts: dict[str, str] = {}
        self._guessed: set[int] = set()  # The stacks whose frames no record counts and names.
        counted = self._group["xstt_stacks"] if self._group else 0
        count = max(counted, max(evidence.stack_numbers(store), default=-1) + 1)
        sound = [evidence.sound_stack(store, number) for number in range(count)]
        edit_key, self._changes = evidence.unfinished_edit(store, self._group, sound)
        lost, is_edit_lost = [], bool(self._group and self._group.get(UNFINISHED) and not edit_key)
        for number, stack in enumerate(sound):
            may_be_begun = self._group and number >= counted
            if may_be_begun and "zarr.json" not in store.children(f"mosaics_{number}"):
                break  # A killed run had not yet reported any frame of it as stored.
            if stack and stack.being_edited and is_edit_lost:
                self._mend_half_edited(stack)
            elif stack and not evidence.stands_in(store, stack):
                self._mend_stack(stack)
            elif stack := evidence.stack_in_labels(store, number):
                self._mend_stack(self._as_long_as_left(stack), "its shards")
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
            finder.keep_labels(evidence.rows_left(self._store, stack, page))
        if origin:
            attributes = documents.attributes_left(self._store, key)
            attributes.pop(evidence.STANDS_IN, None)
            stack = replace(stack, attributes=attributes | stack.attributes, being_edited=False)
        change = self._changes.get(stack.number)
        paged = replace(stack, length=change.length) if change else stack  # As readers see it.
        for page in catalog.pages(paged):
            paged = self._mend_page(paged, page, finder, bool(change or not origin), is_new)
        self._names.update(row["name"] for row in (change.rows.values() if change else ()))
        if origin and stack.number in self._guessed:
            paged = replace(paged, attributes=paged.attributes | {_GUESSED: True})
            origin += ", which cannot show whether it had more frames"
        if origin or not evidence.suits_zarr(self._store, stack):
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
        length = 1 + next(evidence.held_places(self._store, stack, from_end=True), -1)
        if length and not evidence.stack_in_labels(self._store, stack.number):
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
        blank = Stack(number, 0, _NO_GRID, None, options, {evidence.STANDS_IN: True})
        shards = [*islice(evidence.held_places(self._store, blank), _SHARDS_TRIED)]
        rows = [row for row in evidence.rows_left(self._store, blank, 0) if row["sha256"]]
        # A removal leaves a mark in the first place.
        was_emptied = not (shards or rows) and 0 in shard_sizes(self._store, blank.name)
        theirs = None if was_emptied else self._in_copies(blank, rows, shards, still_lost)
        if theirs:
            stack = replace(theirs.stack, number=number, attributes={})
            stack = self._as_long_as_left(stack) if rows else stack
            self._guessed.add(number)
            location, whole = theirs.copy._store.location, None if rows or shards else theirs.copy
            self._mend_stack(stack, location, is_new=not rows, whole=whole)
            if not (shards or self._is_in_step(theirs.copy)):  # The rows may be a killed repair's.
                self.doubts[stack.name] = (
                    f"it is now as in {location}, which may have other edits than the archive had: "
                    "check that, and repeat any removal, replacement or label"
                )
        elif shards:
            self.failed[f"{blank.name}/zarr.json"] = _NO_EVIDENCE
        elif stands_in:
            self._mend_stack(documents.read_stack(self._store, number))
        elif was_emptied:
            self._mend_stack(blank, "the marks of its removed frames")
        else:
            length = self._as_long_as_left(blank).length or 1
            self._mend_stack(replace(blank, length=length), "its place alone")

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
        found = {it._store.location: only_in(it, self._names, settled) for it in self._copies}
        self.doubts |= {location: text for location, text in found.items() if text}

    def _as_long_as_left(self, stack: Stack) -> Stack:
        length, is_certain = evidence.length_left(self._store, stack)
        if not is_certain:
            self._guessed.add(stack.number)
        return replace(stack, length=length)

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
