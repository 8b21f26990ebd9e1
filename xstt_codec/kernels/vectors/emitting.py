"""The function that instructions are being written into, and LLVM's terms for them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

# Numba compiles under one lock, so one stack serves all threads.
_open: list[tuple[Any, Any]] = []


@contextmanager
def into(numba_context: Any, llvm_builder: Any) -> Iterator[None]:
    _open.append((numba_context, llvm_builder))
    try:
        yield
    finally:
        _open.pop()


def context() -> Any:
    return _open[-1][0]


def builder() -> Any:
    return _open[-1][1]


def cpu_has(feature: str) -> bool:
    """Whether the CPU that is compiled for has a feature. NUMBA_CPU_FEATURES can take some away."""
    return f"+{feature}" in context().codegen().magic_tuple()[2].split(",")


def llvm_type(dtype: np.dtype[Any], lanes: int = 0) -> Any:
    """A vector type, or with no lanes a scalar one."""
    if dtype.kind == "f":
        element = ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    else:
        element = ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)
    return ir.VectorType(element, lanes) if lanes else element


def index(number: int) -> Any:
    return ir.IntType(32)(number)


def call(name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder().module, signature, f"llvm.{name}")
    return builder().call(function, arguments)


def shuffle(first: Any, second: Any, order: Iterable[int]) -> Any:
    """Pick lanes from two vectors laid end to end."""
    picks = list(order)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder().shuffle_vector(first, second, mask)


def split(vector: Any, lanes: int) -> list[Any]:
    """Cut a vector into pieces that fit one register each."""
    starts = range(0, vector.type.count, lanes)
    return [shuffle(vector, vector, range(start, start + lanes)) for start in starts]


def join(pieces: Sequence[Any]) -> Any:
    while len(pieces) > 1:
        lanes = range(2 * pieces[0].type.count)
        pieces = [shuffle(a, b, lanes) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]


def from_lanes(scalars: Sequence[Any]) -> Any:
    """Build a vector four lanes at a time, so that the insertions do not wait for each other."""
    pieces = []
    for start in range(0, len(scalars), 4):
        piece = ir.Constant(ir.VectorType(scalars[0].type, 4), None)
        for lane, scalar in enumerate(scalars[start : start + 4]):
            piece = builder().insert_element(piece, scalar, index(lane))
        pieces.append(piece)
    return join(pieces)
