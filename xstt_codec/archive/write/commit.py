"""Commit staged shards to the archive, as its one writer."""

import errno
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from xstt_codec.archive.layout import catalog, documents, removed_names
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.layout.documents import (
    ANNOTATED,
    LABELLED,
    PLAIN,
    REVISION,
    UNFINISHED,
    Stack,
)
from xstt_codec.archive.layout.edit_records import Edit, read_edit
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.store.backends import WORKSPACE, Store
from xstt_codec.archive.store.locks import sole_writer
from xstt_codec.archive.write import edits
from xstt_codec.archive.write.comparison import Earlier
from xstt_codec.archive.write.jobs import Staged, file_of
from xstt_codec.chunks import loss_target, loss_terms
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.stream.losses import describe_loss

# What file managers and file systems put in a folder that their user takes for empty.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


class Committer:
    """The one writer of an archive.

    A frame is stored at the moment that its stack's `zarr.json` grows to include it. Its shard and
    its catalog row are in place before that, so a kill at any point leaves a sound archive.
    Frames are removed, replaced and labelled by an edit.
    """

    def __init__(self, store: Store, check_lock: Callable[[], None]) -> None:
        self._store, self._check_lock = store, check_lock
        self._group = _group_if_any(store)
        self._stacks = documents.read_stacks(store, self._group.get("xstt_stacks", 0))
        self._just_removed = self._finish_killed_edit()
        self._entries = [catalog.read_entries(store, stack) for stack in self._stacks]
        self._places = catalog.places(self._entries)
        self._lost: set[str] = set()
        self._missing: set[str] = set()  # Of those, the ones that have no shard at all.
        self._parts: defaultdict[str, set[str]] = defaultdict(set)
        for entry in chain.from_iterable(self._entries):
            if entry.part >= 0:
                self._parts[file_of(entry.name)].add(entry.name)
        self._look_at_shards()
        self._group = self._group | {"xstt_stacks": len(self._stacks)}
        documents.write_group(store, self._group, len(self._stacks))

    def _look_at_shards(self) -> None:
        """One of a wrong size is lost. One that changed after the last writer is `suspect`.

        The catalog keeps that mark until the shard has been checked, since this writer's own
        documents will be newer still.
        """
        group = self._store.listing("").get(documents.GROUP)
        suspects = {}
        for stack, entries in zip(self._stacks, self._entries, strict=True):
            files = self._store.listing(stack.name)
            last = max((it.written for it in (group, files.get("zarr.json")) if it), default=0)
            for at, entry in enumerate(entries):
                shard = files.get(stack.shard_key(at).partition("/")[2])
                if shard is None:
                    self._missing.add(entry.name)
                if shard is None or shard.size != entry.size:
                    self._lost.add(entry.name)
                elif not entry.suspect and (0 < last <= shard.written or last < shard.changed):
                    entries[at], suspects[entry.name] = (
                        entry._replace(suspect=True),
                        {"suspect": True},
                    )
        self.renew(suspects)

    @property
    def grids(self) -> tuple[ChunkGrid, ...]:
        return tuple(stack.grid for stack in self._stacks)

    def lookup(self, name: str) -> Earlier | None:
        if name not in self._places:
            return None
        number, at = self._places[name]
        revision = str(self._group.get(REVISION, ""))
        place = Place(self._stacks[number], at, self._entries[number][at], revision)
        return Earlier(self._store, place, name in self._lost)

    def parts_of(self, name: str) -> list[str]:
        """The frames that are stored from a file of several, in order."""
        return sorted(self._parts.get(name, ()), key=lambda part: (len(part), part))

    def commit(self, batch: list[Staged]) -> None:
        """Append the new frames, and put the others in place of those with their names."""
        self._raise_version(max(map(catalog.version_for, map(_row, batch)), default=PLAIN))
        replacing = [staged for staged in batch if staged.entry.name in self._places]
        joining: defaultdict[int, list[Staged]] = defaultdict(list)
        for staged in batch:
            if staged.entry.name not in self._places:
                joining[self._stack_for(staged).number].append(staged)
        for number in sorted(joining):
            self._append(self._stacks[number], joining[number])
        if replacing:
            self._edit([], replacing)

    def renew(self, fields: Mapping[str, Row], needed: bool = False) -> None:
        """Update some frames' rows. Unless that is `needed`, a damaged page is left as it is."""
        rows: defaultdict[int, dict[int, Row]] = defaultdict(dict)
        for name, renewed in fields.items():
            number, at = self._places[name]
            rows[number][at] = renewed
        for number in rows:
            self._check_lock()
            with nullcontext() if needed else suppress(CorruptDataError):
                catalog.write_rows(self._store, self._stacks[number], rows[number], self._version)

    def remove(self, names: Sequence[str]) -> None:
        for name in names:
            if name not in self._places and name not in self._just_removed:
                raise KeyError(f"the archive has no frame named {name!r}")
        if present := sorted(self._places.keys() & names):
            self._check_lock()
            removed_names.remember(self._store, present, self._places.keys() - present)
            edits.drop_leftovers(self._store, self._stacks, self._version)
            self._edit(present, [])

    def label(self, labels: Mapping[str, Row]) -> list[str]:
        """Set keys of the frames' metadata, or remove them by None. Returns the changed names."""
        wanted: defaultdict[int, dict[int, Row]] = defaultdict(dict)
        for name, given in labels.items():
            if name not in self._places:
                raise KeyError(f"the archive has no frame named {name!r}")
            number, at = self._places[name]
            wanted[number][at] = given
        planned = (edits.plan_labels(self._store, self._stacks[it], wanted[it]) for it in wanted)
        if changes := [change for change in planned if change.rows]:
            self._group = self._group | {LABELLED: True}
            self._carry_out(Edit(ANNOTATED, [], changes))
        return [row["name"] for change in changes for row in change.rows.values()]

    @property
    def _version(self) -> int:
        return int(self._group.get("xstt_archive", PLAIN))

    def _raise_version(self, version: int) -> None:
        if self._version < version:
            self._check_lock()
            self._group = self._group | {"xstt_archive": version}
            documents.write_group(self._store, self._group, len(self._stacks))

    def _stack_for(self, staged: Staged) -> Stack:
        for stack in self._stacks:
            if _belongs(staged, stack):
                return stack
        kind = staged.grid, staged.pattern, staged.options
        self._stacks.append(Stack(len(self._stacks), 0, *kind))
        self._entries.append([])
        return self._stacks[-1]

    def _append(self, stack: Stack, batch: list[Staged]) -> None:
        frames = dict(enumerate(batch, stack.length))
        rows = {at: _row(staged) for at, staged in frames.items()}
        self._check_lock()
        catalog.write_rows(self._store, stack, rows, self._version)
        self._check_lock()
        try:
            self._store.move({staged.key: stack.shard_key(at) for at, staged in frames.items()})
        except FileNotFoundError as error:
            raise _not_staged(self._store) from error
        self._check_lock()
        self._stacks[stack.number] = replace(stack, length=stack.length + len(batch))
        documents.write_stack(self._store, self._stacks[stack.number])
        if stack.length == 0:
            count = max(stack.number + 1, self._group["xstt_stacks"])
            self._group = self._group | {"xstt_stacks": count}
            documents.write_group(self._store, self._group, count)
        self._note(stack.number, rows, stack.length + len(batch))

    def _edit(self, removed: list[str], replacing: list[Staged]) -> None:
        leaving: defaultdict[int, set[int]] = defaultdict(set)
        placed: defaultdict[int, dict[int, tuple[Row, str]]] = defaultdict(dict)
        joining: defaultdict[int, list[tuple[Row, str]]] = defaultdict(list)
        for number, at in map(self._places.__getitem__, removed):
            leaving[number].add(at)
        for staged in replacing:
            # The edit would take a missing shard for one that is in place already.
            if not edits.holds_shard(self._store, staged.key):
                raise _not_staged(self._store)
            number, at = self._places[staged.entry.name]
            if _belongs(staged, self._stacks[number]):
                placed[number][at] = _row(staged), staged.key
            else:
                leaving[number].add(at)
                joining[self._stack_for(staged).number].append((_row(staged), staged.key))
        changes, lost_places = [], [self._places[name] for name in self._lost & self._missing]
        for number in sorted({*leaving, *placed, *joining}):
            lost = {at for within, at in lost_places if within == number}
            stack = self._stacks[number]
            changes.append(
                edits.plan_stack(
                    self._store, stack, leaving[number], placed[number], joining[number], lost
                )
            )
        self._carry_out(Edit(self._version, removed, changes))
        self._lost -= {*removed, *(staged.entry.name for staged in replacing)}
        for name in removed:
            del self._places[name]
            self._parts[file_of(name)].discard(name)

    def _carry_out(self, edit: Edit) -> None:
        for step in edits.begin, edits.finish:
            self._group = step(self._store, self._group, self._stacks, edit, self._check_lock)
        for change in edit.stacks:
            self._note(change.number, change.rows, change.length)

    def _note(self, number: int, rows: dict[int, Row], length: int) -> None:
        entries = self._entries[number]
        del entries[length:]
        for at, row in sorted(rows.items()):
            entry = catalog.entry_of(row)
            entries[at : at + 1] = [entry]  # Appends if it is the next position.
            self._places[entry.name] = number, at
            if entry.part >= 0:
                self._parts[file_of(entry.name)].add(entry.name)

    def _finish_killed_edit(self) -> set[str]:
        """Returns the names that it removed."""
        store, stacks, removed = self._store, self._stacks, set()
        if key := self._group.get(UNFINISHED):
            edit = read_edit(store, key, len(stacks))
            self._group = edits.finish(store, self._group, stacks, edit, self._check_lock)
            removed = set(edit.removed)
        for stack in stacks:
            if stack.being_edited:  # Marked by an edit that was killed before it counted.
                stacks[stack.number] = replace(stack, being_edited=False)
                documents.write_stack(store, stacks[stack.number])
        return removed

    def check_loss(self, options: dict[str, Any]) -> None:
        """A loss that was forgotten or mistyped must not begin a second kind of stack."""
        wanted = loss_terms(options)
        if self._stacks and all(loss_terms(stack.options) != wanted for stack in self._stacks):
            raise XSTTError(
                f"the archive was made with {_described(self._stacks[0].options)}, but this run "
                f"asks for {_described(options)}: pass the same, or use another store"
            )


