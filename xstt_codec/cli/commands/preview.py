"""`xstt preview`"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import (
    STREAMS,
    find,
    find_with_archives,
    one_frame,
    open_archive,
    open_mosaics,
    select,
)
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import (
    Force,
    Json,
    Names,
    Pattern,
    StorageOptions,
    Threads,
    hint_options,
    option_groups,
)
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import note
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.folders.search import Found, source_suffixes

if TYPE_CHECKING:
    from xstt_codec.archive import Archive


@option_groups(hints=hint_options)
def preview(
    sources: Annotated[
        list[str],
        Argument(metavar="SRC", help=".xstt files, archives, camera files, mosaics or folders."),
    ],
    *,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="OUT", help="A folder, or a .png for a single source."),
    ] = ".",
    size: Annotated[
        int | None, Option(min=1, metavar="N", help="Shrink the longer side to N pixels.")
    ] = None,
    frame: Annotated[int, Option(metavar="N", help="The frame to show of a file.")] = 0,
    names: Names = None,
    pattern: Pattern = None,
    hints: dict[str, Any],
    storage_options: StorageOptions = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Develop mosaics into colour PNG pictures.

    An archive gives one for each frame.
    """
    import imagecodecs

    from xstt_codec.frames import as_frame
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.model.labels import Labels
    from xstt_codec.raw.previews import can_develop

    labels = Labels.parse(pattern)
    found, stores = _find(sources, STREAMS | source_suffixes(dumps="shape" in hints))
    if names and not stores:
        raise XSTTError("--name selects frames of an archive, but no source is one")
    if frame and not found.files:
        raise XSTTError("--frame is for files: select the frames of an archive with --name")
    summary, chosen = Summary.of(found), list[tuple["Archive", list[str]]]()
    for store in stores:
        try:
            archive = open_archive(store, storage_options, threads)
            if not archive:
                raise XSTTError("the archive holds no frames")
            chosen.append((archive, select(archive.names, names)))
        except (OSError, XSTTError) as error:
            summary.add(Outcome.of_error(error, store).of_source(store))
    count = len(found.files) + sum(len(some) for _, some in chosen)
    outputs = Outputs(
        output,
        # All names count, so that a frame gets the same file whichever others come with it.
        names=[name for name, _ in found.files] + [name for it, _ in chosen for name in it.names],
        sources=[path for _, path in found.files],
        suffixes=[".png"],
        single=len(sources) == 1 and (count <= 1 if stores else not Path(sources[0]).is_dir()),
        force=force,
    )

    def save(loaded: "xstt_codec.raw.RawFrame", path: Path, source: object, before: int) -> Record:
        data = bytes(imagecodecs.png_encode(xstt_codec.raw.preview(loaded, size=size), level=3))
        outputs.save(path, data)
        if not can_develop(loaded):
            note(f"{source}: shown in grey, for lack of a usable colour pattern (see --pattern)")
        return {"output": str(path), "bytes_before": before, "bytes_after": len(data)}

    def preview_file(name: str, source: Path) -> Record:
        path = outputs.path(name, ".png")
        with open_mosaics(source, hints, labels) as clip:
            loaded = one_frame(clip, frame).whole()
        return save(loaded, path, source, source.stat().st_size)

    def preview_frame(archive: "Archive", name: str, _: str) -> Record:
        path, stored = outputs.path(name, ".png"), archive[name]
        return save(labels.on(Clip.of(as_frame(stored))).whole(), path, name, stored.stored_bytes)

    summary.work_through("Developing", found.files, preview_file)
    for archive, some in chosen:
        frames = [(name, name) for name in some]
        summary.work_through("Developing", frames, partial(preview_frame, archive))
    return summary.finish(summary.headline("Previewed"), as_json)


def _find(sources: Sequence[str], suffixes: frozenset[str]) -> tuple[Found, list[str]]:
    """The files, and the archives that are named. One that merely lies in a folder is skipped."""
    found, stores = find_with_archives(sources, suffixes, arrays=False)
    given = set(map(Path, sources))
    named = [it for it in stores if Path(it) in given]
    if not (named or found.files):
        return find(sources, suffixes), []
    within = [Path(it) for it in stores if Path(it) not in given]
    return replace(found, skipped=sorted([*found.skipped, *within])), named
