"""Stand-ins for arrays. These are contiguous."""

from functools import reduce
from operator import mul
from typing import Any, cast

import numpy as np
from numba.core import cgutils, config

from xstt_codec.kernels.vectors.emitting import builder, context, llvm_type
from xstt_codec.kernels.vectors.values import Vector, convert
from xstt_codec.support.arrays import Array

Position = Vector | int


class Buffer:
    """`buffer[n]` is a single number or a row. Other positions count through all axes."""

    def __init__(self, data: Any, shape: list[Vector], dtype: np.dtype[Any]) -> None:
        self._data, self.shape, self.dtype = data, shape, dtype

    @property
    def size(self) -> Vector:
        return reduce(mul, self.shape)

    def __getitem__(self, at: Position) -> Any:
        if len(self.shape) == 1:
            return Vector(self.read(at), self.dtype)
        pitch = reduce(mul, self.shape[1:])
        row = self._pointer(pitch * at, 0, llvm_type(self.dtype))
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
        if config.BOUNDSCHECK:
            outside = (at < 0) | (at + max(count, 1) > self.size)
            with cgutils.if_unlikely(builder(), outside.code):
                context().call_conv.return_user_exc(builder(), IndexError, ("out of bounds",))
        return self.address(at, pointee)


def as_buffer(array: Array) -> Buffer:
    """Vector code is annotated with the types that its callers pass, not with the stand-ins."""
    return cast("Buffer", array)
