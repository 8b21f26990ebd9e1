"""Running jobs on Dask's threads or on a cluster, with the outcomes in the order of the jobs."""

from __future__ import annotations

import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.config
import dask.threaded

from xstt_codec.archive.staging import Failed, Job, Outcome
from xstt_codec.support.parallel import usable_cores

if TYPE_CHECKING:
    from distributed import Client, Future

# Dask sees only this many jobs at a time, so its memory does not grow with the folder.
_JOBS_PER_THREAD = 256
_JOBS_ON_CLUSTER = 4096

Work = Callable[[Job], Outcome]
Receive = Callable[[Job, Outcome], None]


def run_on_threads(work: Work, jobs: Sequence[Job], receive: Receive, threads: int | None) -> None:
    threads = threads or dask.config.get("num_workers", None) or usable_cores()
    step = _JOBS_PER_THREAD * threads
    # With a pool of our own, no task is still running when an error leaves this function.
    with ThreadPoolExecutor(threads, thread_name_prefix="xstt-archive") as pool:
        for start in range(0, len(jobs), step):
            _run_graph(work, jobs[start : start + step], receive, pool)


def _run_graph(work: Work, jobs: Sequence[Job], receive: Receive, pool: ThreadPoolExecutor) -> None:
    # Dask starts independent tasks in falling order of their keys.
    keyed = {f"archive-{len(jobs) - at:09}": job for at, job in enumerate(jobs)}
    waiting = deque(keyed)
    finished: dict[str, Outcome] = {}

    def after_task(key: str, outcome: Outcome, *_: object) -> None:
        finished[key] = outcome
        while waiting and waiting[0] in finished:
            first = waiting.popleft()
            receive(keyed[first], finished.pop(first))

    graph = {key: (partial(work, job),) for key, job in keyed.items()}
    dask.threaded.get(
        graph, list(graph), pool=pool, callbacks=[(None, None, None, after_task, None)]
    )


def run_on_cluster(work: Work, jobs: Sequence[Job], receive: Receive, client: Client) -> None:
    from distributed import KilledWorker

    run = uuid.uuid4().hex
    pending: deque[tuple[Job, Future[Any]]] = deque()

    def receive_first() -> None:
        job, future = pending[0]
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = Failed("every worker that took the file died: it crashed, or lacked memory")
        pending.popleft()
        receive(job, outcome)

    try:
        for at, job in enumerate(jobs):
            future = client.submit(partial(work, job), key=f"archive-{run}-{at}", priority=-at)
            pending.append((job, future))
            if len(pending) == _JOBS_ON_CLUSTER:
                receive_first()
        while pending:
            receive_first()
    finally:
        if pending:
            client.cancel([future for _, future in pending])  # type: ignore[no-untyped-call]
