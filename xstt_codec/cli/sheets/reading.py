"""Reading a CSV file into heads and rows of text."""

import csv
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from xstt_codec.errors import XSTTError

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADS = 20


@dataclass(frozen=True)
class Sheet:
    """Each of the `rows`, by its line, has a cell for each of the `heads`. One head is "name"."""

    heads: list[str]
    rows: dict[int, list[str]]
    delimiter: str
    encoding: str

    def column(self, head: str) -> dict[int, str]:
        at = self.heads.index(head)
        return {line: row[at] for line, row in self.rows.items()}


def read_sheet(path: Path, encoding: str | None) -> Sheet:
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise XSTTError("it is a workbook: save it as CSV")
    try:
        text = data.decode(encoding or json.detect_encoding(data)).lstrip("\ufeff")
    except LookupError:
        raise XSTTError(f"--encoding {encoding} is unknown") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise XSTTError(
            f"line {line} is not {error.encoding.upper()}: save it as CSV UTF-8, or name its "
            "encoding, as with --encoding cp1252"
        ) from None
    lines = io.StringIO(text.rstrip("\x1a"), newline="").readlines()
    start, delimiter = _find_heads(lines)
    (_, heads), *others = _rows(lines, start, delimiter)
    rows = {line: row for line, row in others if any(row) and row != heads}
    if "name" not in heads:  # Otherwise Name is a key of the metadata.
        heads = ["name" if it.lower() == "name" else it for it in heads]
    if twice := [it for at, it in enumerate(heads) if it and it in heads[:at]]:
        raise XSTTError(f"two columns are called {twice[0]}: rename one")
    for line, row in rows.items():
        _check_row(line, row, heads)
    kept = [at for at, head in enumerate(heads) if head]
    rows = {line: [row[at] for at in kept] for line, row in rows.items()}
    return Sheet([heads[at] for at in kept], rows, delimiter, encoding or "utf-8")


def _find_heads(lines: list[str]) -> tuple[int, str]:
    """The first line with a cell `name`, and the delimiter that gives it the most cells."""
    for start, line in enumerate(lines[:_LINES_BEFORE_HEADS]):
        fitting = {}
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if "name" in (cell.strip().lower() for cell in cells):
                    fitting[delimiter] = len(cells)
        if fitting:
            return start, max(fitting, key=fitting.__getitem__)
    raise XSTTError("no column is called name: the first row must have that head, over the names")


def _rows(lines: list[str], start: int, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], start + 1
    try:
        for row in reader:
            rows.append((line, [cell.strip() for cell in row]))
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise XSTTError(f"line {line} is no row of CSV ({error}): check its quotes") from None
    return rows


def _check_row(line: int, row: list[str], heads: list[str]) -> None:
    """A first column without a head may hold pandas' numbers of the rows."""
    if any(heads[len(row) :]):
        wanted = max(at for at, head in enumerate(heads, 1) if head)
        raise XSTTError(
            f"line {line} has {len(row)} of {wanted} cells: add the rest, even if empty"
        )
    for at, cell in enumerate(row):
        if cell and not any(heads[at : at + 1]) and (at or not cell.isdecimal()):
            raise XSTTError(
                f"line {line} has {cell!r} in a column without a head: add one, or quote the cell "
                "if it belongs to the one before"
            )
