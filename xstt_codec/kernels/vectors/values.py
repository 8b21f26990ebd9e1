"""Stand-ins for numbers, whose operators emit instructions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from xstt_codec.kernels.vectors.emitting import builder, index, llvm_type, shuffle
from xstt_codec.kernels.vectors.shifts import shift_lanes

LANES = 32
# A single number. To vector code it is a `Vector` without lanes, and to a kernel an int or a float.
Single: TypeAlias = Any
Operator = Callable[["Vector", "Vector | float"], "Vector"]


def _operator(signed: str, unsigned: str = "", real: str = "", *, swap: bool = False) -> Operator:
    """An operator from the names of its instructions for each kind of number."""

    def apply(self: Vector, other: Vector | float) -> Vector:
        a, b = alike(other, self) if swap else alike(self, other)
        if a.dtype.kind == "f":  # A product may fuse with a sum, so decoders use `unfused_product`.
            return Vector(getattr(builder(), real)(a.code, b.code, flags=["contract"]), a.dtype)
        name = unsigned if unsigned and a.dtype.kind == "u" else signed
        varies = getattr(self if swap else other, "lanes", 0)
        if name in ("shl", "lshr", "ashr") and varies and a.dtype.itemsize == 2:
            return Vector(shift_lanes(name, a.code, b.code), a.dtype)
        return Vector(getattr(builder(), name)(a.code, b.code), a.dtype)

    return apply


def _comparison(symbol: str) -> Operator:
    def apply(self: Vector, other: Vector | float) -> Vector:
        a, b = alike(self, other)
        name = {"f": "fcmp_ordered", "i": "icmp_signed"}.get(a.dtype.kind, "icmp_unsigned")
        return Vector(getattr(builder(), name)(symbol, a.code, b.code), bool)

    return apply


class Vector:
    """A number in each of `LANES` lanes, or a single number that stands for all lanes alike.

    Integers wrap around. A comparison gives a mask, whose dtype is bool.
    """

    def __init__(self, code: Any, dtype: DTypeLike) -> None:
        self.code, self.dtype = code, np.dtype(dtype)

    @property
    def lanes(self) -> int:
        """0 for a single number."""
        return self.code.type.count if isinstance(self.code.type, ir.VectorType) else 0

    def astype(self, dtype: DTypeLike) -> Vector:
        """Convert as NumPy would. A float must fit the integer type."""
        old, new = self.dtype, np.dtype(dtype)
        if "f" in (old.kind, new.kind) and old.kind != new.kind:
            name = "fptosi" if old.kind == "f" else "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "f":
            name = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.itemsize < old.itemsize:
            name = "trunc"
        else:
            name = "sext" if old.kind == "i" else "zext"
        return Vector(getattr(builder(), name)(self.code, llvm_type(new, self.lanes)), new)

    def view(self, dtype: DTypeLike) -> Vector:
        """The same bits as another type of the same size."""
        return Vector(builder().bitcast(self.code, llvm_type(np.dtype(dtype), self.lanes)), dtype)

    __add__ = __radd__ = _operator("add", real="fadd")
    __sub__ = _operator("sub", real="fsub")
    __rsub__ = _operator("sub", real="fsub", swap=True)
    __mul__ = __rmul__ = _operator("mul", real="fmul")
    __truediv__ = _operator("", real="fdiv")
    __floordiv__, __mod__ = _operator("udiv"), _operator("urem")  # Neither may be negative.
    __rtruediv__ = _operator("", real="fdiv", swap=True)
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    # A shift must be by less than the type's width. One of 16 bits by a vector may be by 16.
    __lshift__ = _operator("shl")
    __rlshift__ = _operator("shl", swap=True)
    __rshift__ = _operator("ashr", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __eq__ = _comparison("==")  # type: ignore[assignment]
    __ne__ = _comparison("!=")  # type: ignore[assignment]

    def __getitem__(self, lane: int) -> Vector:
        return Vector(builder().extract_element(self.code, index(lane)), self.dtype)

    def __neg__(self) -> Vector:
        return 0 - self

    def __invert__(self) -> Vector:
        return self ^ -1

    def __abs__(self) -> Vector:
        return Vector(builder().select((self < 0).code, (-self).code, self.code), self.dtype)

    def __index__(self) -> int:
        """A single number can index the stand-in for an array, but nothing of Python's."""
        raise TypeError("vector code cannot count with a value: use `repeat`")

    def __bool__(self) -> bool:
        raise TypeError("vector code cannot branch on a value: use `where`")


def alike(a: Vector | float, b: Vector | float) -> tuple[Vector, Vector]:
    """Two operands in one type. A single number takes the type of a vector."""
    vectors = [each for each in (a, b) if isinstance(each, Vector)]
    if len({each.dtype for each in vectors if each.lanes}) > 1:
        raise TypeError(f"cannot mix {vectors[0].dtype} and {vectors[1].dtype}: use `astype`")
    model = max(vectors, key=lambda it: (it.lanes, it.dtype.kind == "f", it.dtype.itemsize))
    return convert(a, model.dtype, model.lanes), convert(b, model.dtype, model.lanes)


def convert(number: Vector | float, dtype: DTypeLike, lanes: int = 0) -> Vector:
    dtype = np.dtype(dtype)
    if not isinstance(number, Vector):
        plain = float(number) if dtype.kind == "f" else number.__index__()  # type: ignore[attr-defined]
        return Vector(ir.Constant(llvm_type(dtype, lanes), [plain] * lanes or plain), dtype)
    number = number if number.dtype == dtype else number.astype(dtype)
    if number.lanes or not lanes:
        return number
    first = builder().insert_element(llvm_type(dtype, lanes)(None), number.code, index(0))
    return Vector(shuffle(first, first, [0] * lanes), dtype)


def splat(number: Vector | float, dtype: DTypeLike = np.int32, lanes: int = LANES) -> Vector:
    """The same number in every lane."""
    return convert(number, dtype, lanes)


def single(number: Single, dtype: DTypeLike = np.int64) -> Single:
    """A single number of this type."""
    return convert(number, dtype)


def lane_numbers(dtype: DTypeLike = np.int32, lanes: int = LANES) -> Vector:
    """0, 1, 2, ..."""
    return Vector(llvm_type(np.dtype(dtype), lanes)(list(range(lanes))), dtype)
