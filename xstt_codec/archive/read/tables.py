"""The catalog as a table, and as the coordinates of a stack."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.layout.contents import Contents
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.errors import CorruptDataError

_OWN = ("stack", "position", "height", "width", "dtype", "pattern", "stored_bytes", "original")
_TAKEN = {*_OWN, "name", "frame", "y", "x"}


def table(contents: Contents) -> pd.DataFrame:
    own = {
        entry.name: (
            *(stack.name, at, *stack.grid.shape, stack.grid.dtype.name, stack.pattern),
            *(entry.size, entry.original_size > 0),
        )
        for stack in contents.stacks
        for at, entry in enumerate(contents.entries[stack.number])
    }
    columns = {key: _column([row[at] for row in own.values()]) for at, key in enumerate(_OWN)}
    columns |= metadata_columns(contents, contents.stacks)
    index = pd.Index(list(own), dtype=object, name="name")
    series = {key: pd.Series(values, index, values.dtype) for key, values in columns.items()}
    return pd.DataFrame(series, index).sort_index()


def metadata_columns(contents: Contents, stacks: Iterable[Stack]) -> dict[str, Any]:
    """An array for each key that has a plain value in some frame, in the order of the stacks."""
    facts = [
        each
        for stack in stacks
        for page in catalog.pages(stack)
        for each in _facts_on(contents, stack, page)
    ]
    keys, columns = dict.fromkeys(key for each in facts for key in each), {}
    for key in keys:
        label, values = key, [each.get(key) for each in facts]
        while label in _TAKEN or label in columns or (label != key and label in keys):
            label = f"metadata_{label}"
        columns[label] = _times(values) if key == "captured" else _column(values)
    return columns


def _facts_on(contents: Contents, stack: Stack, page: int) -> list[Row]:
    with suppress(CorruptDataError, PermissionError, KeyError):  # Release 0.1.0 wrote no facts.
        return [dict(row["facts"]) for row in contents.page(stack, "brief", page)]
    return [catalog.facts(row["metadata"]) for row in contents.page(stack, "full", page)]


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
