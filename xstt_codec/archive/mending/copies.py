"""Copies of the archive: which of their stacks can be one of ours, and what they have besides.

A copy may be older or newer than the archive, and have its stacks in another order.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from xstt_codec.archive.layout.catalog import Entry
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.archive.read.archive import Archive

_NAMES_SHOWN = 3


class CopiedStack(NamedTuple):
    copy: Archive
    stack: Stack
    entries: list[Entry]


def stacks_of(copies: Sequence[Archive]) -> Iterator[CopiedStack]:
    """Those that have frames."""
    for copy in copies:
        for stack, entries in zip(copy._contents.stacks, copy._contents.entries, strict=True):
            if entries:
                yield CopiedStack(copy, stack, entries)


def is_related(copy: Archive, names: set[str]) -> bool:
    return not names or not names.isdisjoint(copy)


def form_of(stack: Stack) -> tuple[object, ...]:
    """What its frames keep when they are coded again."""
    return stack.grid.shape, stack.grid.dtype, stack.pattern


def only_in(copy: Archive, names: set[str], settled: Collection[tuple[object, ...]]) -> str | None:
    """Tell of the frames that we lack, but for those of a `settled` form, which we never had."""
    lacking = [
        entry.name
        for theirs in stacks_of([copy] if is_related(copy, names) else [])
        if form_of(theirs.stack) not in settled
        for entry in theirs.entries
        if entry.name not in names
    ]
    if not lacking:
        return None
    more = f" and {len(lacking) - _NAMES_SHOWN:,} more" if lacking[_NAMES_SHOWN:] else ""
    return (
        f"this copy has {', '.join(lacking[:_NAMES_SHOWN])}{more}, and no record is left to tell "
        "whether the archive did: `xstt archive COPY ARCHIVE` adds what it lacks"
    )
