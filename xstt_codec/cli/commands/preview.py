"""`xstt preview`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find, one_frame, open_mosaics, outputs_for
from xstt_codec.cli.parameters import Force, Json, Pattern, hint_options, option_groups
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import note
from xstt_codec.raw.folders.search import source_suffixes


@option_groups(hints=hint_options)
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
    hints: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Develop mosaics into colour PNG pictures."""
    import imagecodecs

    from xstt_codec.raw.model.labels import Labels
    from xstt_codec.raw.previews import can_develop

    labels = Labels.parse(pattern)
    found = find(sources, STREAMS | source_suffixes(dumps="shape" in hints))
    outputs = outputs_for(sources, found, output, [".png"], force)
    summary = Summary.of(found)

    def preview_one(name: str, source: Path) -> Record:
        path = outputs.path(name, ".png")
        with open_mosaics(source, hints, labels) as clip:
            loaded = one_frame(clip, frame).whole()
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
