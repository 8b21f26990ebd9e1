"""`xstt extract`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from xstt_codec.cli import exports, zarr_export
from xstt_codec.cli.inputs import open_stored, select
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Pattern, StorageOptions, Threads, json_object
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.errors import XSTTError


def extract(
    store: Annotated[
        str, Argument(metavar="STORE", help="The folder or URL of an archive or a Zarr array.")
    ],
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="Frames, folders or wildcards. Default: everything."),
    ] = None,
    *,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="OUT", help="A folder, one file for all, or NAME.zarr."),
    ],
    format_name: Annotated[
        str | None,
        Option(
            "--format",
            metavar="dng|tif|fits|npy|zarr",
            help="Default: dng if a frame allows, else tif.",
        ),
    ] = None,
    lossless_jpeg: exports.LosslessJpeg = False,
    pattern: Pattern = None,
    storage_options: StorageOptions = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Save an archive's frames as DNG, TIFF, FITS, .npy or Zarr.

    The suffix of OUT, or --format, chooses which. Frames that are alike may go into one file.
    Zarr is written in its default codec, so that it can be read without this program.
    """
    from xstt_codec.archive import Archive, StoredFrame
    from xstt_codec.archive.read.clips import clip_of
    from xstt_codec.archive.store.backends import open_store
    from xstt_codec.frames import as_frame
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.model.labels import Labels

    labels = Labels.parse(pattern)
    archive = open_stored(store, storage_options, threads)
    chosen = select(archive.names, names)
    if zarr_export.is_asked_for(output, format_name):
        if lossless_jpeg:
            raise XSTTError("--lossless-jpeg is for DNG files, not for Zarr")
        return zarr_export.save(
            archive,
            chosen,
            labels,
            store=store,
            location=open_store(store, json_object(storage_options, "storage-options")).location,
            output=output,
            force=force,
            threads=threads,
            as_json=as_json,
        )
    # All names count, so that a frame gets the same file whichever others come with it.
    outputs = Outputs(
        output,
        names=archive.names,
        sources=[],
        suffixes=exports.SUFFIXES,
        single=len(chosen) == 1 or Path(output).suffix.lower() in exports.SUFFIXES,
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

    def extract_all(name: str, _: str) -> Record:
        return exporter.save(labels.on(clip_of(archive, chosen if names else None)), name)

    is_whole_array = not (names or isinstance(archive, Archive))
    if outputs.suffix and (is_whole_array or len(chosen) != 1):
        summary.work_through("Extracting", [(store, store)], extract_all)
    else:
        summary.work_through("Extracting", [(name, name) for name in chosen], extract_one)
    return summary.finish(summary.headline("Extracted"), as_json)
