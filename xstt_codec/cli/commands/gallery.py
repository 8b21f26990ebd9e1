"""`xstt gallery`"""

import os
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from xstt_codec.cli.inputs import STREAMS, find_with_archives, open_archive, select
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Names, StorageOptions, Threads
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, warn
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.support.progress import progress_bar

if TYPE_CHECKING:
    from xstt_codec.cli.exhibits import Exhibit
    from xstt_codec.display.cards import Card


def gallery(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help="Archives, .xstt files or folders.")
    ],
    output: Annotated[str, Option("--output", "-o", metavar="SITE", help="The folder to write.")],
    names: Names = None,
    size: Annotated[
        int, Option(min=1, max=8192, metavar="N", help="The longer side of each picture.")
    ] = 512,
    storage_options: StorageOptions = None,
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Write a web page of thumbnails, histograms and metadata.

    SITE/index.html needs no server and no network. It shows all metadata, so look before you
    publish it.
    """
    _load_libraw()
    from xstt_codec.cli.exhibits import in_archive, in_file
    from xstt_codec.display.site import PAGE, PARTS, Site
    from xstt_codec.support.parallel import ordered_map

    found, stores = find_with_archives(sources, STREAMS, arrays=False)
    if names and not stores:
        raise XSTTError("--name selects frames of an archive, but no source is one")
    files = [path for _, path in found.files]
    outputs = Outputs(output, names=[], sources=files, suffixes=[], single=False, force=force)
    page, summary = outputs.exact_path(PAGE, lambda _: False), Summary.of(found)

    exhibits = [it for name, path in found.files for it in in_file(name, path)]
    for store in stores:
        try:
            archive = open_archive(store, storage_options, threads=1)
            chosen = select(archive.names, names)
        except (OSError, XSTTError) as error:
            summary.add(Outcome.of_error(error, store).of_source(store))
        else:
            prefix = f"{_last_part(store)}/" if files or stores[1:] else ""
            exhibits += [in_archive(archive, name, prefix) for name in chosen]
    if not exhibits:
        if not summary.having(Fate.FAILED):
            raise XSTTError("the archive holds no frames")
        return summary.finish(None, as_json)

    title = ", ".join(map(_last_part, sources[:3])) + ", …" * (len(sources) > 3)
    site = Site(title, partial(_save_part, outputs))
    with progress_bar("Developing") as advance:
        cards = ordered_map(lambda it: it.card(size), exhibits, threads)
        for done, (exhibit, card) in enumerate(zip(exhibits, cards, strict=True)):
            advance(done, len(exhibits))
            site.add(card)
            summary.add(_outcome(exhibit, card))
    outputs.save(page, site.page(*summary.sizes))

    folder = Path(output, PARTS)
    if unused := sum(f"{PARTS}/{it.name}" not in site.parts for it in folder.iterdir()):
        warn(
            f"{folder} still holds {counted(unused, 'file')} of an earlier gallery, perhaps with "
            "other frames' pictures or metadata: publish a gallery from a new folder"
        )
    headline = f"Wrote {page} with {counted(len(summary.having(Fate.DONE)), 'frame')}"
    return summary.finish(headline, as_json, {"output": str(page)})


def _load_libraw() -> None:
    """Without threads of its own, which fight ours and triple the time for a small frame.

    OpenMP reads the variable once, when it is loaded. A missing extra stops the command here.
    """
    is_ours = "OMP_NUM_THREADS" not in os.environ
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        import_module("xstt_codec.raw.previews")
    finally:
        if is_ours:
            del os.environ["OMP_NUM_THREADS"]


def _last_part(source: str) -> str:
    """The rest of a path or a URL may hold a user's name or a password."""
    if "://" in source:
        return source.partition("?")[0].rstrip("/").rpartition("/")[2].rpartition("@")[2]
    return Path(source).resolve().name


def _save_part(outputs: Outputs, name: str, content: bytes) -> None:
    """An earlier run's file stays if it is the same, so an interrupted run needs no --force."""
    if (earlier := outputs.left_earlier(name)) and earlier.read_bytes() == content:
        outputs.keep(earlier)
    else:
        outputs.save(outputs.exact_path(name, lambda _: False), content)


def _outcome(exhibit: "Exhibit", card: "Card") -> Outcome:
    if card.fault:
        return Outcome.failed(card.fault, exhibit.source)
    own = card.source_bytes or card.array_bytes or 0, card.stored_bytes or 0
    before, after = exhibit.share or own
    return Outcome(
        Fate.DONE, exhibit.source, bytes_before=before, bytes_after=after, warnings=card.notes
    )
