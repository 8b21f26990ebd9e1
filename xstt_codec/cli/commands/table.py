"""`xstt table`"""

import csv
import sys
from typing import Annotated

from typer import Argument

from xstt_codec.cli.inputs import open_archive
from xstt_codec.cli.parameters import Json, StorageOptions
from xstt_codec.cli.sheets.cells import cell_of, plain_rows
from xstt_codec.cli.summary import Summary
from xstt_codec.raw.folders.outcomes import Fate, Outcome


def table(
    store: Annotated[str, Argument(metavar="STORE", help="An archive's folder or URL.")],
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Print an archive's catalog as CSV.

    Each frame has a row, with its name, shape, ISO, exposure, time and other plain metadata.
    `xstt label` takes it back.
    """
    summary, frames = Summary(), open_archive(store, storage_options).to_pandas()
    heads, rows = ["name", *frames.columns], plain_rows(frames)
    if as_json:
        records = (dict(zip(heads, row, strict=True)) for row in rows)
        summary.outcomes = [Outcome(Fate.DONE, details=record) for record in records]
        return summary.finish(None, as_json)
    lines = ([cell_of(it, sys.stdout.encoding) for it in row] for row in [heads, *rows])
    csv.writer(sys.stdout, lineterminator="\n").writerows(lines)
    return 0
