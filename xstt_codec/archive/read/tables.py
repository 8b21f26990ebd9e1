"""The catalog as a table, and as the coordinates of a stack."""

from collections.abc import Container, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.layout.contents import Contents, Place
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.errors import CorruptDataError
from xstt_codec.stream.losses import LOSS_HEADS, UNKNOWN_LOSS, describe_loss

OWN = ("stack", "position", "height", "width", "dtype", "pattern", "stored_bytes", "original")
TAKEN = {*OWN, "name", "frame", "y", "x"}


def table(contents: Contents) -> pd.DataFrame:
    own = {
        entry.name: (
            *(stack.name, at, *stack.grid.shape, stack.grid.dtype.name, stack.pattern),
            *(entry.size, entry.original_size > 0),
        )
        for stack in contents.stacks
        for at, entry in enumerate(contents.entries[stack.number])
    }
    columns = {key: _column([row[at] for row in own.values()]) for at, key in enumerate(OWN)}
    columns |= metadata_columns(contents, contents.stacks)
    index = pd.Index(list(own), dtype=object, name="name")
    series = {key: pd.Series(values, index, values.dtype) for key, values in columns.items()}
    return pd.DataFrame(series, index).sort_index()


def metadata_columns(contents: Contents, stacks: Iterable[Stack]) -> dict[str, Any]:
    """An array for each key that has a plain value in some frame, in the order of the stacks."""
    facts = plain_facts(contents, stacks)
    return {
        head: (_times if key == "captured" else _column)([each.get(key) for each in facts])
        for head, key in keys_by_head(facts).items()
    }


def plain_facts(contents: Contents, stacks: Iterable[Stack]) -> list[Row]:
    pages = ((stack, page) for stack in stacks for page in catalog.pages(stack))
    found = [
        (each, Place(stack, at, contents.entries[stack.number][at], ""))
        for stack, page in pages
        for at, each in enumerate(_facts_on(contents, stack, page), page * catalog.PAGE_FRAMES)
    ]
    head = LOSS_HEADS[any(LOSS_HEADS[0] in each for each, _ in found)]
    return [each if it.lossless else _joined(each, {head: _loss(it)}) for each, it in found]


def _loss(place: Place) -> str:
    return describe_loss(place.loss) if place.loss else UNKNOWN_LOSS


def keys_by_head(facts: list[Row]) -> dict[str, str]:
    """The key of the metadata that each column shows."""
    keys, heads = dict.fromkeys(key for each in facts for key in each), dict[str, str]()
    for key in keys:
        head = key
        while head in TAKEN or head in heads or (head != key and head in keys):
            head = f"metadata_{head}"
        heads[head] = key
    return heads


def head_for(head: str, heads: Container[str]) -> str:
    """Under which the table shows a user's column, such as `x`, that lies among these `heads`."""
    shown = f"metadata_{head}"
    return shown if head in TAKEN and head not in OWN and shown not in heads else head


def _facts_on(contents: Contents, stack: Stack, page: int) -> list[Row]:
    with suppress(CorruptDataError, PermissionError, KeyError):  # Earlier releases wrote less.
        return [_joined(it["facts"], it["sensor"]) for it in contents.page(stack, "brief", page)]
    try:
        whole = [row["metadata"] for row in contents.page(stack, "full", page)]
    except CorruptDataError:
        with suppress(KeyError):
            return [dict(row["facts"]) for row in contents.page(stack, "brief", page)]
        raise
    return [_joined(catalog.facts(it), catalog.sensor_facts(it)) for it in whole]


def _joined(facts: Row, sensor: Row) -> Row:
    return facts | {key: it for key, it in sensor.items() if key not in facts}


def _column(values: list[Any]) -> Any:
    """Numbers become an array of numbers if none changes by that. Text is never parsed."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {int}):
        with suppress(OverflowError):
            return np.array(values, bool if bool in kinds else np.int64)
    exact = all(abs(value) <= 2**53 for value in values if type(value) is int)
    if exact and kinds & {int, float} and kinds <= {int, float, type(None)}:
        return np.array(values, float)
    return np.array(values, object)


def _times(values: list[Any]) -> Any:
    """A time with an offset becomes UTC, since a column cannot mix zones."""
    try:
        times = [None if value is None else datetime.fromisoformat(value) for value in values]
        plain = [
            it.astimezone(UTC).replace(tzinfo=None) if it and it.tzinfo else it for it in times
        ]
    except (OverflowError, TypeError, ValueError):
        return _column(values)
    # Nanoseconds, which older versions of xarray insist on, cover only these years.
    if all(1678 <= it.year <= 2261 for it in plain if it):
        return np.array(plain, "datetime64[ns]")
    return _column(values)
