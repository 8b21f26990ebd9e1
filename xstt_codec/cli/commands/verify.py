"""`xstt verify`"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from xstt_codec.cli.inputs import STREAMS, find_with_archives, open_archive
from xstt_codec.cli.parameters import Json, StorageOptions, Threads
from xstt_codec.cli.summary import Failure, Record, Summary
from xstt_codec.cli.terminal import complain, counted, frame_list, progress_bar
from xstt_codec.errors import CorruptDataError

if TYPE_CHECKING:
    from xstt_codec.raw.restoring import OriginalReader
    from xstt_codec.support.arrays import Array


def verify(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, folders or archives.")
    ],
    storage_options: StorageOptions = None,
    threads: Threads = None,
    as_json: Json = False,
) -> int:
    """Test every frame and original, and name the damaged ones."""
    found, archives = find_with_archives(sources, STREAMS)
    summary = Summary.of(found)

    def verify_archive(_: str, store: str) -> Record:
        archive = open_archive(store, storage_options, threads)
        with progress_bar("Frames") as advance:
            try:
                damaged = archive.verify(progress=advance)
            except OSError as error:
                for note in getattr(error, "__notes__", ()):
                    complain(f"{store}: {note}")
                raise
        for name, cause in damaged.items():
            complain(f"{store}: {name}: {cause}")
        if damaged:
            raise Failure(_share(len(damaged), len(archive)), damaged_frames=list(damaged))
        restorable = [archive[name].original for name in archive]
        originals = {"original": all(restorable), "originals": sum(restorable)}
        return {"frames": len(archive), **originals, "bytes_before": archive.nbytes}

    summary.work_through("Verifying", found.files, lambda _, path: _verify_file(path, threads))
    summary.work_through("Verifying", [(store, store) for store in archives], verify_archive)
    frames = sum(record["frames"] for record in summary.files)
    kind = "source" if found.files and archives else "archive" if archives else "file"
    sound = counted(len(summary.files), kind)
    return summary.finish(f"Verified {counted(frames, 'frame')} in {sound}", as_json)


def _verify_file(path: Path, threads: int | None) -> Record:
    from xstt_codec.raw.restoring import OriginalReader

    damaged = {}
    with OriginalReader(path, threads=threads) as reader, progress_bar("Frames") as advance:
        frames = len(reader)
        sound, fault = _verify_original(reader, advance)
        for index in range(frames if all(reader.frame_shape) else 0):
            if index in sound:
                continue
            advance(index, frames)
            try:
                reader.read(index)
            except CorruptDataError as error:
                damaged[index] = str(error)
    if damaged:
        which = f"{_share(len(damaged), frames)}: {frame_list(_runs(damaged))}"
        raise Failure(which if frames > 1 else damaged[0], damaged_frames=list(damaged))
    if fault:
        raise Failure(f"its pixels are sound, but not its original: {fault}", damaged_frames=[])
    return {"frames": frames, "original": reader.original, "bytes_before": path.stat().st_size}


def _verify_original(
    reader: "OriginalReader", advance: Callable[[int, int], None]
) -> tuple[set[int], CorruptDataError | None]:
    """Rebuild any original. Return the frames that this decoded, and the damage that it met."""
    sound: set[int] = set()

    def decode(frames: range) -> "Array":
        advance(len(sound), len(reader))
        pixels = original.frames(frames)
        sound.update(frames)
        return pixels

    try:
        reader.check_attachments()
        if reader.original:
            original = reader.stored_original()
            replace(original, frames=decode).check()
    except CorruptDataError as error:
        return sound, error
    return sound, None


def _share(damaged: int, frames: int) -> str:
    return f"{damaged:,} of {counted(frames, 'frame')} damaged"


def _runs(numbers: Iterable[int]) -> list[range]:
    """Rising numbers, with neighbours joined."""
    runs: list[range] = []
    for number in numbers:
        start = runs.pop().start if runs and runs[-1].stop == number else number
        runs.append(range(start, number + 1))
    return runs