def _described(options: dict[str, Any]) -> str:
    fill_value = loss_terms(options).get("fill_value")
    spared = "" if fill_value is None else f" and fill_value={fill_value}"
    return describe_loss(loss_target(options)) + spared


def _not_staged(store: Store) -> OSError:
    cause = (
        "a frame that a worker wrote is not in the store: "
        "every worker must see the same store under this name"
    )
    return OSError(errno.EIO, cause, store.location)


def _row(staged: Staged) -> Row:
    return staged.entry._asdict() | {"metadata": staged.metadata}


def _belongs(staged: Staged, stack: Stack) -> bool:
    kind = staged.grid, staged.pattern, loss_terms(staged.options)
    return kind == (stack.grid, stack.pattern, loss_terms(stack.options))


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
    advice = "run `xstt repair`" if store.children(f"{first_stack}/catalog") else "use a new folder"
    raise XSTTError(f"{store.location} is neither an XSTT archive nor empty: {advice}")


@contextmanager
def committing(store: Store, *, make: bool = True) -> Iterator[Committer]:
    """Lock the archive in `store`, and perhaps `make` it if there is none."""
    if not make:
        try:
            documents.read_group(store)
        except (FileNotFoundError, NotADirectoryError):
            raise documents.no_group(store) from None
    if not store.writable:
        raise store.read_only()
    _group_if_any(store)  # A store that is not ours must not even get a lock file.
    with sole_writer(store) as check_lock:
        try:
            committer = Committer(store, check_lock)
            store.clear_staging()
            yield committer
        finally:
            with suppress(OSError, XSTTError):  # The next writer clears what is left.
                check_lock()
                # The record and the shards of an unfinished edit are among the staged files.
                if UNFINISHED not in documents.read_group(store):
                    store.clear_staging()
