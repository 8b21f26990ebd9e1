"""`xstt recover`"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Output
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import counted, frame_list, note
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import distinct_names

if TYPE_CHECKING:
    from xstt_codec import Recovered


def recover(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, or .xstt-*.partial files.")
    ],
    output: Output,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Save the sound frames of cut, unclosed or damaged files.

    The sources stay as they are. Lost frames are named, and those after them move up.
    """
    from xstt_codec.recording.recovery import recover_into

    named = _named(sources)
    outputs = Outputs(
        output,
        names=[name for name, _ in named],
        sources=[path for _, path in named],
        suffixes=[".xstt"],
        single=len(named) == 1,
        force=force,
    )
    summary = Summary()

    def recover_one(name: str, source: Path) -> Record:
        if source.is_dir():
            raise XSTTError("it is a folder: name the files, which `xstt verify` finds")
        before = source.stat().st_size
        path = outputs.path(name, ".xstt")
        result = recover_into(source, partial(outputs.creating, path))
        for remark in _remarks(result):
            note(f"{source}: {remark}")
        return {
            "output": str(path),
            "frames": sum(map(len, result.saved)),
            **vars(result),
            "saved": [[run[0], run[-1]] for run in result.saved],
            "lost": [[run[0], run[-1]] for run in result.lost],
            "bytes_before": before,
            "bytes_after": path.stat().st_size,
        }

    summary.work_through("Recovering", named, recover_one)
    frames = counted(sum(record["frames"] for record in summary.files), "frame")
    return summary.finish(f"Recovered {frames} from {counted(len(summary.files), 'file')}", as_json)


def _remarks(result: "Recovered") -> list[str]:
    remarks = []
    if result.lost:
        has_gap = result.lost[0].start < result.saved[-1].start
        moved = ", so later frames have moved up" if has_gap else ""
        remarks.append(f"lost {frame_list(result.lost)}{moved}")
    if result.total is None:
        end = max(run.stop for run in (*result.saved, *result.lost))
        remarks.append(f"it has no index, so any frames from {end} on are lost")
    if result.original_lost:
        remarks.append("its original is lost, so `xstt restore` cannot give that back")
    if result.next_stream is not None:
        remarks.append(
            f"another stream starts after {counted(result.next_stream, 'byte')} and was not read: "
            "copy the rest to a file, and recover that"
        )
    return remarks


def _named(sources: Sequence[str]) -> list[tuple[str, Path]]:
    """Named as by other commands, but not hidden as the scratch files of a killed writer are."""
    # A link keeps the name that it was given, which `Path.resolve` would not allow.
    places = {os.path.abspath(path): (path.name, path) for path in map(Path, sources)}  # noqa: PTH100
    named = []
    for name, path in distinct_names(places):
        folder, slash, last = name.rpartition("/")
        named.append((folder + slash + last.lstrip("."), path))
    return named
