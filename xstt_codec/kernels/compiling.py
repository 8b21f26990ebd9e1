"""Compiling with Numba: a dispatcher for each kernel, and vector code as its intrinsics."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable
from numba.np.numpy_support import as_dtype

from xstt_codec.kernels import cache
from xstt_codec.kernels.vectors import emitting, tracing
from xstt_codec.kernels.vectors.buffers import Buffer, Fields
from xstt_codec.kernels.vectors.values import Single, Vector, single

_RESULTS = {
    None: types.none,
    Single: types.int64,
    tuple[Single, Single]: types.UniTuple(types.int64, 2),
}


def dispatcher_for(
    function: Callable[..., object], options: dict[str, object], fingerprint: str | None
) -> Any:
    """With a fingerprint, its code is cached."""
    while tracing.unregistered:
        _register(tracing.unregistered.pop())
    # Without reference counts (`_nrt`), a view of a row costs nothing and compiling is much faster.
    options = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, **options}
    private = {name for name in options if name.startswith(("_", "no_"))}
    with cache.guarded():
        known = numba.core.registry.cpu_target.options
        if unknown := [name for name in private if not hasattr(known, name)]:
            raise LookupError(f"there is no option {unknown[0]}")
        private.clear()
    options = {name: value for name, value in options.items() if name not in private}
    dispatcher = numba.njit(function, error_model="numpy", **options)
    if fingerprint:
        with cache.guarded():
            dispatcher._cache = cache.KernelCache(function, fingerprint, dispatcher._cache)
    return dispatcher


def _register(function: Callable[..., Any]) -> None:
    """Make a function of vector code an intrinsic."""
    result = _RESULTS[function.__annotations__["return"]]

    @wraps(function)
    def find_signature(*arguments: Any) -> Any:
        return result(*map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def out_of_bounds() -> None:
            context.call_conv.return_user_exc(builder, IndexError, ("out of bounds",))

        checks = out_of_bounds if numba.config.BOUNDSCHECK else None
        with emitting.into(emitting.Target(builder, cache.cpu_of(context), checks)):
            returned = function(*map(partial(_stand_in, context), signature.args, arguments))
            if isinstance(returned, tuple):
                return context.make_tuple(builder, result, [single(it).code for it in returned])
            return context.get_dummy_value() if returned is None else single(returned).code

    type_callable(function)(lambda context: find_signature)
    lower_builtin(function, types.VarArg(types.Any))(generate)


def _stand_in(context: Any, kind: Any, code: Any) -> Any:
    builder = emitting.builder()
    if isinstance(kind, types.NoneType):
        return None
    if isinstance(kind, types.BaseNamedTuple):
        members = (builder.extract_value(code, at) for at in range(len(kind)))
        return kind.instance_class(*map(partial(_stand_in, context), kind, members))
    if isinstance(kind, types.Record):
        return Fields(code, as_dtype(kind))
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("vector code takes contiguous arrays")
        array = context.make_array(kind)(context, builder, code)
        sides = (builder.extract_value(array.shape, axis) for axis in range(kind.ndim))
        return Buffer(array.data, [Vector(side, np.int64) for side in sides], as_dtype(kind.dtype))
    return Vector(code, as_dtype(kind))
