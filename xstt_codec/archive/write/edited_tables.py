"""Edited tables: the labels by which a DataFrame differs from the archive's own table."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from xstt_codec.archive.layout.catalog import Row, differ
from xstt_codec.archive.layout.contents import Contents
from xstt_codec.archive.read import tables
from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.labels import AREA_KEYS
from xstt_codec.raw.model.plain_values import plain_value

# An edit may have changed these since the table was taken.
_FLEETING = ("stack", "position", "stored_bytes", "original")
_AREA_HEADS = [f"visible_{key}" for key in AREA_KEYS]
_STACK = re.compile(r"mosaics_\d+")


def labels_in(edited: pd.DataFrame, contents: Contents) -> dict[str, Row]:
    names, edited = _take_names(edited)
    for name in names:
        contents.place(name)  # Raises for one that is unknown.
    current = tables.table(contents).loc[names]
    keys = tables.keys_by_head(tables.plain_facts(contents, contents.stacks))
    is_ours = "stack" in edited and all(_STACK.fullmatch(str(it)) for it in edited["stack"])
    labels: dict[str, Row] = {name: {} for name in names}
    for head in edited.columns:
        if is_ours and head in _FLEETING and _may_be_ours(head, _cells(edited, head)):
            continue
        shown = tables.head_for(head, edited.columns)
        before = _cells(current, shown) if shown in current else [None] * len(names)
        key = keys.get(shown) or _new_key(head)
        for name, old, new in zip(names, before, _cells(edited, head), strict=True):
            if not differ(old, new) or (old, new) == ("", None):
                continue
            if head not in tables.OWN:
                labels[name][key] = new
            elif new is not None:
                raise XSTTError(_not_a_label(name, head, old, new))
    for name in names:
        _join_area(name, labels[name], current)
    return labels


def _may_be_ours(head: str, cells: list[Any]) -> bool:
    """Whether the column can be an earlier one of the archive's, and is not the user's own."""
    values = {str(it).lower() for it in cells if it is not None}
    if head == "position":
        return all(re.fullmatch(r"\d+(\.0)?", it) for it in values)
    # A spreadsheet translates true and false.
    return head != "original" or (len(values) <= 2 and all(map(str.isalpha, values)))


def _take_names(table: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    if odd := [it for it in table.columns if not isinstance(it, str)]:
        raise XSTTError(f"a column's head must be text, not {odd[0]!r}")
    if twice := [*table.columns[table.columns.duplicated()]]:
        raise XSTTError(f"the table has two columns called {twice[0]}")
    heads = [it for it in table.columns if it.lower() == "name"][: table.index.name != "name"]
    names = pd.Index(table[heads[0]] if heads else table.index)
    if odd := [it for it in names if not isinstance(it, str)]:
        raise XSTTError(
            f"the table's index, or a column `name`, must hold the frames' names as text, not "
            f"{odd[0]}: pandas reads 007 as a number, unless it is given dtype={{'name': str}}"
        )
    if twice := [*names[names.duplicated()]]:
        raise XSTTError(f"the table has two rows for {twice[0]}")
    return [*map(str, names)], table.drop(columns=heads)


def _cells(table: pd.DataFrame, head: str) -> list[Any]:
    """A gap makes pandas turn whole numbers into floats, which is undone here."""
    try:
        cells = [*map(plain_value, table[head].array)]
    except XSTTError as error:
        raise XSTTError(f"the column {head}: {error}") from None
    values = [it for it in cells if it is not None]
    are_whole = all(type(it) is float and it.is_integer() and abs(it) <= 2**53 for it in values)
    if are_whole and len(values) < len(cells):
        return [None if it is None else int(it) for it in cells]
    return cells


def _new_key(head: str) -> str:
    key = head.removeprefix("metadata_")
    return key if key in tables.TAKEN else head


def _not_a_label(name: str, head: str, old: object, new: object) -> str:
    advice = f"call the column metadata_{head} to store it as a label"
    if head == "pattern":
        advice = "copy the frames to another archive with that pattern, if they have none"
    shown = "none" if old is None else old
    return f"{name}: its {head} is {shown}, and no label can make it {new}: {advice}"


def _join_area(name: str, labels: Row, current: pd.DataFrame) -> None:
    """The table shows the lit area in four columns."""
    if not labels.keys() & _AREA_HEADS:
        return
    old = {head: plain_value(current.at[name, head]) for head in _AREA_HEADS if head in current}
    sides: Sequence[Any] = [labels.pop(head, old.get(head)) for head in _AREA_HEADS]
    if all(it is None for it in sides):
        labels["visible_area"] = None
    elif all(type(it) in (int, float) and it % 1 == 0 for it in sides):
        labels["visible_area"] = dict(zip(AREA_KEYS, map(int, sides), strict=True))
    else:
        raise XSTTError(f"{name}: the lit area needs a whole number in {', '.join(_AREA_HEADS)}")
