"""`xstt label`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import open_archive
from xstt_codec.cli.parameters import Json, StorageOptions, json_object
from xstt_codec.cli.sheets.cells import plain_rows, spellings, text_in
from xstt_codec.cli.sheets.columns import Columns, names_in
from xstt_codec.cli.sheets.numbers import MARKS
from xstt_codec.cli.sheets.reading import Sheet, read_sheet
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.raw.folders.outcomes import Fate, Outcome


def label(
    store: Annotated[str, Argument(metavar="STORE", help="An archive's folder or URL.")],
    file: Annotated[Path, Argument(metavar="FILE.csv", help="A column of names, and the labels.")],
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="point or comma, if the numbers leave it open.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Such as cp1252. Default: Unicode.")
    ] = None,
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Add, change or remove the metadata of an archive's frames.

    It takes what `xstt table` wrote, or any CSV file with a column called name. An empty cell
    removes a value. Either all labels are stored, or none.
    """
    marks = {word: mark for mark, word in MARKS.items()}
    mark = decimal and marks[one_of("--decimal", MARKS.get(decimal, decimal), marks)]
    summary, current = Summary(), open_archive(store, storage_options).to_pandas()
    try:
        edited = _edited(current, read_sheet(file, encoding), mark)
    except XSTTError as error:
        raise XSTTError(f"{file}: {error}") from None
    options = json_object(storage_options, "storage-options")
    changed = xstt_codec.archive.label(store, edited, storage_options=options)
    summary.outcomes = [Outcome(Fate.DONE, name) for name in changed]
    headline = f"Labelled {counted(len(changed), 'frame')}"
    return summary.finish(headline, as_json, unchanged=len(edited) - len(changed))


def _edited(current: Any, sheet: Sheet, decimal: str | None) -> Any:
    """The sheet as a DataFrame, with the archive's own value in each cell that nobody changed."""
    import pandas as pd

    from xstt_codec.archive.read.tables import OWN, head_for

    rows = {name: dict(zip(current, row, strict=True)) for name, *row in plain_rows(current)}
    names, columns = names_in(sheet, rows), Columns(sheet, decimal)
    heads = {it: head for head in current for it in spellings(head, sheet.encoding)}
    heads = {it.lower(): head for it, head in heads.items()} | heads
    edited = {}
    for cell in (it for it in sheet.heads if it != "name"):
        head = heads.get(cell) or heads.get(cell.lower()) or text_in(cell)
        if (head := head_for(head, sheet.heads)) in edited:
            raise XSTTError(f"two columns stand for {head}: rename one")
        old = {line: rows[name].get(head) for line, name in names.items()}
        kinds = {type(row.get(head)) for row in rows.values() if head not in OWN} - {type(None)}
        edited[head] = columns.values(cell, old, kinds)
    return pd.DataFrame(edited, pd.Index([*names.values()], object, name="name"), dtype=object)
