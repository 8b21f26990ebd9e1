"""`archive.create`: adding sources to an archive."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from functools import partial
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from xstt_codec.archive.layout.shards import CHUNK_SIDE, CHUNK_SIDE_OF_CODER
from xstt_codec.archive.store.backends import LocalStore, Store, StoreLike, open_store
from xstt_codec.archive.write.arrays import Arrays, tell_apart
from xstt_codec.archive.write.cluster import run_on_cluster, run_on_threads
from xstt_codec.archive.write.commit import committing
from xstt_codec.archive.write.jobs import Job, Settings
from xstt_codec.archive.write.plan import Plan
from xstt_codec.archive.write.report import Report
from xstt_codec.archive.write.worker import run_job
from xstt_codec.chunks import configuration
from xstt_codec.errors import XSTTError
from xstt_codec.options import whole_number
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.folders.search import Found, Sources, find_sources
from xstt_codec.raw.model.doubts import warn_of
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.support.progress import Advance, Progress, reporting

if TYPE_CHECKING:
    from distributed import Client


def create(
    sources: Sources | Arrays,
    store: StoreLike,
    *,
    prefix: str = "",
    replace: bool = False,
    chunk_side: int | None = None,
    client: Client | None = None,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
    byte_order: str | None = None,
    originals: str = "auto",
    **codec_options: Any,
) -> Report:
    """Store the mosaics of `sources` in the archive at `store`, which is made if it is not there.

    Frames that are stored already are not done again, so the same call finishes a killed run and
    appends new files. A bad file does not stop the rest: see `Report.failed` and `Report.ok`.

    Parameters
    ----------
    sources
        A folder or a file, or several. A frame's name is its path below the folder given.
        Or a mapping, or an iterable of pairs, from name to array or `Frame`. Only a few of those
        are held at a time.
    store
        A folder or an fsspec URL.
    prefix
        Put before every name, such as "card2/".
    replace
        Store anew the frames that would be reported as changed, and those that can gain an original
        or are to lose it or their private metadata.
    chunk_side
        The longest side of a new stack's chunks: 512, or 1024 with "rans". Smaller chunks make
        crops faster, and whole frames slower.
    client
        A `dask.distributed` client whose workers see the sources and the store under the same
        paths. The default is Dask's threads on this machine.
    progress
        True shows a bar. A function is called with the files that are done, and all.
    storage_options
        Passed to fsspec.
    shape, dtype, packing, stride, offset, byte_order
        The layout of headerless dumps, and the byte order of SER, as in `raw.read`.
    originals
        As in `raw.compress`: "auto", "require" or "no".
    **codec_options
        Those of `xstt_codec.encode`. `threads` is the number of files worked on at once. `pattern`
        is for files that do not state one, and `metadata` is added to that of every frame.
        Packed planes are stored as their mosaic.

    Raises
    ------
    XSTTError
        For a bad option, a second writer, or a store that holds something else.
    OSError
        If a source that was named is missing, or the store fails. Stored frames stay stored.
    """
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    terms = Terms.parse(originals, byte_order=byte_order, **dump, **codec_options)
    target = open_store(store, storage_options)
    with reporting(progress, "Archiving") as advance:
        outcomes = add(sources, target, terms, prefix, replace, chunk_side, client, advance)
    for outcome in outcomes:
        warn_of(outcome.warnings, outcome.file or outcome.name)
    return Report._of(outcomes)


def add(
    sources: Sources | Arrays,
    target: Store,
    terms: Terms,
    prefix: str,
    replace: bool,
    chunk_side: int | None,
    client: Client | None,
    advance: Advance,
) -> list[Outcome]:
    """`create`, with the outcome of each source."""
    threads, coding = terms.coding.threads, dataclasses.replace(terms.coding, threads=None)
    if client is not None and threads:
        raise XSTTError("threads has no meaning with a client: set the threads of its workers")
    _check_prefix(prefix)
    usual = CHUNK_SIDE_OF_CODER.get(coding.coder, CHUNK_SIDE)
    side = usual if chunk_side is None else whole_number("chunk_side", chunk_side, 64)
    paths, pairs = tell_apart(sources)
    found = _outside(target, find_sources(paths, dumps=terms.hints.dump is not None, streams=True))
    with committing(target, configuration(coding)) as committer:
        terms = dataclasses.replace(terms, coding=coding)
        settings = Settings(target, terms, bool(replace), side, committer.grids)
        plan, work = Plan(committer, settings, prefix, advance), partial(run_job, settings)

        def carry_out(jobs: Iterable[Job], with_pixels: bool = False) -> None:
            if client is None:
                run_on_threads(work, jobs, plan.receive, threads, with_pixels)
            else:
                run_on_cluster(work, jobs, plan.receive, client, with_pixels)

        if pairs is None:
            carry_out(plan.file_jobs(found))
            carry_out(plan.parts_jobs())
            carry_out(plan.file_jobs(plan.mistaken_for_copies(found)))
            carry_out(plan.parts_jobs())
        else:
            count = len(sources) if isinstance(sources, Sized) else 0
            carry_out(plan.array_jobs(pairs, count), with_pixels=True)
        return plan.finish()


def _check_prefix(prefix: object) -> None:
    """Frames are restored under their names, on any system."""
    if isinstance(prefix, str):
        parts = re.split(r"[/\\]", prefix + "name")
        is_plain = not (
            PureWindowsPath(prefix).drive or "\0" in prefix or {"", ".", ".."} & {*parts}
        )
        if is_plain and max(len(part.encode(errors="replace")) for part in parts) <= 255:
            return
    raise XSTTError(
        f'prefix must be text that starts a relative path, such as "card2/", not {prefix!r}: '
        "no frame could be restored under it"
    )


def _outside(store: Store, found: Found) -> Found:
    """An archive may lie in the folder that it stores. Its own files are not worth a mention."""
    if not isinstance(store, LocalStore):
        return found
    folders = {path.parent for path in found.skipped}
    ours = {folder for folder in folders if folder.resolve().is_relative_to(store.root)}
    skipped = [path for path in found.skipped if path.parent not in ours]
    others = [path for path in found.archives if path.resolve() != store.root]
    return dataclasses.replace(found, skipped=sorted([*skipped, *others]))
