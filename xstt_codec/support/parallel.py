"""Threads: a parallel map that keeps the order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from typing import TypeVar

import numpy as np

Job = TypeVar("Job")
Result = TypeVar("Result")
_JOBS_PER_THREAD = 24


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """Stop glibc from handing a tile's buffers back to the system after every tile.

    It does so once the free memory exceeds twice the largest block freed so far, and the page
    faults then cost a tenth of the fast coders' time. Freeing one large, untouched block is enough.
    """
    np.empty(2**25 - 2**16, np.uint8)


def ordered_map(
    work: Callable[[Job], Result], jobs: Iterable[Job], threads: int | None
) -> Iterator[Result]:
    """Like `map`, on `threads` threads (None for all cores), running at most one batch ahead.

    No thread outlives its batch, so a process can fork between calls.
    """
    keep_freed_memory()
    threads = threads or usable_cores()
    jobs = iter(jobs)
    while threads > 1 and (batch := list(islice(jobs, _JOBS_PER_THREAD * threads))):
        yield from _run(work, batch, min(threads, len(batch))) if batch[1:] else map(work, batch)
    yield from map(work, jobs)


def _run(work: Callable[[Job], Result], batch: list[Job], threads: int) -> Iterator[Result]:
    """The caller works too, and each thread takes its next job itself.

    A thread that only handed out jobs would wake after each, and hold up the others at the GIL.
    """
    waiting = deque(enumerate(batch))
    done: dict[int, Result] = {}

    def do_next() -> bool:
        try:
            number, job = waiting.popleft()
        except IndexError:
            return False
        done[number] = work(job)
        return True

    def help_out() -> None:
        try:
            while do_next():
                pass
        finally:
            waiting.clear()  # After an error, the other threads stop too.

    with ThreadPoolExecutor(threads - 1, thread_name_prefix="xstt") as pool:
        try:
            helpers = [pool.submit(help_out) for _ in range(threads - 1)]
            for number in range(len(batch)):
                while number not in done:
                    if not do_next():
                        helpers.pop().result()  # Waits for it, and raises its error.
                yield done.pop(number)
        finally:
            waiting.clear()
