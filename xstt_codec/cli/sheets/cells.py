"""Cells: values as the text of a CSV file, and what may have become of that in a spreadsheet."""

import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

from xstt_codec.cli.terminal import printable

# What makes a spreadsheet take a cell for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_LEAST_DIGITS = 6  # A spreadsheet saves what it shows, which is never fewer by itself.


def plain_rows(table: Any) -> list[list[Any]]:
    """Each name with its values. A gap is None, and a time is text."""
    rows = table.astype(object).where(table.notna(), None).itertuples(name=None)
    return [[it.isoformat() if hasattr(it, "isoformat") else it for it in row] for row in rows]


def cell_of(value: object, encoding: str | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return "'" * value.lstrip().startswith(_FORMULA_SIGNS) + printable(value, encoding)


def text_in(cell: str) -> str:
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA_SIGNS)
    return cell[is_guarded:]


def spellings(value: object, encoding: str) -> set[str]:
    """How a value may come back, if nobody edits its cell."""
    cells = {cell_of(value, it).strip() for it in (encoding, "utf-8", "cp1252", "ascii")}
    return cells | {*map(text_in, cells)} | ({value.strip()} if isinstance(value, str) else set())


def is_rounded(number: str, value: object) -> bool:
    """Whether a spreadsheet may have made this of the value, which it may have taken for one."""
    if not re.fullmatch(r"[-+]?\d+(\.\d+)?(e[-+]?\d{1,3})?", str(value)):
        return False
    shown, exact = Decimal(number), Decimal(str(value))
    _, digits, exponent = shown.as_tuple()
    if len(digits) < _LEAST_DIGITS or number.lstrip("-").isdecimal():
        return shown == exact
    return abs(shown - exact) * 2 <= Decimal(10) ** int(exponent)


def as_time(text: object) -> datetime | None:
    with suppress(TypeError, ValueError):
        return datetime.fromisoformat(text)  # type: ignore[arg-type]
    return None
