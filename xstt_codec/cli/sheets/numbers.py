"""Numbers in cells, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

MARKS = {".": "point", ",": "comma"}
# A leading zero or a plus makes a code, and so does an exponent such as that of 12e3.
_NUMBER = {
    mark: re.compile(
        rf"-?(0|[1-9]\d*|[1-9]\d?\d?([{other} '\xa0\u202f]\d\d\d)+|(?=[{mark}]))"
        rf"([{mark}]\d+([eE]\d{{1,3}}$)?)?([eE][-+]\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MOST_DIGITS = 18


def readings(cell: str) -> dict[str, str]:
    """The number in Python's spelling, for each decimal mark with which the cell is one."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    found = {
        mark: re.sub(rf"[^-+\deE{mark}]", "", cell).replace(mark, ".")
        for mark, rule in _NUMBER.items()
        if rule.fullmatch(cell)
    }
    is_code = cell.lstrip("-").isdecimal() and len(cell) > _MOST_DIGITS
    return {} if is_code else found


def marks_shown_by(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which one of the cells would be no number."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}


def value_of(number: str) -> int | float:
    return int(number) if number.lstrip("-").isdecimal() else float(number)
