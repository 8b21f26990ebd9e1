"""The decorators that mark functions for compiling. Numba is imported when the first is called.

Kernels are serial and release the GIL, because Zarr and Dask call us from threads and Numba's
`parallel=True` aborts then. They allocate nothing: callers hand them their buffers.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, ParamSpec, TypeVar, cast
from weakref import WeakSet

from xstt_codec.kernels.fingerprints import fingerprint

P = ParamSpec("P")
R = TypeVar("R")
_lock = threading.Lock()


class Kernel:
    """A function that is compiled on its first use. It passes for Numba's dispatcher."""

    def __init__(self, function: Callable[..., object], *, cached: bool, **options: object) -> None:
        update_wrapper(self, function)
        self.function, self.options = function, options
        # Taken at import: by the first call, an upgrade may have replaced the files. The source
        # does not show what a closure holds.
        is_known = cached and not function.__closure__
        self.fingerprint = fingerprint(function.__module__) if is_known else None
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                from xstt_codec.kernels.compiling import dispatcher_for

                self._dispatcher = dispatcher_for(self.function, self.options, self.fingerprint)
                in_use.add(self)
        return self._dispatcher

    def __call__(self, *arguments: object) -> object:
        return (self._dispatcher or self.dispatcher)(*arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.dispatcher, name)


in_use: WeakSet[Kernel] = WeakSet()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A function that Python calls. Its code is kept on disk where that is possible."""
    return cast("Callable[P, R]", Kernel(function, cached=True))


def estimator(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose float sums may be reordered. Only an encoder's choices may rest on it."""
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    return cast("Callable[P, R]", Kernel(function, cached=True, fastmath=fastmath))


def stage(function: Callable[P, R]) -> Callable[P, R]:
    """A large step that only kernels call. It is compiled and kept once, apart from its callers."""
    return cast("Callable[P, R]", Kernel(function, cached=True, no_cpython_wrapper=True))


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """A small function that only kernels call. It is compiled again as a part of each."""
    return cast("Callable[P, R]", Kernel(function, cached=False, no_cpython_wrapper=True))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A subroutine that is written out where it is called, so that it may return a view."""
    return cast("Callable[P, R]", Kernel(function, cached=False, inline="always"))
