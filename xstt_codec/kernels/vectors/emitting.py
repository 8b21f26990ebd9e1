"""The function that instructions are being written into, and LLVM's terms for them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from xstt_codec.kernels.cpus import Cpu


class Target(NamedTuple):
    """Where instructions go. With bounds checks, `out_of_bounds` emits the raising of an error."""

    builder: Any
    cpu: Cpu
    out_of_bounds: Callable[[], None] | None


# Numba compiles under one lock, so one stack serves all threads.
_open: list[Target] = []


@contextmanager
def into(new: Target) -> Iterator[None]:
    _open.append(new)
    try:
        yield
    finally:
        _open.pop()


def target() -> Target:
    return _open[-1]


def builder() -> Any:
    return target().builder


def instruction_set() -> str:
    """The CPU's best: "avx512", "avx2", "sse2" or "neon". Any other gets portable code, as ""."""
    cpu = target().cpu
    if cpu.is_x86:
        return "avx512" if has_feature("avx512bw") else "avx2" if has_feature("avx2") else "sse2"
    return "neon" if cpu.is_arm else ""


def has_feature(feature: str) -> bool:
    return feature in target().cpu.features


def register_lanes(dtype: DTypeLike) -> int:
    """How many numbers of a type fill one of the CPU's registers."""
    return _register_bytes() // np.dtype(dtype).itemsize


def _register_bytes() -> int:
    return {"avx512": 64, "avx2": 32}.get(instruction_set(), 16)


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
    module, name = builder().module, f"llvm.{name}"
    function = module.globals.get(name) or ir.Function(module, signature, name)
    return builder().call(function, arguments)


def by_register(name: str, result: Any, *arguments: Any) -> Any:
    """Call an intrinsic that gives one register, on as many parts of the vectors as that takes."""
    parts = result.count * result.element.width // 8 // _register_bytes()
    piece = ir.VectorType(result.element, result.count // parts)
    pieces = zip(*(split(each, each.type.count // parts) for each in arguments), strict=True)
    return join([call(name, piece, *each) for each in pieces])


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
