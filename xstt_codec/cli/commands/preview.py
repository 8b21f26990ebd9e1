"""`xstt preview`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import (
    STREAMS,
    check_frame,
    check_pattern,
    find,
    load_stream,
    outputs_for,
    with_pattern,
)
from xstt_codec.cli.parameters import Force, Json, Pattern, dump_options, option_groups
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import note
from xstt_codec.raw.sources import source_suffixes

if TYPE_CHECKING:
    from xstt_codec.raw import RawFrame


@option_groups(dumps=dump_options)
def preview(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, camera files, mosaics or folders.")
    ],
    *,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="OUT", help="A folder, or a .png for a single source."),
    ] = ".",
    size: Annotated[
        int | None, Option(min=1, metavar="N", help="Shrink the longer side to N pixels.")
    ] = None,
    frame: Annotated[int, Option(metavar="N", help="The frame to show.")] = 0,
    pattern: Pattern = None,
    dumps: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Develop mosaics into colour PNG pictures."""
    import imagecodecs

    from xstt_codec.raw.previews import can_develop

    check_pattern(pattern)
    found = find(sources, STREAMS | source_suffixes(dumps=bool(dumps)))
    outputs = outputs_for(sources, found, output, [".png"], force)
    summary = Summary(skipped=len(found.skipped))

    def preview_one(name: str, source: Path) -> Record:
        path = outputs.path(name, ".png")
        loaded = with_pattern(_load(source, frame, dumps), pattern)
        data = bytes(imagecodecs.png_encode(xstt_codec.raw.preview(loaded, size=size), level=3))
        outputs.save(path, data)
        if not can_develop(loaded):
            note(f"{source}: shown in grey, for lack of a usable colour pattern (see --pattern)")
        return {
            "output": str(path),
            "bytes_before": source.stat().st_size,
            "bytes_after": len(data),
        }

    summary.work_through("Developing", found.files, preview_one)
    return summary.finish(summary.headline("Previewed"), as_json)


def _load(source: Path, frame: int, dumps: dict[str, Any]) -> "RawFrame":
    if source.suffix.lower() in STREAMS:
        return load_stream(source, frame)
    stack = xstt_codec.raw.read(source, stack=True, **dumps)
    frames = stack.mosaic.reshape(-1, *stack.mosaic.shape[-2:])
    check_frame(frame, len(frames))
    return replace(stack, mosaic=frames[frame])
