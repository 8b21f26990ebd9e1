"""`xstt archive`"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated, Any

from typer import Argument, Option

from xstt_codec.cli.inputs import STREAMS, find_with_archives, select
from xstt_codec.cli.parameters import (
    Json,
    StorageOptions,
    codec_options,
    hint_options,
    json_object,
    option_groups,
    originals_option,
)
from xstt_codec.cli.savings import finish_storing
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import Interrupted, counted
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.outcomes import Fate
from xstt_codec.raw.folders.search import source_suffixes
from xstt_codec.support.progress import progress_bar

_ADVICE = "the archive keeps the earlier frame: --prefix stores both, --replace only this"


@option_groups(options=codec_options, hints=hint_options, originals=originals_option)
def archive(
    sources: Annotated[
        list[str],
        Argument(metavar="SRC", help="Source files, folders, archives or Zarr arrays."),
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The archive's folder or URL.")],
    options: dict[str, Any],
    hints: dict[str, Any],
    originals: str,
    prefix: Annotated[
        str,
        Option(metavar="TEXT", help="Put before every name, such as card2/.", show_default=False),
    ] = "",
    names: Annotated[
        list[str] | None,
        Option(
            "--name", metavar="NAME", help="Take only this frame, folder or wildcard of an archive."
        ),
    ] = None,
    replace: Annotated[
        bool, Option("--replace", help="Store changed files anew, and add missing originals.")
    ] = False,
    chunk_side: Annotated[
        int | None,
        Option(min=64, metavar="N", help="Less makes crops faster. Default: 512, with rans 1024."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster, not on threads.")
    ] = None,
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Add camera files, mosaics or other archives to a Zarr archive.

    Each frame is read back and compared before it counts as stored. Run the command again to
    finish an interrupted job or to add new files.
    """
    # Make no empty archive by mistake.
    find_with_archives(sources, source_suffixes(dumps="shape" in hints) | STREAMS)
    from xstt_codec.archive.write.create import Run, add

    summary, given = Summary(), hints | options | {"originals": originals}
    for_urls = json_object(storage_options, "storage-options")
    pick = (lambda all_names: select(all_names, names)) if names else None
    with _client(scheduler) as client, _counting_progress() as advance:
        run = Run(prefix, replace, chunk_side, client, for_urls, pick)
        outcomes = add(sources, store, run, given, advance)
    for outcome in outcomes:
        if outcome.fate is Fate.CHANGED:
            cause = f"changed since it was archived, as {outcome.cause}; {_ADVICE}"
            outcome = dataclasses.replace(outcome, cause=cause)
        summary.add(outcome)
    has_frames = any((it.file and it.no_original) or it.details.get("copied") for it in outcomes)
    noun = "frame" if has_frames else "file"
    lossy = sum(not record["lossless"] for record in summary.files)
    return finish_storing(
        summary,
        f"Archived {counted(len(summary.files), noun)}" + (f" ({lossy:,} lossy)" if lossy else ""),
        as_json,
        already_stored=len(summary.having(Fate.ALREADY_DONE)),
        replaced=sum(it.replaces for it in outcomes),
    )


@contextmanager
def _counting_progress() -> Iterator[Callable[[int, int], None]]:
    """A progress bar that remembers how far it came, for the message after Ctrl-C."""
    counts: list[int] = []

    def note(done: int, total: int) -> None:
        counts[:] = done, total
        advance(done, total)

    try:
        with progress_bar("Archiving") as advance:
            yield note
    except KeyboardInterrupt:
        if counts:
            raise Interrupted(*counts) from None
        raise


def _client(scheduler: str | None) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise XSTTError("--scheduler needs Dask's cluster client: install distributed") from error
    return Client(scheduler, set_as_default=False)  # type: ignore[no-untyped-call]
