"""Columns: the values that a sheet's cells stand for, beside those that the archive has."""

from collections.abc import Collection, Mapping
from typing import Any
from unicodedata import normalize

from xstt_codec.cli.sheets.cells import as_time, is_rounded, spellings, text_in
from xstt_codec.cli.sheets.numbers import MARKS, marks_shown_by, readings, value_of
from xstt_codec.cli.sheets.reading import Sheet
from xstt_codec.cli.terminal import warn
from xstt_codec.errors import XSTTError

_GAPS = {"", "-", "#n/a", "n/a", "na", "nan", "none", "null"}
_TRUTHS = {"true": True, "false": False}


def names_in(sheet: Sheet, known: Collection[str]) -> dict[int, str]:
    """The frame that each line is about."""
    spelled, composed = dict[str, list[str]](), dict[str, list[str]]()
    for name in known:
        composed.setdefault(normalize("NFC", name), []).append(name)  # macOS splits off accents.
        for spelling in spellings(name, sheet.encoding):
            spelled.setdefault(spelling, []).append(name)
    lines: dict[str, int] = {}
    for line, cell in sheet.column("name").items():
        if len(found := spelled.get(cell) or composed.get(normalize("NFC", cell), [])) != 1:
            raise XSTTError(f"line {line}: {_no_such_frame(cell, found, known)}")
        if sheet.rows[first := lines.setdefault(found[0], line)] != sheet.rows[line]:
            raise XSTTError(f"lines {first} and {line} are both for {cell}: keep one")
    return {line: name for name, line in lines.items()}


def _no_such_frame(cell: str, found: list[str], known: Collection[str]) -> str:
    if not cell:
        return "it has labels, but no name"
    if found:
        return f"{cell} may be any of {', '.join(map(repr, found))}: use archive.label for those"
    padded = (it for it in known if cell.isdecimal() and it.lstrip("0") == cell.lstrip("0"))
    if name := next(padded, None):
        return f"the archive has no {cell}, but {name}: import the column as text, to keep zeros"
    return f"the archive has no {cell}: `xstt table` lists its frames"


class Columns:
    """`decimal` is the decimal mark, if the user has said which it is."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet, self._decimal = sheet, decimal
        columns = (sheet.column(head).values() for head in sheet.heads if head != "name")
        self._marks = marks_shown_by(it for cells in columns if _are_numbers(cells) for it in cells)

    def values(self, head: str, old: Mapping[int, Any], kinds: set[type]) -> list[Any]:
        """For the lines of `old`. `kinds` are the types that the archive has in this column."""
        cells, encoding = self._sheet.column(head), self._sheet.encoding
        marks = {self._decimal} if self._decimal else marks_shown_by(cells.values()) or self._marks
        edited = {
            line: cells[line]
            for line, value in old.items()
            if cells[line] not in spellings(value, encoding)
            if not _is_same(cells[line], value, marks)
        }
        words, new = {cell.lower() for cell in cells.values()}, dict[int, Any]()
        are_truths = kinds == {bool} or (bool(words & {*_TRUTHS}) and words <= {*_TRUTHS, *_GAPS})
        are_numbers = bool(kinds and kinds <= {int, float}) or _are_numbers(cells.values())
        if edited and not (kinds or are_truths or are_numbers):
            _warn_of_strays(head, cells)
        for line, cell in edited.items():
            try:
                if kinds == {str} or not (are_truths or are_numbers):
                    new[line] = _text(cell, head)
                elif cell.lower() in _GAPS:
                    new[line] = None
                else:
                    new[line] = _truth(cell) if are_truths else self._number(cell, marks)
            except XSTTError as error:
                raise XSTTError(f"line {line}, column {head}: {error}") from None
        return [new.get(line, value) for line, value in old.items()]

    def _number(self, cell: str, marks: set[str]) -> int | float:
        if not (found := readings(cell)):
            raise XSTTError(f"{cell!r} is no number, as the archive's values in this column are")
        if len(marks) != 1 and len({*found.values()}) == 1:
            return value_of(next(iter(found.values())))
        # Semicolons go with decimal commas, and other delimiters with points.
        usual = "," if self._sheet.delimiter == ";" else "."
        if len(marks) != 1 and (marks or usual not in cell):
            either = " or ".join(found.values())
            raise XSTTError(f"{cell} may be {either}: pass --decimal point or --decimal comma")
        if (mark := next(iter(marks), usual)) not in found:
            raise XSTTError(f"{cell} is no number with a decimal {MARKS[mark]}")
        return value_of(found[mark])


def _are_numbers(cells: Collection[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _GAPS]
    return bool(filled) and all(map(readings, filled))


def _warn_of_strays(head: str, cells: dict[int, str]) -> None:
    filled = [line for line, cell in cells.items() if cell.lower() not in _GAPS]
    strays = [line for line in filled if not readings(cells[line])]
    if 0 < 2 * len(strays) <= len(filled):
        warn(f"the column {head} is taken as text, since line {strays[0]} has {cells[strays[0]]!r}")


def _is_same(cell: str, value: object, marks: set[str]) -> bool:
    """Whether a spreadsheet may have made the cell of the value by itself."""
    if isinstance(value, bool):
        return _TRUTHS.get(cell.lower()) is value
    found = [it for mark, it in readings(cell).items() if mark in marks or len(marks) != 1]
    if any(is_rounded(number, value) for number in found):
        return True
    return as_time(cell) is not None and as_time(cell) == as_time(value)


def _text(cell: str, head: str) -> str | None:
    if head == "captured" and cell and not as_time(cell):
        raise XSTTError(
            f"{cell} is no time such as 2024-05-17T21:30:00: if a spreadsheet has changed the "
            "times, delete the column"
        )
    return text_in(cell) or None


def _truth(cell: str) -> bool:
    if cell.lower() not in _TRUTHS:
        raise XSTTError(f"{cell!r} is neither true nor false, as the archive's values here are")
    return _TRUTHS[cell.lower()]
