"""`archive.create`: adding sources to an archive."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from xstt_codec.archive.store.backends import StoreLike, open_store
from xstt_codec.archive.store.urls import is_url
from xstt_codec.archive.write.commit import committing
from xstt_codec.archive.write.jobs import Settings
from xstt_codec.archive.write.labelling import Labeller
from xstt_codec.archive.write.ledger import Ledger
from xstt_codec.archive.write.plan import Plan
from xstt_codec.archive.write.report import Report
from xstt_codec.archive.write.sources.kinds import tell_apart
from xstt_codec.archive.write.sources.paths import Pick, look_at
from xstt_codec.errors import XSTTError
from xstt_codec.options import whole_number
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.model.doubts import warn_of
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.support.progress import Advance, Progress, reporting

if TYPE_CHECKING:
    from distributed import Client


def create(
    sources: Any,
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
    array_name: str | None = None,
    originals: str = "auto",
    **codec_options: Any,
) -> Report:
    """Store the mosaics of `sources` in the archive at `store`, which is made if it is not there.

    Frames that are stored already are not done again, so the same call finishes a killed run and
    appends new files. A bad file does not stop the rest: see `Report.failed` and `Report.ok`.

    Parameters
    ----------
    sources
        - A folder or a file, or several. A frame's name is its path below the folder given.
        - A mapping, or an iterable of pairs, from name to array or `Frame`. Only a few of those
          are held at a time.
        - A Dask array, a Zarr array, a DataArray or a Dataset. Each block is computed once, on the
          workers. Frames are named by a text coordinate, or else by number.
        - An `Archive`, its path or URL, or some of its frames. They are copied with their names,
          metadata and originals, and coded again only if the options ask for other coding.
    store
        A folder or an fsspec URL.
    prefix
        Put before every name, such as "card2/".
    replace
        Store anew the frames that would be reported as changed, and those that can gain an original
        or are to lose it or their private metadata. Other stored frames take this run's `metadata`.
    chunk_side
        The longest side of a new stack's chunks: 512, or 1024 with "rans". Smaller chunks make
        crops faster, and whole frames slower.
    client
        A `dask.distributed` client whose workers see the sources and the store under the same
        paths. The default is Dask's threads, or for a lazy array the current client.
    progress
        True shows a bar. A function is called with the files that are done, and all.
    storage_options
        Passed to fsspec, for `store` and for a source at a URL of the same kind.
    shape, dtype, packing, stride, offset, byte_order, array_name
        How to read the files among the sources, as in `raw.read`.
    originals
        As in `raw.compress`: "auto", "require" or "no".
    **codec_options
        Those of `xstt_codec.encode`. `threads` is the number of files worked on at once. `pattern`
        is for files that do not state one, and `metadata` is added to that of every frame.
        Either may be a function of the frame's name. Packed planes are stored as their mosaic.
        `noise="auto"` measures the noise of each source.

    Raises
    ------
    XSTTError
        For a bad option, a second writer, or a store that holds something else.
    OSError
        If a source that was named is missing, or the store fails. Stored frames stay stored.
    """
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    run = Run(prefix, bool(replace), chunk_side, client, storage_options)
    hints = dump | {"byte_order": byte_order, "array_name": array_name}
    given = hints | codec_options | {"originals": originals}
    with reporting(progress, "Archiving") as advance:
        outcomes = add(sources, store, run, given, advance)
    for outcome in outcomes:
        warn_of(outcome.warnings, outcome.file or outcome.name)
    return Report._of(outcomes)


@dataclasses.dataclass(frozen=True)
class Run:
    """Arguments of `create`. `pick` chooses among the frames of archives that are given by path."""

    prefix: str
    replace: bool
    chunk_side: int | None
    client: Client | None
    storage_options: Mapping[str, Any] | None
    pick: Pick | None = None


def add(
    sources: Any, store: StoreLike, run: Run, given: dict[str, Any], advance: Advance
) -> list[Outcome]:
    """`create`, with the outcome of each source. `given` has the keywords of `Terms`."""
    functions = {key: given[key] for key in ("pattern", "metadata") if callable(given.get(key))}
    terms = Terms.parse(**{key: it for key, it in given.items() if key not in functions})
    threads, coding = terms.coding.threads, dataclasses.replace(terms.coding, threads=None)
    if run.client is not None and threads:
        raise XSTTError("threads has no meaning with a client: set the threads of its workers")
    _check_prefix(run.prefix)
    side = None if run.chunk_side is None else whole_number("chunk_side", run.chunk_side, 64)
    terms, spelled = dataclasses.replace(terms, coding=coding), dataclasses.asdict(coding)
    stated = {key: it for key, it in spelled.items() if None not in (it, given.get(key))}
    paths, items = tell_apart(sources)
    for_sources = any(map(is_url, paths)) and not is_url(str(store))
    target = open_store(store, None if for_sources else run.storage_options)
    dumps = terms.hints.dump is not None
    found, by_path = look_at(paths, target, dumps, run.storage_options, run.pick)
    with committing(target) as committer:
        settings = Settings(target, terms, run.replace, side, committer.grids, stated)
        ledger = Ledger(committer, settings, Labeller(terms.labels, **functions), advance)
        if found.files or not terms.lossless:
            ledger.check_loss()
        Plan(ledger, run.prefix, threads, run.client).carry_out(found, by_path, items)
        return ledger.outcomes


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
