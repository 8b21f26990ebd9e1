"""`xstt compress`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from xstt_codec.cli.inputs import find, outputs_for
from xstt_codec.cli.parameters import (
    Force,
    Json,
    Output,
    codec_options,
    hint_options,
    option_groups,
    originals_option,
)
from xstt_codec.cli.savings import finish_storing
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.raw.sources import source_suffixes


@option_groups(options=codec_options, hints=hint_options, originals=originals_option)
def compress(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help="Camera files, saved mosaics or folders.")
    ],
    output: Output,
    options: dict[str, Any],
    hints: dict[str, Any],
    originals: str,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Compress camera files and mosaics to .xstt files.

    Lossless unless a lossy option is given. Each result is decoded and compared with its source
    before it is saved. The summary names the sources that `xstt restore` cannot give back.
    """
    from xstt_codec.raw.compressing import compress_into, replacing
    from xstt_codec.raw.intake import Terms

    terms = Terms.parse(originals, **hints, **options)
    found = find(sources, source_suffixes(dumps="shape" in hints))
    outputs = outputs_for(sources, found, output, [".xstt"], force)
    summary = Summary.of(found)

    def compress_one(name: str, source: Path) -> Record:
        path = outputs.path(name, ".xstt")
        result = compress_into(source, terms, lambda: outputs.creating(path, replacing))
        return {"output": str(path), **vars(result)}

    summary.work_through("Compressing", found.files, compress_one)
    lossy = not all(record["lossless"] for record in summary.files)
    headline = summary.headline("Compressed") + (" with loss" if lossy else "")
    reasons = {it["source"]: it["reason"] for it in summary.files if not it["original"]}
    grew = [it["source"] for it in summary.files if it["bytes_after"] > it["bytes_before"]]
    return finish_storing(summary, headline, as_json, reasons, grew)
