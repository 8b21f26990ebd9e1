"""`xstt extract`"""

from typing import Annotated

from typer import Argument

from xstt_codec.cli import exports
from xstt_codec.cli.inputs import open_archive, select
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Format, Json, Output, Pattern, StorageOptions, Threads
from xstt_codec.cli.summary import Record, Summary


def extract(
    store: Annotated[str, Argument(metavar="STORE", help="An archive's folder or URL.")],
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="Frames, folders or wildcards. Default: everything."),
    ] = None,
    *,
    output: Output,
    format_name: Format = None,
    lossless_jpeg: exports.LosslessJpeg = False,
    pattern: Pattern = None,
    storage_options: StorageOptions = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Save an archive's frames as DNG, TIFF, FITS or .npy files.

    The suffix of OUT, or --format, chooses which.
    """
    from xstt_codec.frames import as_frame
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.model.labels import Labels

    labels = Labels.parse(pattern)
    archive = open_archive(store, storage_options, threads)
    chosen = select(archive.names, names)
    # All names count, so that a frame gets the same file whichever others come with it.
    outputs = Outputs(
        output,
        names=archive.names,
        sources=[],
        suffixes=exports.SUFFIXES,
        single=len(chosen) == 1,
        force=force,
    )
    exporter = exports.Exporter(outputs, format_name, lossless_jpeg, threads)
    summary = Summary()

    def extract_one(name: str, _: str) -> Record:
        stored = archive[name]
        record = exporter.save(labels.on(Clip.of(as_frame(stored))), name)
        return record | {"bytes_before": stored.stored_bytes}

    summary.work_through("Extracting", [(name, name) for name in chosen], extract_one)
    return summary.finish(summary.headline("Extracted"), as_json)
