"""`xstt remove`"""

from typing import Annotated

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import open_archive, select
from xstt_codec.cli.parameters import Json, StorageOptions, json_object
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, say
from xstt_codec.raw.folders.outcomes import Fate, Outcome


def remove(
    store: Annotated[str, Argument(metavar="STORE", help="An archive's folder or URL.")],
    names: Annotated[list[str], Argument(metavar="NAME", help="Frames, folders or wildcards.")],
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="List the frames, and remove nothing.")
    ] = False,
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Delete frames from an archive for good.

    Their originals and metadata go with them. After an interruption, run the command again.
    """
    from xstt_codec.archive.layout.removed_names import recall

    summary, archive = Summary(), open_archive(store, storage_options)
    was_removed = recall(archive._store)
    # Frames of an interrupted removal are no longer listed, but the same command must find them.
    edit = archive._contents.edit
    chosen = select([*archive.names, *(edit.removed if edit else ())], names, was_removed)
    if not dry_run:
        options = json_object(storage_options, "storage-options")
        xstt_codec.archive.remove(store, chosen, storage_options=options)
    summary.outcomes = [Outcome(Fate.DONE, name) for name in chosen]
    if not as_json:
        for name in chosen:
            say(name)
    verb = "Would remove" if dry_run else "Removed"
    return summary.finish(f"{verb} {counted(len(chosen), 'frame')}", as_json, {"dry_run": dry_run})
