"""Jobs as the last tasks of a Dask graph, with their answers passed on in the jobs' order."""

import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.base
import dask.local
import dask.order
from dask.optimization import cull

from xstt_codec.archive.write.jobs import Answer, BlockJob, Job
from xstt_codec.raw.folders.outcomes import Outcome, explain

Work = Callable[..., Any]
Receive = Callable[[Job, Answer], None]

_HELD_BACK = Outcome.failed("an earlier block failed, and the frames are to keep their order")


def current_client() -> Any:
    """The `dask.distributed` client that Dask would compute on, or None."""
    return getattr(dask.base.get_scheduler(), "__self__", None)  # type: ignore[no-untyped-call]


def block_failure(error: Exception) -> Outcome:
    return Outcome.failed(f"its block could not be computed: {explain(error)}")


@dataclass(frozen=True)
class _Raised:
    error: BaseException


class _BlockFailed(Exception):
    pass


class JobGraph:
    """`graph` computes the blocks that jobs need. One that fails holds back its array's others."""

    def __init__(
        self, work: Work, jobs: Sequence[Job], graph: Mapping[Any, Any], receive: Receive
    ) -> None:
        self._work, self._graph, self._receive = work, dict(graph), receive
        # Dask starts independent tasks in falling order of their keys, but some others in rising.
        run, numbers = uuid.uuid4().hex, range(len(jobs), 0, -1)
        for each in numbers, numbers[::-1]:
            keys = (f"archive-{run}-{number:09}" for number in each)
            self._jobs = dict(zip(keys, jobs, strict=True))
            self._waiting, self._answers = deque(self._jobs), dict[str, Answer]()
            if not graph or self._starts_at_the_front():
                break

    def _starts_at_the_front(self) -> bool:
        graph, keys = self.remaining()
        ranks = dask.order.order(graph)
        return ranks[keys[len(keys) // 4]] <= ranks[keys[len(keys) * 3 // 4]]

    def remaining(self) -> tuple[dict[Any, Any], list[str]]:
        """The graph of the jobs that have no answer, and their keys."""
        tasks = {
            key: (partial(self._work, job), *(job.keys if isinstance(job, BlockJob) else ()))
            for key, job in self._jobs.items()
            if self.awaits(key)
        }
        keys = [*tasks]
        return cull(self._graph | tasks, keys)[0] if self._graph else tasks, keys  # type: ignore[no-untyped-call]

    def awaits(self, key: str) -> bool:
        return key in self._jobs and key not in self._answers

    def give(self, key: str, answer: Answer) -> None:
        self._answers[key], job = answer, self._jobs[key]
        if isinstance(job, BlockJob) and isinstance(answer, Outcome):
            keys = [*self._waiting]
            for later in keys[keys.index(key) + 1 :]:
                if getattr(self._jobs[later], "source", None) == job.source:
                    self._answers[later] = _HELD_BACK
        while self._waiting and self._waiting[0] in self._answers:
            first = self._waiting.popleft()
            self._receive(self._jobs.pop(first), self._answers.pop(first))

    def run_here(self, pool: Executor, threads: int) -> None:
        """Dask stops at the first error, so the jobs that it does not concern start again."""
        while self._waiting:
            with suppress(_BlockFailed):
                dask.local.get_async(  # type: ignore[no-untyped-call]
                    pool.submit,
                    threads,
                    *self.remaining(),
                    callbacks=[(None, None, None, self._after_task, None)],
                    # An error then comes as its task's result, which tells whose it is.
                    pack_exception=lambda error, dumps: dumps((_Raised(error), None)),
                    raise_exception=lambda *_: None,
                )

    def _after_task(self, key: Any, result: Any, _: object, state: Any, __: object) -> None:
        if not isinstance(result, _Raised):
            if key in self._jobs:
                self.give(key, result)
            return
        if key in self._jobs or not isinstance(result.error, Exception):
            raise result.error
        needing, todo = set[Any](), [key]
        while todo:
            needing |= (new := state["dependents"][todo.pop()] - needing)
            todo += new
        for job_key in [it for it in self._waiting if it in needing]:
            if self.awaits(job_key):
                self.give(job_key, block_failure(result.error))
        raise _BlockFailed
