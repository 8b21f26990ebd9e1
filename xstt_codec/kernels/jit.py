"""How kernels are compiled.

Kernels are serial and release the GIL, because Zarr and Dask call us from threads and Numba's
`parallel=True` aborts then. They allocate nothing: callers hand them their buffers.

Each compiled function keeps to one signature. Numba 0.68 numbers a function's cache files without
a lock, so two processes that compile different signatures at once can mix them up.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Without reference counts (`_nrt`), a view of a row costs nothing and compiling is much faster.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[P, R], **options: object) -> Callable[P, R]:
    """Compile `function` on its first call, and keep the result on disk where that is possible."""
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # No folder that Numba knows is writable.
        return cast("Callable[P, R]", numba.njit(function, **_OPTIONS, **options))
    with suppress(AttributeError):  # These are Numba's internals, and the codec works without.
        _harden(compiled._cache)
    return cast("Callable[P, R]", compiled)


def _harden(disk_cache: Any) -> None:
    """Let Numba's cache survive a full disk, and notice a change in another file's subroutine."""
    disk_cache.save_overload = _ignoring_os_errors(disk_cache.save_overload)
    disk_cache._cache_file._source_stamp = _fingerprint()


def _ignoring_os_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: object) -> None:
        with suppress(OSError):
            save(*arguments)

    return attempt


@cache
def _fingerprint() -> int:
    """A checksum of every module that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return zlib.crc32(
        b"".join(text for text in sources if b".jit import" in text or b"numba" in text)
    )


def estimator(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose float sums may be reordered. Only an encoder's choices may rest on it."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only kernels call. It is cached as a part of them."""
    return cast("Callable[P, R]", numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A subroutine that is written out where it is called, so that it may return a view."""
    return cast("Callable[P, R]", numba.njit(function, inline="always", **_OPTIONS))


def kernel_per_dtype(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that is compiled and cached apart for each dtype of its first argument."""

    @cache
    def specialised(dtype: Any) -> Callable[P, R]:
        twin = FunctionType(function.__code__, function.__globals__)
        twin.__qualname__ = f"{function.__qualname__}_{dtype}"
        return kernel(twin)

    @wraps(function)
    def dispatch(*arguments: P.args, **keywords: P.kwargs) -> R:
        return specialised(cast("Any", arguments[0]).dtype)(*arguments, **keywords)

    return dispatch
