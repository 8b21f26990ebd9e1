"""Marking vector code that kernels call, and the loops and branches within it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from xstt_codec.kernels.vectors.emitting import builder, index
from xstt_codec.kernels.vectors.values import Single, Vector, convert

P = ParamSpec("P")
R = TypeVar("R")
V = TypeVar("V", bound=Vector)

# Numba learns of these before it next compiles.
unregistered: list[Callable[..., Any]] = []


def lanewise(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call `function`. Other vector code can still call it as a plain function.

    It takes numbers, contiguous arrays, records, None and named tuples of those. It returns None,
    a whole number or two.
    """
    unregistered.append(function)
    return function


def repeat(start: Single, stop: Single, step: Single = 1) -> Iterator[int]:
    """`range`, upwards, for a loop that stays one. Its body may change arrays and a `Variable`."""
    number = Variable(convert(start, np.int64))
    test, body, end = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    builder().cbranch((number.value < stop).code, body, end)
    builder().position_at_end(body)
    yield cast("int", number.value)
    number.value = Vector(
        builder().add(number.value.code, convert(step, np.int64).code, flags=["nsw"]), np.int64
    )
    builder().branch(test).set_metadata("llvm.loop", _as_written())
    builder().position_at_end(end)


def _as_written() -> Any:
    """Tells LLVM to leave a loop alone. Unrolling and vectorising it would only slow compiling."""
    module = builder().module
    hints = [["llvm.loop.unroll.disable"]]
    hints += [[f"llvm.loop.{it}", index(1)] for it in ("vectorize.width", "interleave.count")]
    loop = module.add_metadata([f"loop {len(module.metadata)}"])
    loop.operands = (loop, *map(module.add_metadata, hints))  # It has to refer to itself.
    return loop


def when(condition: Single, *, often: bool = False) -> AbstractContextManager[None]:
    """`if`, for a single truth. The body may change arrays and a `Variable`."""
    return cast(
        "AbstractContextManager[None]",
        builder().if_then(convert(condition, bool).code, likely=None if often else False),
    )


class Variable(Generic[V]):
    """A vector that keeps its `value` through `repeat` and `when`."""

    def __init__(self, start: V) -> None:
        self._dtype = start.dtype
        with builder().goto_entry_block():
            self._slot = builder().alloca(start.code.type)
        self.value = start

    @property
    def value(self) -> V:
        return cast("V", Vector(builder().load(self._slot), self._dtype))

    @value.setter
    def value(self, new: V) -> None:
        builder().store(new.code, self._slot)
