"""`xstt restore`"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from xstt_codec.cli.inputs import MAX_PIXELS, STREAMS, find_with_archives, open_archive, select
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Names, Output, StorageOptions, Threads
from xstt_codec.cli.summary import Summary
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import Found

if TYPE_CHECKING:
    from xstt_codec.archive import Archive
    from xstt_codec.raw.originals.original import Original


def restore(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help=".xstt files, folders or archives.")
    ],
    output: Output,
    names: Names = None,
    max_pixels: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a frame that has more pixels.")
    ] = MAX_PIXELS,
    storage_options: StorageOptions = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Give back the source files, byte for byte.

    Each gets its name and modification time, and is saved only if it matches its SHA-256.
    Run the command again to finish an interrupted job.
    """
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.raw.originals.original import Original
    from xstt_codec.raw.storing.restore import file_name

    found, stores = find_with_archives(sources, STREAMS, arrays=False)
    if names and not stores:
        raise XSTTError("--name selects frames of an archive, but no source is one")
    outputs = _outputs(sources, found, output, force)
    summary = Summary.of(found)

    def restore_file(name: str, source: Path) -> Outcome:
        with StreamDecoder(source, threads, max_pixels) as decoder:
            original = Original.of_stream(decoder)
            place = PurePosixPath(name).with_name(file_name(original))
            return _write(original, str(place), outputs, source.stat().st_size, force)

    def restore_frame(archive: "Archive", name: str, _: str) -> Outcome:
        frame = archive[name]
        original = frame._stored_original()
        if PurePosixPath(name).suffix.lower() in STREAMS:  # It passed on its source's original.
            name = str(PurePosixPath(name).with_name(file_name(original)))
        return _write(original, name, outputs, frame.stored_bytes, force)

    summary.work_through("Restoring", found.files, restore_file)
    for store in stores:
        try:
            archive = open_archive(store, storage_options, threads)
            chosen = select(archive.names, names)
        except (OSError, XSTTError) as error:
            summary.add(Outcome.of_error(error, store).of_source(store))
        else:
            frames = [(name, name) for name in chosen]
            summary.work_through("Restoring", frames, partial(restore_frame, archive))
    done = len(summary.having(Fate.ALREADY_DONE))
    return summary.finish(summary.headline("Restored"), as_json, already_done=done)


def _outputs(sources: Sequence[str], found: Found, output: str, force: bool) -> Outputs:
    """OUT is a file if the one source is a file, and OUT ends as that one's original does."""
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.raw.originals.original import Original
    from xstt_codec.raw.storing.restore import file_name

    suffixes = []
    if len(sources) == len(found.files) == 1 and Path(sources[0]).is_file():
        # Any fault will be reported when the file's turn comes.
        with suppress(OSError, XSTTError), StreamDecoder(sources[0]) as decoder:
            suffixes = [Path(file_name(Original.of_stream(decoder))).suffix.lower()]
    single = any(suffixes)
    return Outputs(
        output,
        names=[],
        sources=[path for _, path in found.files],
        suffixes=suffixes if single else [],
        single=single,
        force=force,
    )


def _write(
    original: "Original", name: str, outputs: Outputs, stored_bytes: int, force: bool
) -> Outcome:
    from xstt_codec.raw.storing.intake import file_hash
    from xstt_codec.raw.storing.restore import write_original

    identity = original.identity()

    def is_restored(path: Path) -> bool:
        return path.stat().st_size == identity.size and file_hash(path) == identity.sha256.hex()

    if not force and (earlier := outputs.left_earlier(name)) and is_restored(earlier):
        outputs.keep(earlier)
        return Outcome(Fate.ALREADY_DONE)
    path = outputs.exact_path(name, is_restored)
    write_original(original, partial(outputs.creating, path))
    details = {"output": str(path), "sha256": identity.sha256.hex()}
    return Outcome(Fate.DONE, bytes_before=stored_bytes, bytes_after=identity.size, details=details)
