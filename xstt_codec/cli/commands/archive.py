"""`xstt archive`"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find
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
from xstt_codec.cli.terminal import Interrupted, counted, progress_bar
from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import source_suffixes


@option_groups(options=codec_options, hints=hint_options, originals=originals_option)
def archive(
    sources: Annotated[
        list[str],
        Argument(metavar="SRC", help="Camera files, saved mosaics, .xstt files or folders."),
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The archive's folder or URL.")],
    options: dict[str, Any],
    hints: dict[str, Any],
    originals: str,
    prefix: Annotated[
        str,
        Option(metavar="TEXT", help="Put before every name, such as card2/.", show_default=False),
    ] = "",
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
    """Add camera files and mosaics to a Zarr archive.

    Each frame is read back and compared before it counts as stored. Run the command again to
    finish an interrupted job or to add new files.
    """
    # Make no empty archive by mistake.
    find(sources, source_suffixes(dumps="shape" in hints) | STREAMS)
    create = xstt_codec.archive.create
    remote = json_object(storage_options, "storage-options")
    summary = Summary()
    with _client(scheduler) as client, _counting_progress() as advance:
        report = create(
            sources,
            store,
            prefix=prefix,
            replace=replace,
            chunk_side=chunk_side,
            client=client,
            progress=advance,
            storage_options=remote,
            originals=originals,
            **hints,
            **options,
        )
    from xstt_codec.archive.jobs import file_of

    reasons = report.without_original
    for name in report.stored:
        reason = reasons.get(name) or reasons.get(file_of(name))  # A clip has one for all frames.
        summary.files.append({"source": name, "original": reason is None, "reason": reason})
    summary.skipped = report.skipped
    summary.bytes_before, summary.bytes_after = report.bytes_before, report.bytes_after
    for name, cause in report.failed.items():
        summary.fail(name, cause)
    for name, difference in report.differences.items():
        advice = "the archive keeps the earlier frame: --prefix stores both, --replace only this"
        summary.fail(name, f"changed since it was archived, as {difference}; {advice}")
    # A reason whose name is no frame's belongs to a clip, so frames and files differ in number.
    is_by_frame = not reasons.keys() <= {*report.stored, *report.already_stored}
    headline = f"Archived {counted(len(report.stored), 'frame' if is_by_frame else 'file')}"
    counts = {"already_stored": len(report.already_stored), "replaced": len(report.replaced)}
    return finish_storing(summary, headline, as_json, reasons, report.grew, **counts)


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
