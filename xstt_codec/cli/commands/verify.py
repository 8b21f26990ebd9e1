"""`xstt verify`"""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Argument

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find_with_archives, open_archive
from xstt_codec.cli.parameters import Json, StorageOptions, Threads
from xstt_codec.cli.summary import Failure, Record, Summary
from xstt_codec.cli.terminal import complain, counted, progress_bar
from xstt_codec.errors import CorruptDataError


def verify(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, folders or archives.")
    ],
    storage_options: StorageOptions = None,
    threads: Threads = None,
    as_json: Json = False,
) -> int:
    """Decode every frame and name the damaged ones."""
    found, archives = find_with_archives(sources, STREAMS)
    summary = Summary(skipped=len(found.skipped))

    def verify_archive(_: str, store: str) -> Record:
        archive = open_archive(store, storage_options, threads)
        with progress_bar("Frames") as advance:
            damaged = archive.verify(progress=advance)
        for name, cause in damaged.items():
            complain(f"{store}: {name}: {cause}")
        if damaged:
            raise Failure(_share(len(damaged), len(archive)), damaged_frames=list(damaged))
        return {"frames": len(archive), "bytes_before": archive.nbytes}

    summary.work_through("Verifying", found.files, lambda _, path: _verify_file(path, threads))
    summary.work_through("Verifying", [(store, store) for store in archives], verify_archive)
    frames = sum(record["frames"] for record in summary.files)
    kind = "source" if found.files and archives else "archive" if archives else "file"
    sound = counted(len(summary.files), kind)
    return summary.finish(f"Verified {counted(frames, 'frame')} in {sound}", as_json)


def _verify_file(path: Path, threads: int | None) -> Record:
    damaged = {}
    with xstt_codec.Reader(path, threads=threads) as reader, progress_bar("Frames") as advance:
        frames = len(reader)
        for index in range(frames if all(reader.frame_shape) else 0):
            advance(index, frames)
            try:
                reader.read(index)
            except CorruptDataError as error:
                damaged[index] = str(error)
    if damaged:
        which = f"{_share(len(damaged), frames)}: {_ranges(list(damaged))}"
        raise Failure(which if frames > 1 else damaged[0], damaged_frames=list(damaged))
    return {"frames": frames, "bytes_before": path.stat().st_size}


def _share(damaged: int, frames: int) -> str:
    return f"{damaged:,} of {counted(frames, 'frame')} damaged"


def _ranges(numbers: Sequence[int]) -> str:
    """Such as "frames 2, 5-7"."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    spans = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
    return f"frame {spans}" if len(numbers) == 1 else f"frames {spans}"
