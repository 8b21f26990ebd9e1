"""Scheduling jobs on a cluster or on Dask's threads, with the answers in the order of the jobs."""

from __future__ import annotations

import math
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import dask.config
import dask.threaded

from xstt_codec.archive.write.jobs import Answer, Job
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.support.parallel import usable_cores

if TYPE_CHECKING:
    from distributed import Client, Future

# Dask sees only this many jobs at a time, so its memory does not grow with the folder.
_JOBS_PER_THREAD = 256
_JOBS_ON_CLUSTER = 4096
# After a worker's death, the jobs on a cluster have to finish before any is tried again.
_JOBS_PER_CLUSTER_THREAD = 32
# Jobs that hold their pixels take much memory while they wait.
_PIXEL_JOBS_PER_THREAD = 2
_PATIENCE_SECONDS = 2.0

_DIED = Outcome.failed("every worker that took the file died: it crashed, or lacked memory")
_NO_MEMORY = Outcome.failed("the worker lacked memory")

Work = Callable[[Job], Answer]
Receive = Callable[[Job, Answer], None]


def run_on_threads(
    work: Work,
    jobs: Iterable[Job],
    receive: Receive,
    threads: int | None,
    with_pixels: bool = False,
) -> None:
    threads = threads or dask.config.get("num_workers", None) or usable_cores()
    step = threads * (_PIXEL_JOBS_PER_THREAD if with_pixels else _JOBS_PER_THREAD)
    waiting = iter(jobs)
    # With a pool of our own, no task is still running when an error leaves this function.
    with ThreadPoolExecutor(threads, thread_name_prefix="xstt-archive") as pool:
        while batch := list(islice(waiting, step)):
            _run_graph(work, batch, receive, pool)
            batch.clear()  # Frees its pixels before the next batch is read.


def _run_graph(work: Work, jobs: Sequence[Job], receive: Receive, pool: ThreadPoolExecutor) -> None:
    # Dask starts independent tasks in falling order of their keys.
    keyed = {f"archive-{len(jobs) - at:09}": job for at, job in enumerate(jobs)}
    waiting = deque(keyed)
    finished: dict[str, Answer] = {}

    def after_task(key: str, outcome: Answer, *_: object) -> None:
        finished[key] = outcome
        while waiting and waiting[0] in finished:
            first = waiting.popleft()
            receive(keyed[first], finished.pop(first))

    graph = {key: (partial(work, job),) for key, job in keyed.items()}
    dask.threaded.get(
        graph, list(graph), pool=pool, callbacks=[(None, None, None, after_task, None)]
    )


def run_on_cluster(
    work: Work, jobs: Iterable[Job], receive: Receive, client: Client, with_pixels: bool = False
) -> None:
    """Dask blames a worker's death on every job that the worker held, even one that only waited.

    So such a job is tried again while no other runs, and fails only if it fails alone.
    """
    cluster = _Cluster(client, work)
    waiting, running = iter(jobs), deque[Job]()
    try:
        while True:
            for job in islice(waiting, max(cluster.room(with_pixels) - len(running), 0)):
                running.append(job)
                cluster.submit(job)
            if not running:
                return
            outcomes = [cluster.next_outcome()]
            if _may_be_innocent(outcomes[0]):
                outcomes += [cluster.next_outcome() for _ in range(len(running) - 1)]
            for outcome in outcomes:
                job = running.popleft()
                if _may_be_innocent(outcome):
                    cluster.submit(job)
                    outcome = cluster.next_outcome()
                receive(job, outcome)
    finally:
        cluster.cancel()


def _may_be_innocent(outcome: Answer) -> bool:
    return isinstance(outcome, Outcome) and (
        outcome in (_DIED, _NO_MEMORY) or outcome.cause.startswith("MemoryError")
    )


def _without_exit(work: Work, job: Job) -> Answer:
    """On SystemExit a worker retires, and Dask passes the job on until none is left."""
    try:
        return work(job)
    except SystemExit:
        return Outcome.failed("a library tried to end the worker while it worked on the file")


class _Cluster:
    """Gives the outcomes in the order of submission, and warns while nobody can work."""

    def __init__(self, client: Client, work: Work) -> None:
        self._client, self._work = client, work
        self._futures: deque[Future[Any]] = deque()
        self._run, self._submitted = uuid.uuid4().hex, 0
        self._threads, self._counted_at = 0, -math.inf
        self._warned = False

    def room(self, with_pixels: bool) -> int:
        """How many jobs to have on the cluster. Even one without workers must see work to grow."""
        if time.monotonic() - self._counted_at >= _PATIENCE_SECONDS:
            self._count_threads()
        if with_pixels:
            return _PIXEL_JOBS_PER_THREAD * max(self._threads, 1)
        return min(_JOBS_PER_CLUSTER_THREAD * max(self._threads, 4), _JOBS_ON_CLUSTER)

    def submit(self, job: Job) -> None:
        at = self._submitted = self._submitted + 1
        task, key = partial(_without_exit, self._work, job), f"archive-{self._run}-{at}"
        # Dask warns of arrays in a task, but scattered ones would be lost with their worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            self._futures.append(self._client.submit(task, key=key, priority=-at))

    def next_outcome(self) -> Answer:
        from distributed import KilledWorker

        try:
            outcome = self._wait_for(self._futures[0])
        except KilledWorker:
            outcome = _DIED
        except MemoryError:
            outcome = _NO_MEMORY
        except CancelledError as error:
            raise ConnectionError(
                "the cluster dropped the work, as it does when it is restarted or its scheduler "
                "is lost: run again to finish"
            ) from error
        # Dask would compute a result again if the worker that holds it died.
        self._futures.popleft().release()  # type: ignore[no-untyped-call]
        return outcome

    def cancel(self) -> None:
        if self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures))  # type: ignore[no-untyped-call]

    def _wait_for(self, future: Future[Answer]) -> Answer:
        while True:
            try:
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.status == "error":  # The timeout may be the job's own error.
                    return future.result()
            workers = self._count_threads()
            if not (self._threads or self._warned) and self._client.status == "running":
                lack = "only workers that are paused or closing" if workers else "no workers"
                message = f"the Dask cluster has {lack}: waiting until one can take work"
                warnings.warn(message, RuntimeWarning, stacklevel=5)
            self._warned = not self._threads

    def _count_threads(self) -> int:
        """Note how many threads can take work, and return the number of all workers."""
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {}).values()
        self._threads = sum(each["nthreads"] for each in workers if each["status"] == "running")
        self._counted_at = time.monotonic()
        return len(workers)
