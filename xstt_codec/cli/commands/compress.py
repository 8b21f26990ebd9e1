"""`xstt compress`"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from xstt_codec.cli.inputs import STREAMS, find, outputs_for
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
from xstt_codec.raw.folders.search import Found, beside_sources, source_suffixes
from xstt_codec.raw.formats import is_stream
from xstt_codec.support.progress import progress_bar

if TYPE_CHECKING:
    from xstt_codec.raw.storing.intake import Terms


@option_groups(options=codec_options, hints=hint_options, originals=originals_option)
def compress(
    sources: Annotated[
        list[str],
        Argument(metavar="SRC", help="Camera files, saved mosaics, .xstt files or folders."),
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
    from xstt_codec.raw.storing.resume import earlier_result, other_picture

    terms = Terms.parse(originals, **hints, **options)
    found = find(sources, source_suffixes(dumps="shape" in hints) | STREAMS)
    found = _without_results(found, sources, Path(output).resolve(), terms)
    outputs = outputs_for(sources, found, output, [".xstt"], force)
    summary = Summary.of(found)

    def compress_one(name: str, source: Path) -> Outcome:
        earlier = outputs.left_earlier(name, ".xstt")
        if earlier and not force:
            outcome = earlier_result(source, earlier, terms)
            if outcome.fate is Fate.ALREADY_DONE:
                outputs.keep(earlier)
            return outcome
        path, other = outputs.path(name, ".xstt"), earlier and other_picture(source, earlier, terms)
        create = partial(outputs.creating, path, replacing)
        try:
            with progress_bar("Steps") as advance:
                outcome = compress_into(source, terms, create, advance)
        except FileExistsError:
            if force or not outputs.left_earlier(name, ".xstt"):
                raise
            return compress_one(name, source)  # A run beside this one was faster.
        replaced = [f"--force has replaced {path}, which held {other}"] if other else []
        details = {"output": str(path), **outcome.details}
        return replace(outcome, warnings=[*outcome.warnings, *replaced], details=details)

    summary.work_through("Compressing", found.files, compress_one)
    lossy = not all(record["lossless"] for record in summary.files)
    headline = summary.headline("Compressed") + (" with loss" if lossy else "")
    done = len(summary.having(Fate.ALREADY_DONE))
    return finish_storing(summary, headline, as_json, already_done=done)


def _without_results(found: Found, sources: list[str], output: Path, terms: "Terms") -> Found:
    """An .xstt file is a source, unless it is a result: in the output, or beside its own source."""
    from xstt_codec.raw.storing.resume import is_result_of

    paths, streams = dict(found.files), {path for _, path in found.files if is_stream(path)}
    is_within = any(output.is_relative_to(Path(it).resolve()) for it in sources)
    results = {
        path
        for path in streams
        if (place := path.resolve()).is_relative_to(output)
        if is_within or output in (place, place.parent)
    }
    if len(results) == len(paths):  # Each gets the error that a source is not replaced.
        return found
    unlike = set[Path]()
    for path, names in beside_sources(found, streams - results):
        is_copy = any(is_result_of(paths[name], path, terms) for name in names)
        (results if is_copy else unlike).add(path)
    # The other file keeps the name of its result.
    files = [(name + ".xstt" * (it in unlike), it) for name, it in found.files if it not in results]
    return replace(found, files=files, skipped=sorted([*found.skipped, *results]))
