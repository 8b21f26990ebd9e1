"""Making vector code callable from kernels, and the loops within it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numba.np.numpy_support import as_dtype

from xstt_codec.kernels.vectors import emitting
from xstt_codec.kernels.vectors.buffers import Buffer
from xstt_codec.kernels.vectors.values import Vector, convert

P = ParamSpec("P")
R = TypeVar("R")


def lanewise(function: Callable[P, R]) -> Callable[P, R]:
    """Make `function` an intrinsic. Other vector code can still call it as a plain function.

    It takes numbers, contiguous arrays, None and named tuples of those. It returns None or an int.
    """
    result = types.none if function.__annotations__["return"] is None else types.int64

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(*map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with emitting.into(context, builder):
            returned = cast("Any", function)(*map(_stand_in, signature.args, arguments))
            return context.get_dummy_value() if returned is None else convert(returned, "i8").code

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(generate)
    return function


def _stand_in(kind: Any, code: Any) -> Any:
    context, builder = emitting.context(), emitting.builder()
    if isinstance(kind, types.NoneType):
        return None
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class(*map(_stand_in, kind, cgutils.unpack_tuple(builder, code)))
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("vector code takes contiguous arrays")
        array = context.make_array(kind)(context, builder, code)
        shape = [Vector(side, np.int64) for side in cgutils.unpack_tuple(builder, array.shape)]
        return Buffer(array.data, shape, as_dtype(kind.dtype))
    return Vector(code, as_dtype(kind))


def repeat(start: int, stop: int | Vector, step: int = 1) -> Iterator[int]:
    """`range`, for a loop that is not unrolled. Its body may change arrays and a `Variable`."""
    bounds = (convert(each, np.int64).code for each in (start, stop, step))
    with cgutils.for_range_slice(emitting.builder(), *bounds) as (number, _):
        yield cast("int", Vector(number, np.int64))


def when(condition: Vector | bool, *, often: bool = False) -> AbstractContextManager[None]:
    """`if`, for a single truth. The body may change arrays and a `Variable`."""
    return cast(
        "AbstractContextManager[None]",
        emitting.builder().if_then(convert(condition, bool).code, likely=None if often else False),
    )


class Variable:
    """A vector that keeps its `value` through `repeat` and `when`."""

    def __init__(self, start: Vector) -> None:
        self._dtype = start.dtype
        self._slot = cgutils.alloca_once(emitting.builder(), start.code.type)
        self.value = start

    @property
    def value(self) -> Vector:
        return Vector(emitting.builder().load(self._slot), self._dtype)

    @value.setter
    def value(self, new: Vector) -> None:
        emitting.builder().store(new.code, self._slot)
