"""Adding source files to an archive."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence, Sized
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from xstt_codec.archive.arrays import Arrays, tell_apart
from xstt_codec.archive.committing import committing
from xstt_codec.archive.jobs import Job, Settings
from xstt_codec.archive.runs import Progress, Report, Run
from xstt_codec.archive.scheduling import run_on_cluster, run_on_threads
from xstt_codec.archive.shards import CHUNK_SIDE, CHUNK_SIDE_OF_CODER
from xstt_codec.archive.stores import LocalStore, Store, StoreLike, open_store
from xstt_codec.archive.tasks import run_job
from xstt_codec.chunks import configuration
from xstt_codec.errors import XSTTError
from xstt_codec.options import whole_number
from xstt_codec.raw.intake import Terms
from xstt_codec.raw.sources import Found, Sources, find_sources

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
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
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
        Or a mapping, or an iterable of pairs, from name to array or `RawFrame`. Only a few of those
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
        Called with the number of files that are dealt with, and the number of all.
    storage_options
        Passed to fsspec.
    shape, dtype, packing, stride, offset
        The layout of headerless dumps, as in `raw.read`.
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
    terms = Terms.parse(originals, **dump, **codec_options)
    threads, coding = terms.coding.threads, dataclasses.replace(terms.coding, threads=None)
    if client is not None and threads:
        raise XSTTError("threads has no meaning with a client: set the threads of its workers")
    if not isinstance(prefix, str):
        raise XSTTError(f'prefix must be text, such as "card2/", not {prefix!r}')
    usual = CHUNK_SIDE_OF_CODER.get(coding.coder, CHUNK_SIDE)
    side = usual if chunk_side is None else whole_number("chunk_side", chunk_side, 64)
    target, (paths, pairs) = open_store(store, storage_options), tell_apart(sources)
    found = _outside(target, find_sources(paths, dumps=shape is not None, streams=True))
    with committing(target, configuration(coding)) as committer:
        terms = dataclasses.replace(terms, coding=coding)
        settings = Settings(target, terms, bool(replace), side, committer.grids)
        run, work = Run(committer, settings, prefix, progress), partial(run_job, settings)

        def carry_out(jobs: Iterable[Job], with_pixels: bool = False) -> None:
            if client is None:
                run_on_threads(work, jobs, run.receive, threads, with_pixels)
            else:
                run_on_cluster(work, jobs, run.receive, client, with_pixels)

        if pairs is None:
            carry_out(run.file_jobs(found))
            carry_out(run.parts_jobs())
            carry_out(run.file_jobs(run.mistaken_for_copies(found)))
            carry_out(run.parts_jobs())
        else:
            count = len(sources) if isinstance(sources, Sized) else 0
            carry_out(run.array_jobs(pairs, count), with_pixels=True)
        return run.finish()


def _outside(store: Store, found: Found) -> Found:
    """An archive may lie in the folder that it stores. Its own files are not worth a mention."""
    if not isinstance(store, LocalStore):
        return found
    folders = {path.parent for path in found.skipped}
    ours = {folder for folder in folders if folder.resolve().is_relative_to(store.root)}
    return dataclasses.replace(
        found, skipped=[path for path in found.skipped if path.parent not in ours]
    )
