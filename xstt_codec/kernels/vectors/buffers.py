"""Stand-ins for arrays, which are contiguous, and for records."""

import hashlib
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any, cast

import numpy as np
from llvmlite import ir

from xstt_codec.kernels.vectors.emitting import builder, llvm_type, target
from xstt_codec.kernels.vectors.values import Vector, convert
from xstt_codec.support.arrays import CACHE_LINE, Array

Position = Vector | int


class Buffer:
    """`buffer[n]` is a single number or a row. Other positions count through all axes."""

    def __init__(self, data: Any, shape: Sequence[Position], dtype: np.dtype[Any]) -> None:
        self._data, self.shape, self.dtype = data, shape, dtype

    @property
    def size(self) -> Position:
        return reduce(mul, self.shape)

    def __getitem__(self, at: Position) -> Any:
        if len(self.shape) == 1:
            return Vector(self.read(at), self.dtype)
        pitch = reduce(mul, self.shape[1:])
        row = self._pointer(pitch * convert(at, np.int64), 0, llvm_type(self.dtype))
        return Buffer(row, self.shape[1:], self.dtype)

    def __setitem__(self, at: Position, number: Vector | float) -> None:
        self.write(at, convert(number, self.dtype).code)

    def read(self, at: Position, count: int = 0, as_type: Any = None) -> Any:
        """`count` elements, or a single one."""
        pointer = self._pointer(at, count, as_type or llvm_type(self.dtype, count))
        return builder().load(pointer, align=1)

    def write(self, at: Position, code: Any) -> None:
        pointer = self._pointer(at, getattr(code.type, "count", 0), code.type)
        builder().store(code, pointer, align=1)

    def address(self, at: Position, pointee: Any) -> Any:
        element = builder().gep(self._data, [convert(at, np.int64).code])
        return builder().bitcast(element, pointee.as_pointer())

    def _pointer(self, at: Position, count: int, pointee: Any) -> Any:
        at = convert(at, np.int64)
        if out_of_bounds := target().out_of_bounds:
            outside = (at < 0) | (at + max(count, 1) > self.size)
            with builder().if_then(outside.code, likely=False):
                out_of_bounds()
        return self.address(at, pointee)


class Fields:
    """A record. Its attributes are single numbers, buffers and other records."""

    _data: Any
    _dtype: np.dtype[Any]

    def __init__(self, data: Any, dtype: np.dtype[Any]) -> None:
        vars(self).update(_data=builder().bitcast(data, ir.IntType(8).as_pointer()), _dtype=dtype)

    def __getattr__(self, name: str) -> Any:
        dtype, start = self._find(name)
        if dtype.names:
            return Fields(start, dtype)
        return _buffer(start, dtype) if dtype.shape else _buffer(start, dtype)[0]

    def __setattr__(self, name: str, number: Vector | float) -> None:
        dtype, start = self._find(name)
        _buffer(start, dtype)[0] = number

    def _find(self, name: str) -> tuple[np.dtype[Any], Any]:
        assert self._dtype.fields
        dtype, offset, *_ = self._dtype.fields[name]
        return dtype, builder().gep(self._data, [convert(offset, np.int64).code])


def _buffer(start: Any, dtype: np.dtype[Any]) -> Buffer:
    data = builder().bitcast(start, llvm_type(dtype.base).as_pointer())
    return Buffer(data, dtype.shape or (1,), dtype.base)


def constant(array: Array) -> Any:
    """A table of integers that becomes a part of the code."""
    module, content = builder().module, array.tobytes()
    name = f"table.{hashlib.sha256(content).hexdigest()[:16]}"
    if name not in module.globals:
        kind = ir.ArrayType(ir.IntType(8), len(content))
        table = ir.GlobalVariable(module, kind, name)
        table.initializer, table.global_constant = kind(bytearray(content)), True
        table.linkage, table.align = "private", CACHE_LINE
    return _buffer(module.globals[name], np.dtype((array.dtype, array.shape)))


def as_buffer(array: Array) -> Buffer:
    """Vector code is annotated with the types that its callers pass, not with the stand-ins."""
    return cast("Buffer", array)
