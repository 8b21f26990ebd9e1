"""The plan of one run of `create`: which sources become jobs when, and where those run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, groupby, islice
from typing import TYPE_CHECKING, Any

from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.archive.write.cluster import run_on_cluster, run_on_threads, run_with_graph
from xstt_codec.archive.write.jobs import Job
from xstt_codec.archive.write.ledger import Ledger
from xstt_codec.archive.write.sources.archives import copy_jobs, settle_repeats
from xstt_codec.archive.write.sources.files import Files
from xstt_codec.archive.write.sources.kinds import as_pairs, count_of, is_dask
from xstt_codec.archive.write.sources.series import Series, series_in
from xstt_codec.archive.write.sources.stacks import Stacks
from xstt_codec.archive.write.worker import run_job
from xstt_codec.raw.folders.search import Found

if TYPE_CHECKING:
    from distributed import Client

_ARRAYS_PER_GRAPH = 1024


class Plan:
    def __init__(
        self, ledger: Ledger, prefix: str, threads: int | None, client: Client | None
    ) -> None:
        self._ledger, self._prefix, self._threads, self._client = ledger, prefix, threads, client
        self._files, self._stacks = Files(ledger, prefix), Stacks(ledger, prefix)
        self._work = partial(run_job, ledger.settings)
        self._error_of_caller: Exception | None = None

    def carry_out(self, found: Found, *items: Iterable[object]) -> None:
        """If the caller's iterator raises, the frames that it gave until then are stored first."""
        files, count = self._files, sum(map(count_of, items))
        self._ledger.total += count
        self._run(files.jobs(found))
        self._run(files.parts_jobs())
        self._run(files.jobs(files.mistaken_for_copies(found)))
        self._run(files.parts_jobs())
        for kind, sources in groupby(self._sources(chain(*items), count), _kind):
            if kind == "stored":
                self._run(copy_jobs(self._ledger, sources))
                continue
            self._ledger.check_loss()
            if kind == "in memory":
                self._run(chain.from_iterable(map(self._stacks.frame_jobs, sources)), True)
            while kind == "lazy" and (some := [*islice(sources, _ARRAYS_PER_GRAPH)]):
                jobs, graph = self._stacks.block_jobs(some)
                receive = self._ledger.receive
                run_with_graph(self._work, jobs, graph, receive, self._threads, self._client)
        files.finish()
        settle_repeats(self._ledger)
        self._ledger.finish()
        if self._error_of_caller:
            raise self._error_of_caller

    def _run(self, jobs: Iterable[Job], with_pixels: bool = False) -> None:
        if self._client is None:
            run_on_threads(self._work, jobs, self._files.receive, self._threads, with_pixels)
        else:
            run_on_cluster(self._work, jobs, self._files.receive, self._client, with_pixels)

    def _sources(self, items: Iterable[object], count: int) -> Iterator[Any]:
        """Each a series, or the name and the frame of an archive."""
        for number, (name, value) in enumerate(self._until_error(items)):
            if number < count:  # It was counted as one frame, and may turn out to be a stack.
                self._ledger.total -= 1
            if isinstance(value, StoredFrame):
                yield self._prefix + name, value
                continue
            try:
                found = [*series_in(name, value, self._ledger.settings.terms)]
            except Exception as error:
                self._stacks.fail(name, error)
            else:
                yield from found

    def _until_error(self, items: Iterable[object]) -> Iterator[tuple[str, Any]]:
        try:
            yield from as_pairs(items)
        except Exception as error:
            self._error_of_caller = error


def _kind(source: object) -> str:
    if not isinstance(source, Series):
        return "stored"
    return "lazy" if is_dask(source.frame.mosaic) else "in memory"
