"""`xstt decompress`"""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from xstt_codec.cli import exports
from xstt_codec.cli.inputs import MAX_PIXELS, STREAMS, find, one_frame, outputs_for
from xstt_codec.cli.parameters import Force, Format, Json, Output, Pattern, Threads
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.raw.model.clips import Clip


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
        int | None,
        Option(
            min=1, metavar="N", help="Refuse a file that has more pixels. Default: 2^31 a frame."
        ),
    ] = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Turn .xstt files into DNG, TIFF, FITS or .npy files.

    The suffix of OUT, or --format, chooses which. As DNG, several frames become numbered files.
    """
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.raw.model.labels import Labels

    labels = Labels.parse(pattern)
    found = find(sources, STREAMS)
    outputs = outputs_for(sources, found, output, exports.SUFFIXES, force)
    exporter = exports.Exporter(outputs, format_name, lossless_jpeg, threads)
    summary = Summary.of(found)

    def decompress_one(name: str, source: Path) -> Record:
        with StreamDecoder(source, threads, max_pixels or MAX_PIXELS) as decoder:
            clip = _chosen(decoder, frame, max_pixels, exporter.suffix == ".dng")
            record = exporter.save(labels.on(clip), name)
        return record | {"bytes_before": source.stat().st_size}

    summary.work_through("Decompressing", found.files, decompress_one)
    return summary.finish(summary.headline("Decompressed"), as_json)


def _chosen(
    decoder: "StreamDecoder", frame: int | None, max_pixels: int | None, for_dng: bool
) -> "Clip":
    """The frame that was asked for, or all. `frame_metadata` is None unless a frame has some."""
    from xstt_codec.raw.formats.xstt import clip_of, without_channel

    clip = clip_of(decoder)
    if decoder.last_channels() in (1, 3) and (frame is not None or for_dng):
        clip = without_channel(clip)
    if frame is not None:
        return one_frame(clip, frame).loaded()
    if max_pixels and math.prod(clip.shape) > max_pixels:
        raise XSTTError(f"shape {clip.shape} is past the limit of {max_pixels} pixels")
    if clip.is_short:
        clip = replace(clip, held=decoder.read().reshape(clip.shape, order="A")).loaded()
    has_own = all(clip.shape) and any(map(decoder.frame_metadata, range(decoder.count)))
    return clip if has_own else replace(clip, frame_metadata=None)
