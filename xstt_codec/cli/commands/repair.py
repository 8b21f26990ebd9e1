"""`xstt repair`"""

from typing import Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.parameters import (
    Json,
    StorageOptions,
    Threads,
    hint_options,
    json_object,
    option_groups,
)
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, say
from xstt_codec.raw.folders.outcomes import Fate, Outcome


@option_groups(hints=hint_options)
def repair(
    store: Annotated[str, Argument(metavar="ARCHIVE", help="An archive's folder or URL.")],
    sources: Annotated[
        list[str] | None,
        Argument(metavar="SOURCE", help="Its source files or their folders, or copies of it."),
    ] = None,
    *,
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="Say what can be mended, and change nothing.")
    ] = False,
    hints: dict[str, Any],
    storage_options: StorageOptions = None,
    threads: Threads = None,
    as_json: Json = False,
) -> int:
    """Rebuild the damaged parts of an archive.

    A zarr.json or the catalog is rebuilt from the frames. A frame needs its source, or a copy of
    the archive. After an interruption, run the command again.
    """
    summary, options = Summary(), json_object(storage_options, "storage-options")
    settings = {"storage_options": options, "threads": threads, **hints}
    done = xstt_codec.archive.repair(
        store, sources or (), dry_run=dry_run, progress=True, **settings
    )
    for name, how in done.mended.items():
        summary.add(Outcome(Fate.DONE, name, details={"how": how}))
        if not as_json:
            say(f"{name}: {'can be ' * dry_run}{how}")
    for name, cause in done.failed.items():
        summary.add(Outcome.failed(f"not mended: {cause}", name))
    headline = f"{'Would mend' if dry_run else 'Mended'} {counted(len(done.mended), 'part')}"
    is_sound = done.ok and not done.mended
    details = {"dry_run": dry_run, "mended": done.mended}
    return summary.finish("Nothing is damaged" if is_sound else headline, as_json, details)
