"""Evidence: what is left in a damaged store of its group, its stacks and any unfinished edit."""

import errno
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from xstt_codec.archive.layout import catalog, documents
from xstt_codec.archive.layout.catalog import PAGE_FRAMES, Row
from xstt_codec.archive.layout.documents import (
    GROUP,
    UNFINISHED,
    Stack,
)
from xstt_codec.archive.layout.edit_records import StackEdit, read_edit
from xstt_codec.archive.mending.rows import label_at, page_or_none, shard_sizes
from xstt_codec.archive.store.backends import STAGING, Store
from xstt_codec.archive.write.edits import holds_shard
from xstt_codec.errors import CorruptDataError, XSTTError

STANDS_IN = "xstt_lost"  # The attribute of a stack that only keeps the place of a lost one.


def stack_numbers(store: Store) -> list[int]:
    """Of the folders that hold more than a writer's files. Raises if there is no archive at all."""
    folders = (re.fullmatch(r"mosaics_(\d{1,6})", name) for name in store.children(""))
    found = [int(it[1]) for it in folders if it and set(store.children(it[0])) - {"writer"}]
    if not found and "xstt_archive" not in documents.attributes_left(store, GROUP):
        raise FileNotFoundError(errno.ENOENT, "No XSTT archive", store.location)
    return found


def unfinished_edit(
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


def sound_stack(store: Store, number: int) -> Stack | None:
    with suppress(CorruptDataError):
        return documents.read_stack(store, number)
    return None


def stands_in(store: Store, stack: Stack) -> bool:
    """Whether an earlier repair put it in place of a lost stack, which a copy may still bring."""
    is_marked = bool(stack.length and stack.attributes.get(STANDS_IN))
    return is_marked and not holds_shard(store, stack.shard_key(0))


def sound_group(store: Store) -> dict[str, Any] | None:
    try:
        group = documents.read_group(store)
        documents.check_group(store)
    except (FileNotFoundError, CorruptDataError):
        return None
    except XSTTError:  # Zarr writes a bare group over ours. A later release's is not ours to mend.
        if "xstt_archive" in documents.attributes_left(store, GROUP):
            raise
        traces = (
            store.children(f"mosaics_{it}/catalog") or stack_in_labels(store, it)
            for it in stack_numbers(store)
        )
        if not any(traces):
            raise
        return None
    return group


def suits_zarr(store: Store, stack: Stack) -> bool:
    try:
        documents.check_layout(store, stack)
    except CorruptDataError:
        return False
    return True


def held_places(store: Store, stack: Stack, *, from_end: bool = False) -> Iterator[int]:
    """Those that have a shard, and not the mark of a removed one."""
    places = sorted(shard_sizes(store, stack.name), reverse=from_end)
    return (at for at in places if holds_shard(store, stack.shard_key(at)))


def stack_in_labels(store: Store, number: int) -> Stack | None:
    """With a length of 0."""
    for at, size in shard_sizes(store, f"mosaics_{number}").items():
        if label := label_at(store, f"mosaics_{number}/c.{at}.0.0", size):
            return Stack(number, 0, label.grid, label.pattern, label.options)
    return None


def rows_left(store: Store, stack: Stack, page: int) -> list[Row]:
    found = (page_or_none(store, stack, kind, page) for kind in catalog.KINDS)
    return next(filter(None, found), [])


def length_left(store: Store, stack: Stack) -> tuple[int, bool]:
    """The stack's length, and whether that is certain: only a page that is not full shows it."""
    by_shards, first = 1 + next(held_places(store, stack, from_end=True), -1), 0
    while (rows := rows_left(store, stack, first // PAGE_FRAMES)) or first < by_shards:
        if 0 < len(rows) < PAGE_FRAMES:
            return first + len(rows), True
        if not rows and by_shards <= first + PAGE_FRAMES:
            break
        first += PAGE_FRAMES
    return max(first, by_shards), False
