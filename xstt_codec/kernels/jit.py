"""How kernels are compiled.

Kernels are serial and release the GIL, because Zarr and Dask call us from threads and Numba's
`parallel=True` aborts then. They allocate nothing: callers hand them their buffers.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

from xstt_codec.kernels import cache

P = ParamSpec("P")
R = TypeVar("R")

# Without reference counts (`_nrt`), a view of a row costs nothing and compiling is much faster.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[P, R], **options: object) -> Callable[P, R]:
    """Compile `function` on its first call, and keep the result on disk where that is possible."""
    compiled = numba.njit(function, **_OPTIONS, **options)
    # Taken at import: by the first call, an upgrade may have replaced the files.
    fingerprint = cache.fingerprint(function.__module__)
    if fingerprint and not function.__closure__:  # The source does not show what a closure holds.
        compiled._cache = cache.KernelCache(function, fingerprint)
    return cast("Callable[P, R]", compiled)


def estimator(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose float sums may be reordered. Only an encoder's choices may rest on it."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only kernels call. It is cached as a part of them."""
    return cast("Callable[P, R]", numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A subroutine that is written out where it is called, so that it may return a view."""
    return cast("Callable[P, R]", numba.njit(function, inline="always", **_OPTIONS))
