"""Giving checked shards their place in an archive."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from xstt_codec.archive import catalog, documents
from xstt_codec.archive.catalog import Entry
from xstt_codec.archive.documents import Stack
from xstt_codec.archive.locking import sole_writer
from xstt_codec.archive.staging import Staged
from xstt_codec.archive.stores import WORKSPACE, Store
from xstt_codec.chunks import loss_target
from xstt_codec.errors import XSTTError

# What file managers and file systems put in a folder that their user takes for empty.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


class Committer:
    """The one writer of an archive.

    A frame is stored at the moment that its stack's `zarr.json` grows to include it. Its shard and
    its catalog row are in place before that, so a kill at any point leaves a sound archive.
    """

    def __init__(self, store: Store, options: dict[str, Any], check_lock: Callable[[], None]):
        self._store, self._options, self._check_lock = store, options, check_lock
        self._group = _group_if_any(store)
        self._stacks = documents.read_stacks(store, self._group.get("xstt_stacks", 0))
        self._check_loss()
        self._entries = [catalog.read_entries(store, stack) for stack in self._stacks]
        self._places = catalog.places(self._entries)
        self._files = [set(store.children(stack.name)) for stack in self._stacks]
        store.clear_staging()
        documents.write_group(store, self._group, len(self._stacks))

    def lookup(self, name: str) -> tuple[Entry | None, bool]:
        """The entry that an earlier run wrote for `name`, and whether its shard has been lost."""
        if name not in self._places:
            return None, False
        stack, frame = self._places[name]
        file_name = self._stacks[stack].shard_key(frame).rpartition("/")[2]
        return self._entries[stack][frame], file_name not in self._files[stack]

    def fits(self, staged: Staged) -> bool:
        """Whether a frame is new, or suits the place of the lost one that it is to replace."""
        place = self._places.get(staged.entry.name)
        return place is None or _belongs(staged, self._stacks[place[0]])

    def commit(self, batch: list[Staged]) -> None:
        if any(staged.entry.original_size for staged in batch):
            self._allow_originals()
        numbered: defaultdict[int, dict[int, Staged]] = defaultdict(dict)
        lengths = {stack.number: stack.length for stack in self._stacks}
        for staged in batch:
            if place := self._places.get(staged.entry.name):
                number, frame = place
            else:
                number = self._stack_for(staged).number
                frame = lengths.get(number, 0)
                lengths[number] = frame + 1
            numbered[number][frame] = staged
        for number in sorted(numbered):
            self._write(self._stacks[number], numbered[number], lengths[number])

    def _allow_originals(self) -> None:
        if self._group.get("xstt_archive") != documents.WITH_ORIGINALS:
            self._check_lock()
            self._group = self._group | {"xstt_archive": documents.WITH_ORIGINALS}
            documents.write_group(self._store, self._group, len(self._stacks))

    def _stack_for(self, staged: Staged) -> Stack:
        for stack in self._stacks:
            if _belongs(staged, stack):
                return stack
        self._stacks.append(Stack(len(self._stacks), 0, staged.grid, staged.pattern, self._options))
        return self._stacks[-1]

    def _write(self, stack: Stack, frames: dict[int, Staged], length: int) -> None:
        # Rows go first, so that a lost shard stays lost until its new row is there.
        rows = {at: new.entry._asdict() | {"metadata": new.metadata} for at, new in frames.items()}
        self._check_lock()
        catalog.write_rows(self._store, stack, rows)
        self._check_lock()
        self._store.move({new.key: stack.shard_key(at) for at, new in frames.items()})
        self._check_lock()
        self._stacks[stack.number] = replace(stack, length=length)
        documents.write_stack(self._store, self._stacks[stack.number])
        if stack.length == 0:
            documents.write_group(self._store, self._group, stack.number + 1)

    def _check_loss(self) -> None:
        """Otherwise a lossless run would report a lossy frame as stored already."""
        wanted = loss_target(self._options)
        for stack in self._stacks:
            if stack.loss != wanted:
                raise XSTTError(
                    f"the archive was made with {_describe(stack.loss)}, but this run asks for "
                    f"{_describe(wanted)}: pass the same, or use another store"
                )


def _describe(loss: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in loss.items()) or "no loss"


def _belongs(staged: Staged, stack: Stack) -> bool:
    return (staged.grid, staged.pattern) == (stack.grid, stack.pattern)


def _group_if_any(store: Store) -> dict[str, Any]:
    """The group's attributes, or none if the store holds at most what a killed first run left."""
    first_stack, workspace = WORKSPACE.split("/")
    # Listed before the group is read, since another writer may be making the archive right now.
    empty = set(store.children("")) <= {first_stack, *_LITTER}
    empty = empty and set(store.children(first_stack)) <= {workspace}
    try:
        return documents.read_group(store)
    except FileNotFoundError:
        if empty:
            return {}
    raise XSTTError(f"{store.location} is neither an XSTT archive nor empty: use a new folder")


@contextmanager
def committing(store: Store, options: dict[str, Any]) -> Iterator[Committer]:
    """Lock the archive in `store`, and make it if there is none."""
    if not store.writable:
        raise store.read_only()
    _group_if_any(store)  # A store that is not ours must not even get a lock file.
    with sole_writer(store) as check_lock:
        try:
            yield Committer(store, options, check_lock)
        finally:
            with suppress(OSError, XSTTError):  # The next writer clears what is left.
                check_lock()
                store.clear_staging()
