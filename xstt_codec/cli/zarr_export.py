"""`xstt extract --format zarr`: telling that it is meant, running it, and its summary."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from xstt_codec.cli.exports import SUFFIXES
from xstt_codec.cli.summary import Summary, done_with
from xstt_codec.cli.terminal import counted, say
from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.archive import Archive
    from xstt_codec.archive.read.plain import PlainArray
    from xstt_codec.raw.folders.outcomes import Outcome
    from xstt_codec.raw.model.labels import Labels


def is_asked_for(output: str, format_name: str | None) -> bool:
    suffix = Path(output).suffix.lower()
    if format_name is None:
        return suffix == ".zarr"
    is_zarr = format_name.lower().lstrip(".") == "zarr"
    if is_zarr and suffix in SUFFIXES:
        raise XSTTError(f"--format {format_name} contradicts the output's suffix, {suffix}")
    return is_zarr


def save(
    stored: "Archive | PlainArray",
    names: Sequence[str],
    labels: "Labels",
    *,
    store: str,
    location: str,
    output: str,
    force: bool,
    threads: int | None,
    as_json: bool,
) -> int:
    """`store` is the source as the user named it, and `location` its true folder or URL."""
    from xstt_codec.archive import Archive
    from xstt_codec.archive.exporting.stacks import variables_of
    from xstt_codec.archive.exporting.targets import target_folder
    from xstt_codec.archive.exporting.writing import write_group

    target, summary = target_folder(output, location), Summary()
    if not names:
        raise XSTTError(f"{store} holds no frames")
    before = originals = 0
    for frame in map(stored.__getitem__, names) if isinstance(stored, Archive) else ():
        before, originals = before + frame.stored_bytes, originals + frame.original

    def export(*_: object) -> "Outcome":
        doubts, size = [], before
        if not isinstance(stored, Archive) and len(names) == len(stored):
            stored.measure()
            doubts, size = stored.doubts(), stored.nbytes
        variables = variables_of(stored, names, labels)
        after = write_group(variables, target, force=force, threads=threads)
        record = {"output": output, "frames": len(names), "originals_left_behind": originals}
        sizes = {"bytes_before": size, "bytes_after": after}
        return replace(done_with(record | sizes), warnings=doubts)

    summary.work_through("Extracting", [(store, store)], export)
    done = counted(len(names) if summary.files else 0, "frame")
    status = summary.finish(f"Extracted {done}", as_json)
    if summary.files and originals and not as_json:
        say(
            f"The originals of {counted(originals, 'frame')} stay behind in {store}: "
            "run `xstt restore` before you delete it"
        )
    return status
