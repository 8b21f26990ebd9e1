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
from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import source_suffixes

# By the names in `Mismatch`. Never advise --force for a file that may be a picture's only copy.
_MISMATCHES = {
    "DAMAGED": "already exists, but is damaged or no .xstt file: use --force to replace it",
    "OTHER_OPTIONS": "holds this picture, but with other options: use --force to replace it",
    "APPENDED_TO": "holds further frames, which its source lacks: choose another output",
    "OTHER_PICTURE": "holds a different picture of the same name: choose another output",
    "OTHER_PICTURE_OR_LOSS": "holds a different picture, or this one with other loss or metadata: "
    "choose another output",
}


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
    Run the command again to finish an interrupted job.
    """
    from xstt_codec.raw.compressing import compress_into, replacing
    from xstt_codec.raw.intake import Terms
    from xstt_codec.raw.resuming import Mismatch, earlier_result

    terms = Terms.parse(originals, **hints, **options)
    found = find(sources, source_suffixes(dumps="shape" in hints))
    outputs = outputs_for(sources, found, output, [".xstt"], force)
    summary = Summary.of(found)

    def compress_one(name: str, source: Path) -> Record:
        if path := outputs.left_earlier(name, ".xstt"):
            earlier = earlier_result(source, path, terms)
            if isinstance(earlier, Mismatch):
                raise XSTTError(f"{path} {_MISMATCHES[earlier.name]}")
            outputs.keep(path)
            return {"output": str(path), "already_done": True, **vars(earlier)}
        path = outputs.path(name, ".xstt")
        result = compress_into(source, terms, lambda: outputs.creating(path, replacing))
        return {"output": str(path), **vars(result)}

    summary.work_through("Compressing", found.files, compress_one)
    reasons = {it["source"]: it["reason"] for it in summary.files if not it["original"]}
    done = summary.set_aside("already_done")
    lossy = not all(record["lossless"] for record in summary.files)
    headline = summary.headline("Compressed") + (" with loss" if lossy else "")
    grew = [it["source"] for it in summary.files if it["bytes_after"] > it["bytes_before"]]
    return finish_storing(summary, headline, as_json, reasons, grew, already_done=done)
