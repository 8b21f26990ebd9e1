"""`xstt archive`"""

from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import find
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
from xstt_codec.cli.terminal import progress_bar
from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import source_suffixes


@option_groups(options=codec_options, hints=hint_options, originals=originals_option)
def archive(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help="Camera files, saved mosaics or folders.")
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The archive's folder or URL.")],
    options: dict[str, Any],
    hints: dict[str, Any],
    originals: str,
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
    find(sources, source_suffixes(dumps="shape" in hints))  # Make no empty archive by mistake.
    create = xstt_codec.archive.create
    remote = json_object(storage_options, "storage-options")
    summary = Summary()
    with _client(scheduler) as client, progress_bar("Archiving") as advance:
        report = create(
            sources,
            store,
            client=client,
            progress=advance,
            storage_options=remote,
            originals=originals,
            **hints,
            **options,
        )
    reasons = report.without_original
    summary.files = [
        {"source": name, "original": name not in reasons, "reason": reasons.get(name)}
        for name in report.stored
    ]
    summary.skipped = report.skipped
    summary.bytes_before, summary.bytes_after = report.bytes_before, report.bytes_after
    for name, cause in report.failed.items():
        summary.fail(name, cause)
    for name in report.changed:
        summary.fail(name, "changed since it was archived; the archive keeps the earlier frame")
    headline = summary.headline("Archived")
    return finish_storing(
        summary, headline, as_json, reasons, report.grew, already_stored=len(report.already_stored)
    )


def _client(scheduler: str | None) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise XSTTError("--scheduler needs Dask's cluster client: install distributed") from error
    return Client(scheduler, set_as_default=False)  # type: ignore[no-untyped-call]
