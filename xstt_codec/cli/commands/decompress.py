"""`xstt decompress`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from xstt_codec.cli import exports
from xstt_codec.cli.inputs import (
    MAX_PIXELS,
    STREAMS,
    check_pattern,
    find,
    load_stream,
    outputs_for,
    with_pattern,
)
from xstt_codec.cli.parameters import Force, Format, Json, Output, Pattern, Threads
from xstt_codec.cli.summary import Record, Summary


def decompress(
    sources: Annotated[list[str], Argument(metavar="SRC", help=".xstt files or folders.")],
    output: Output,
    format_name: Format = None,
    lossless_jpeg: exports.LosslessJpeg = False,
    frame: Annotated[
        int | None, Option(metavar="N", help="Take only this frame, counted from 0.")
    ] = None,
    pattern: Pattern = None,
    max_pixels: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a file that has more pixels.")
    ] = MAX_PIXELS,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Turn .xstt files into DNG, TIFF or .npy files.

    The suffix of OUT, or --format, chooses which.
    """
    check_pattern(pattern)
    found = find(sources, STREAMS)
    outputs = outputs_for(sources, found, output, exports.SUFFIXES, force)
    exporter = exports.Exporter(outputs, format_name, lossless_jpeg, threads)
    summary = Summary(skipped=len(found.skipped))

    def decompress_one(name: str, source: Path) -> Record:
        decoded = load_stream(source, frame, threads=threads, max_pixels=max_pixels)
        record = exporter.save(with_pattern(decoded, pattern), name)
        return record | {"bytes_before": source.stat().st_size}

    summary.work_through("Decompressing", found.files, decompress_one)
    return summary.finish(summary.headline("Decompressed"), as_json)
