"""`xstt extract`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from xstt_codec.cli import exports
from xstt_codec.cli.inputs import open_stored, select
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Format, Json, Output, Pattern, StorageOptions, Threads
from xstt_codec.cli.summary import Record, Summary


def extract(
    store: Annotated[
        str, Argument(metavar="STORE", help="The folder or URL of an archive or a Zarr array.")
    ],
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

    The suffix of OUT, or --format, chooses which. A Zarr array may go into one file.
    """
    from xstt_codec.archive import Archive, StoredFrame
    from xstt_codec.frames import as_frame
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.model.labels import Labels

    labels = Labels.parse(pattern)
    archive = open_stored(store, storage_options, threads)
    chosen = select(archive.names, names)
    is_plain = not isinstance(archive, Archive)
    # All names count, so that a frame gets the same file whichever others come with it.
    outputs = Outputs(
        output,
        names=archive.names,
        sources=[],
        suffixes=exports.SUFFIXES,
        single=len(chosen) == 1 or (is_plain and not names and bool(Path(output).suffix)),
        force=force,
    )
    exporter = exports.Exporter(outputs, format_name, lossless_jpeg, threads)
    summary = Summary()

    def extract_one(name: str, _: str) -> Record:
        stored = archive[name]
        record = exporter.save(labels.on(Clip.of(as_frame(stored))), name)
        return record | (
            {"bytes_before": stored.stored_bytes} if isinstance(stored, StoredFrame) else {}
        )

    if outputs.suffix and not (isinstance(archive, Archive) or names):
        whole = labels.on(archive.clip())
        summary.work_through("Extracting", [(store, store)], lambda *_: exporter.save(whole, store))
    else:
        summary.work_through("Extracting", [(name, name) for name in chosen], extract_one)
    return summary.finish(summary.headline("Extracted"), as_json)
