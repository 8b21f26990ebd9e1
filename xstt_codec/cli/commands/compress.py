"""`xstt compress`"""

from dataclasses import replace
from functools import partial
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
from xstt_codec.cli.summary import Summary
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import source_suffixes
from xstt_codec.support.progress import progress_bar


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
    from xstt_codec.raw.storing.compress import compress_into, replacing
    from xstt_codec.raw.storing.intake import Terms
    from xstt_codec.raw.storing.resume import earlier_result

    terms = Terms.parse(originals, **hints, **options)
    found = find(sources, source_suffixes(dumps="shape" in hints))
    outputs = outputs_for(sources, found, output, [".xstt"], force)
    summary = Summary.of(found)

    def compress_one(name: str, source: Path) -> Outcome:
        if path := outputs.left_earlier(name, ".xstt"):
            outcome = earlier_result(source, path, terms)
            if outcome.fate is Fate.ALREADY_DONE:
                outputs.keep(path)
            return outcome
        path = outputs.path(name, ".xstt")
        with progress_bar("Steps") as advance:
            outcome = compress_into(
                source, terms, partial(outputs.creating, path, replacing), advance
            )
        return replace(outcome, details={"output": str(path), **outcome.details})

    summary.work_through("Compressing", found.files, compress_one)
    lossy = not all(record["lossless"] for record in summary.files)
    headline = summary.headline("Compressed") + (" with loss" if lossy else "")
    done = len(summary.having(Fate.ALREADY_DONE))
    return finish_storing(summary, headline, as_json, already_done=done)
