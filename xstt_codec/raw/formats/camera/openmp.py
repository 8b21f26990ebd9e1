"""Keeping LibRaw's OpenMP threads from hanging a forked process."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def fork_safe(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Run every call on a thread of its own.

    GNU OpenMP keeps a pool of workers for each thread that has used it. A fork copies the pool
    without the workers, and the child waits for them for ever. A new thread has no pool, whatever
    the parent has done, and takes its own with it when it ends.
    """

    @functools.wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        outcome: Future[Result] = Future()

        def work() -> None:
            try:
                outcome.set_result(function(*args, **kwargs))
            except BaseException as error:
                outcome.set_exception(error)

        # An executor would refuse work once the main thread has ended.
        thread = threading.Thread(target=work, name="xstt-libraw")
        thread.start()
        thread.join()
        return outcome.result()

    return call
