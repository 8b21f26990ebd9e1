"""`xstt compress`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import xstt_codec
from xstt_codec.cli.inputs import find, outputs_for, with_pattern
from xstt_codec.cli.parameters import (
    Force,
    Json,
    Output,
    codec_options,
    dump_options,
    option_groups,
)
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.raw.sources import source_suffixes

if TYPE_CHECKING:
    from xstt_codec.raw import RawFrame


@option_groups(options=codec_options, dumps=dump_options)
def compress(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help="Camera files, saved mosaics or folders.")
    ],
    output: Output,
    options: dict[str, Any],
    dumps: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Compress camera files and mosaics to .xstt files.

    Lossless unless a lossy option is given. Each result is decoded and compared with its source
    before it is saved.
    """
    found = find(sources, source_suffixes(dumps=bool(dumps)))
    outputs = outputs_for(sources, found, output, [".xstt"], force)
    summary = Summary(skipped=len(found.skipped))

    def compress_one(name: str, source: Path) -> Record:
        path = outputs.path(name, ".xstt")
        frame = xstt_codec.raw.read(source, stack=True, **dumps)
        stream, lossless = _encode(frame, options)
        outputs.save(path, stream)
        return {
            "output": str(path),
            "lossless": lossless,
            "bytes_before": source.stat().st_size,
            "bytes_after": len(stream),
        }

    summary.work_through("Compressing", found.files, compress_one)
    lossy = not all(record["lossless"] for record in summary.files)
    return summary.finish(summary.headline("Compressed") + (" with loss" if lossy else ""), as_json)


def _encode(frame: "RawFrame", options: dict[str, Any]) -> tuple[bytes, bool]:
    from xstt_codec.cli.round_trip import encode_and_compare

    pattern = with_pattern(frame, options.get("pattern")).pattern
    metadata = frame.metadata | options.get("metadata", {})
    return encode_and_compare(frame.mosaic, **options | {"pattern": pattern, "metadata": metadata})
