"""Scheduling jobs on a cluster or on Dask's threads, with the answers in the order of the jobs."""

from __future__ import annotations

import math
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import dask.config

from xstt_codec.archive.write.graphs import JobGraph, Receive, Work, block_failure, current_client
from xstt_codec.archive.write.jobs import Answer, BlockJob, Job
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
_TRIES_ALONE = 2  # The first may meet a worker that was about to die anyway.
_PATIENCE_SECONDS = 2.0
# Dask warns of arrays in a task, but scattered ones would be lost with their worker.
_NO_WARNING_OF_SIZE = {"distributed.admin.large-graph-warning-threshold": "1 TB"}

_DIED = Outcome.failed("every worker that took the file died: it crashed, or lacked memory")
_NO_MEMORY = Outcome.failed("the worker lacked memory")


def run_on_threads(
    work: Work,
    jobs: Iterable[Job],
    receive: Receive,
    threads: int | None,
    with_pixels: bool = False,
) -> None:
    threads = _thread_count(threads)
    step = threads * (_PIXEL_JOBS_PER_THREAD if with_pixels else _JOBS_PER_THREAD)
    waiting = iter(jobs)
    with _pool(threads) as pool:
        while batch := list(islice(waiting, step)):
            JobGraph(work, batch, {}, receive).run_here(pool, threads)
            batch.clear()  # Frees its pixels before the next batch is read.


def run_with_graph(
    work: Work,
    jobs: Sequence[BlockJob],
    graph: Mapping[Any, Any],
    receive: Receive,
    threads: int | None,
    client: Client | None,
) -> None:
    """For jobs that need results of the `graph`. Like its array, it goes to the current client."""
    client = client or (None if threads else current_client())
    if not jobs:
        return
    if client is None:
        with _pool(threads := _thread_count(threads)) as pool:
            JobGraph(work, jobs, graph, receive).run_here(pool, threads)
        return
    tasks = JobGraph(partial(_returning_errors, work), jobs, graph, receive)
    cluster, (graph, keys) = _Cluster(client, work), tasks.remaining()
    try:
        cluster.submit_graph(graph, keys)
        for key in keys:
            if not tasks.awaits(key):
                cluster.drop_next()
                continue
            try:
                answer = cluster.next_outcome()
            except _Dropped:
                raise
            except Exception as error:  # Of a task that the job depends on.
                cluster.drop_next()
                answer = block_failure(error)
            if isinstance(answer, Exception):
                raise answer
            tasks.give(key, answer)
    finally:
        cluster.cancel()


def _returning_errors(work: Work, job: Job, *blocks: Any) -> Answer | Exception:
    """So that an error of the store can be told from one in the array's own tasks."""
    try:
        return _without_exit(work, job, *blocks)
    except MemoryError:
        return _NO_MEMORY
    except Exception as error:
        return error


def _thread_count(given: int | None) -> int:
    return given or dask.config.get("num_workers", None) or usable_cores()


def _pool(threads: int) -> ThreadPoolExecutor:
    """With a pool of our own, no task is still running when an error leaves its `with`."""
    return ThreadPoolExecutor(threads, thread_name_prefix="xstt-archive")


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
                for _ in range(_TRIES_ALONE):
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


def _without_exit(work: Work, job: Job, *blocks: Any) -> Answer:
    """On SystemExit a worker retires, and Dask passes the job on until none is left."""
    try:
        return work(job, *blocks)  # type: ignore[no-any-return]
    except SystemExit:
        return Outcome.failed("a library tried to end the worker while it worked on the file")


class _Dropped(ConnectionError):
    pass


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
        with dask.config.set(_NO_WARNING_OF_SIZE):
            self._futures.append(self._client.submit(task, key=key, priority=-at))

    def submit_graph(self, graph: Mapping[Any, Any], keys: list[str]) -> None:
        with dask.config.set(_NO_WARNING_OF_SIZE):
            self._futures += self._client.get(graph, keys, sync=False)  # type: ignore[no-untyped-call]

    def drop_next(self) -> None:
        """Dask would compute a result again if the worker that holds it died."""
        self._futures.popleft().release()  # type: ignore[no-untyped-call]

    def next_outcome(self) -> Answer:
        from distributed import KilledWorker

        try:
            outcome = self._wait_for(self._futures[0])
        except KilledWorker:
            outcome = _DIED
        except MemoryError:
            outcome = _NO_MEMORY
        except CancelledError as error:
            raise _Dropped(
                "the cluster dropped the work, as it does when it is restarted or its scheduler "
                "is lost: run again to finish"
            ) from error
        self.drop_next()
        return outcome

    def cancel(self) -> None:
        if self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures))  # type: ignore[no-untyped-call]

    def _wait_for(self, future: Future[Answer]) -> Answer:
        # A timeout on `result` would also cancel the fetching, which can break the client for good.
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())  # type: ignore[no-untyped-call]
        while not (future.done() or done.wait(_PATIENCE_SECONDS)):  # type: ignore[no-untyped-call]
            workers = self._count_threads()
            if not (self._threads or self._warned) and self._client.status == "running":
                lack = "only workers that are paused or closing" if workers else "no workers"
                message = f"the Dask cluster has {lack}: waiting until one can take work"
                warnings.warn(message, RuntimeWarning, stacklevel=5)
            self._warned = not self._threads
        return future.result()

    def _count_threads(self) -> int:
        """Note how many threads can take work, and return the number of all workers."""
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {}).values()
        self._threads = sum(each["nthreads"] for each in workers if each["status"] == "running")
        self._counted_at = time.monotonic()
        return len(workers)
