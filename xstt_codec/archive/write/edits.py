"""Edits: removing, replacing and labelling frames, which changes several files as if in one step.

An edit is written down first, and counts from the moment that the group names that record. Readers
then see its result, and any writer can finish it.
"""

import json
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from xstt_codec.archive.layout import catalog, documents
from xstt_codec.archive.layout.catalog import Row, differ, with_labels
from xstt_codec.archive.layout.documents import EXTENDED, REVISION, UNFINISHED, Stack
from xstt_codec.archive.layout.edit_records import Edit, StackEdit
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.labels import Labels

# Takes a shard's place past the end. A Zarr array opened earlier would show a gap as zeros.
TOMBSTONE = b"xstt: this frame was removed or moved\n"


def plan_stack(
    store: Store,
    stack: Stack,
    leaving: set[int],
    placed: dict[int, tuple[Row, str]],
    joining: Sequence[tuple[Row, str]],
    lost: set[int],
) -> StackEdit:
    """Fill the gaps with the frames that join, and then with the last ones, so that few move.

    `leaving` are the positions whose frames go, and `lost` those whose shards are missing. A new
    frame is a row and the key of its staged shard. It is `placed` over the old one of its name, or
    is `joining` from another stack.
    """
    length = stack.length - len(leaving) + len(joining)
    gaps = [at for at in sorted(leaving) if at < length] + list(range(stack.length, length))
    last = [at for at in range(length, stack.length) if at not in leaving]
    # This also finds a damaged page while nothing has been changed.
    touched = {*leaving, *placed, *last, max(min(length, stack.length) - 1, 0)}
    stored = catalog.read_rows(store, stack, touched, keep=set(last))
    moving = [
        placed.get(at) or (stored[at], None if at in lost else stack.shard_key(at)) for at in last
    ]
    new: dict[int, tuple[Row, str | None]] = {at: it for at, it in placed.items() if at < length}
    new |= zip(gaps, [*joining, *moving], strict=True)
    rows, waiting = {at: new[at][0] for at in new}, {at: new[at][1] for at in new}
    return StackEdit(stack.number, stack.length, length, rows, waiting)


def plan_labels(store: Store, stack: Stack, labels: dict[int, Row]) -> StackEdit:
    """The rows that these labels change. Raises if one of them could not be used."""
    rows = {}
    for at, row in catalog.read_rows(store, stack, labels, keep=labels).items():
        before = row["metadata"]
        if new := {key: it for key, it in labels[at].items() if differ(it, before.get(key))}:
            metadata = with_labels(before, new)
            try:
                _check_labels(stack, new, metadata)
            except XSTTError as error:
                raise XSTTError(f"{row['name']}: {error}") from None
            since = json.loads(row["labels"] or "{}") | new
            rows[at] = row | {"metadata": metadata, "labels": json.dumps(since)}
    return StackEdit(stack.number, stack.length, stack.length, rows, {})


def _check_labels(stack: Stack, labels: Row, metadata: Row) -> None:
    given, grid = {key: it for key, it in labels.items() if it is not None}, stack.grid
    Labels.parse(metadata=given).on(Clip.blank(grid.shape, grid.dtype, stack.pattern, metadata))
    catalog.check_size(metadata)


def begin(
    store: Store,
    group: dict[str, Any],
    stacks: list[Stack],
    edit: Edit,
    check_lock: Callable[[], None],
) -> dict[str, Any]:
    """Make the edit count, and return the group's new attributes."""
    for change in edit.stacks:
        stack = stacks[change.number]
        check_lock()
        beyond = {at: row for at, row in change.rows.items() if at >= stack.length}
        catalog.write_rows(store, stack, beyond, edit.version)
        if change.waiting or change.length != change.old_length:
            documents.write_stack(store, replace(stack, being_edited=True))
    key = store.stage(zlib.compress(json.dumps(edit, default=vars).encode(), 1))
    group = group | {"xstt_archive": max(EXTENDED, edit.version), "xstt_stacks": len(stacks)}
    group |= {UNFINISHED: key, REVISION: uuid.uuid4().hex}
    check_lock()
    documents.write_group(store, group, len(stacks))
    return group


def finish(
    store: Store,
    group: dict[str, Any],
    stacks: list[Stack],
    edit: Edit,
    check_lock: Callable[[], None],
) -> dict[str, Any]:
    """Carry the edit out, from wherever a kill left it, and return the group's new attributes."""
    for change in edit.stacks:
        stack = replace(stacks[change.number], length=change.length, being_edited=False)
        moves = {}
        check_lock()
        for at, key in change.waiting.items():
            if key is None:
                store.remove(stack.shard_key(at))
            elif holds_shard(store, key):  # Otherwise it was moved before the kill.
                moves[key] = stack.shard_key(at)
        store.move(moves)
        check_lock()
        for at in range(change.length, change.old_length):
            store.replace(stack.shard_key(at), TOMBSTONE)
        check_lock()
        catalog.write_rows(store, stack, change.rows, edit.version)
        catalog.trim(store, stack, edit.version)
        check_lock()
        documents.write_stack(store, stack)
        stacks[change.number] = stack
    record = group[UNFINISHED]
    group = {key: value for key, value in group.items() if key != UNFINISHED}
    group |= {"xstt_archive": edit.version, REVISION: uuid.uuid4().hex}
    check_lock()
    documents.write_group(store, group, len(stacks))
    store.remove(record)  # A repair without the group would take it for unfinished.
    return group


def drop_leftovers(store: Store, stacks: list[Stack], version: int) -> None:
    """Delete what killed runs left past the ends: it may be a copy of a frame that is to go."""
    for number in range(len(stacks) + 1):
        exists = number < len(stacks)  # A killed run may have begun one more.
        folder, length = f"mosaics_{number}", stacks[number].length if exists else 0
        for name in store.children(folder):
            shard = documents.SHARD.fullmatch(name)
            if shard and int(shard[1]) >= length and holds_shard(store, f"{folder}/{name}"):
                store.remove(f"{folder}/{name}")
        if exists:
            with suppress(CorruptDataError):  # A damaged page is left for its repair.
                catalog.trim(store, stacks[number], version)
        else:
            for name in store.children(f"{folder}/catalog"):
                store.remove(f"{folder}/catalog/{name}")


def holds_shard(store: Store, key: str) -> bool:
    try:
        return store.read(key, 0, len(TOMBSTONE)) != TOMBSTONE
    except FileNotFoundError:
        return False
