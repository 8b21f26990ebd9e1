"""`xstt recover`"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import xstt_codec
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Output
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import counted, note
from xstt_codec.errors import XSTTError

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
    # The scratch files of a killed writer are hidden, which the results should not be.
    named = [(Path(source).name.lstrip("."), Path(source)) for source in dict.fromkeys(sources)]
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
        with outputs.writing(path):
            result = xstt_codec.recover(source, path)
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
        moved = ", so later frames have moved up" * (result.lost[0].start < result.saved[-1].start)
        remarks.append(f"lost {_frames(result.lost)}{moved}")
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


def _frames(runs: Sequence[range]) -> str:
    spans = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"frame {spans}" if sum(map(len, runs)) == 1 else f"frames {spans}"
