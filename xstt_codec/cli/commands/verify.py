"""`xstt verify`"""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find_with_archives, open_stored
from xstt_codec.cli.parameters import Json, StorageOptions, Threads, json_object
from xstt_codec.cli.summary import Record, Summary, done_with
from xstt_codec.cli.terminal import complain, counted, frame_list, say, warn
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.support.progress import Advance, progress_bar

if TYPE_CHECKING:
    from xstt_codec.archive.read.plain import PlainArray
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.support.arrays import Array

_REPAIR, _NEEDS_SOURCES = "run `xstt repair`", " with their sources, or with a copy of the archive"


def verify(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, archives, Zarr arrays or folders.")
    ],
    against: Annotated[
        str | None,
        Option(metavar="DIR", help="Say which files in DIR can be restored, and so may go."),
    ] = None,
    storage_options: StorageOptions = None,
    threads: Threads = None,
    as_json: Json = False,
) -> int:
    """Test every frame and original, and name the damaged ones.

    With --against, a file is safe only if it was just rebuilt and compared. The status is 0 only
    if all are. Nothing is deleted.
    """
    if against is not None:
        return _verify_against(sources, against, storage_options, threads, as_json)
    found, archives = find_with_archives(sources, STREAMS)
    summary = Summary.of(found)

    def verify_archive(_: str, store: str) -> Outcome | Record:
        try:
            archive = open_stored(store, storage_options, threads)
        except CorruptDataError as error:
            return Outcome.failed(f"{error}: {_REPAIR}")
        with progress_bar("Frames") as advance:
            try:
                if not isinstance(archive, xstt_codec.archive.Archive):
                    return _verify_array(archive, store, advance)
                damaged = archive.verify(progress=advance)
            except OSError as error:
                for note in getattr(error, "__notes__", ()):
                    complain(f"{store}: {note}")
                raise
        for name, cause in damaged.items():
            complain(f"{store}: {name}: {cause}")
        if damaged:
            frames = sum(name in archive for name in damaged)
            what = _share(frames, len(archive)) if frames else "its records are damaged"
            return _damaged(f"{what}: {_REPAIR}{_NEEDS_SOURCES * bool(frames)}", damaged)
        restorable = [archive[name].original for name in archive]
        originals = {"original": all(restorable), "originals": sum(restorable)}
        return {"frames": len(archive), **originals, "bytes_before": archive.nbytes}

    summary.work_through("Verifying", found.files, lambda _, path: _verify_file(path, threads))
    summary.work_through("Verifying", [(store, store) for store in archives], verify_archive)
    frames = sum(record["frames"] for record in summary.files)
    kind = "source" if found.files and archives else "archive" if archives else "file"
    sound = counted(len(summary.files), kind)
    return summary.finish(f"Verified {counted(frames, 'frame')} in {sound}", as_json)


def _verify_array(plain: "PlainArray", store: str, advance: Advance) -> Outcome:
    part = "shard" if plain.array.shards else "chunk"
    damaged = plain.measure(advance, decode=True)
    for key, cause in damaged.items():
        complain(f"{store}: {cause if cause.startswith(key) else f'{key}: {cause}'}")
    if damaged:
        return _damaged(f"{counted(len(damaged), part)} damaged or missing", damaged)
    details = {"frames": len(plain), "original": False, "bytes_before": plain.nbytes}
    return replace(done_with(details), warnings=plain.doubts())


def _verify_against(
    sources: list[str], folder: str, storage_options: str | None, threads: int | None, as_json: bool
) -> int:
    if "" in (folder, *sources):
        raise XSTTError("a folder's name is empty")
    options = json_object(storage_options, "storage-options")
    verdict = xstt_codec.verify_against(
        sources, folder, storage_options=options, threads=threads, progress=True
    )
    for name, cause in verdict.unread.items():
        warn(f"{name} could not be opened: {cause}")
    safe, keep = [*map(str, verdict.safe)], {str(path): why for path, why in verdict.keep.items()}
    if as_json:
        print(json.dumps({"ok": verdict.ok, "safe": safe, "keep": keep, "unread": verdict.unread}))
    else:
        for path, reason in keep.items():
            say(f"Keep {path}: {reason}")
        say(f"{len(safe):,} of {counted(len(safe) + len(keep), 'file')} safe to delete")
    return 0 if verdict.ok else 1


def _verify_file(path: Path, threads: int | None) -> Outcome | Record:
    from xstt_codec.decoding.decoder import StreamDecoder

    damaged = {}
    with StreamDecoder(path, threads) as decoder, progress_bar("Frames") as advance:
        frames = decoder.count
        sound, fault = _verify_original(decoder, advance)
        for index in range(frames if all(decoder.shape) else 0):
            if index in sound:
                continue
            advance(index, frames)
            try:
                decoder.frame(index)
            except CorruptDataError as error:
                damaged[index] = str(error)
    if damaged:
        which = f"{_share(len(damaged), frames)}: {frame_list(_runs(damaged))}"
        return _damaged(which if frames > 1 else damaged[0], damaged)
    if fault:
        return _damaged(f"its pixels are sound, but not its original: {fault}", [])
    return {"frames": frames, "original": decoder.has_original, "bytes_before": path.stat().st_size}


def _verify_original(
    decoder: "StreamDecoder", advance: Advance
) -> tuple[set[int], CorruptDataError | None]:
    """Rebuild any original. Return the frames that this decoded, and the damage that it met."""
    from xstt_codec.raw.originals.original import Original

    sound: set[int] = set()

    def decode(frames: range) -> "Array":
        advance(len(sound), decoder.count)
        pixels = decoder.frames(frames)
        sound.update(frames)
        return pixels

    try:
        decoder.container.check_attachments()
        if decoder.has_original:
            replace(Original.of_stream(decoder), frames=decode).check()
    except CorruptDataError as error:
        return sound, error
    return sound, None


def _damaged(cause: str, frames: Iterable[object]) -> Outcome:
    return Outcome(Fate.FAILED, cause=cause, details={"damaged_frames": list(frames)})


def _share(damaged: int, frames: int) -> str:
    return f"{damaged:,} of {counted(frames, 'frame')} damaged"


def _runs(numbers: Iterable[int]) -> list[range]:
    """Rising numbers, with neighbours joined."""
    runs: list[range] = []
    for number in numbers:
        start = runs.pop().start if runs and runs[-1].stop == number else number
        runs.append(range(start, number + 1))
    return runs
