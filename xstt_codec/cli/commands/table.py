"""`xstt table`"""

import csv
import sys
from typing import Annotated

from typer import Argument

from xstt_codec.cli.inputs import open_archive
from xstt_codec.cli.parameters import Json, StorageOptions
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import printable
from xstt_codec.raw.folders.outcomes import Fate, Outcome

# What makes a spreadsheet take a cell for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def table(
    store: Annotated[str, Argument(metavar="STORE", help="An archive's folder or URL.")],
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Print an archive's catalog as CSV.

    Each frame has a row, with its name, shape, ISO, exposure, time and other plain metadata.
    """
    summary, frames = Summary(), open_archive(store, storage_options).to_pandas()
    cells = frames.astype(object).where(frames.notna(), None)
    heads = ["name", *frames.columns]
    rows = [[*map(_plain, row)] for row in cells.itertuples(name=None)]
    if as_json:
        records = (dict(zip(heads, row, strict=True)) for row in rows)
        summary.outcomes = [Outcome(Fate.DONE, details=record) for record in records]
        return summary.finish(None, as_json)
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(_cell, row) for row in [heads, *rows])
    return 0


def _plain(value: object) -> object:
    return value.isoformat() if hasattr(value, "isoformat") else value


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_SIGNS) + printable(value, sys.stdout)
