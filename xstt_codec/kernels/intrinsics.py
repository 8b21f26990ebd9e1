"""Machine integers, and two operations that Python cannot spell, for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Numba widens all integer arithmetic to 64 bits. These casts wrap a result and narrow it again,
# which lets a vector instruction take more pixels.
Cast = Callable[[Any], int]
i16 = cast("Cast", np.int16)
i32 = cast("Cast", np.int32)
i64 = cast("Cast", np.int64)
u16 = cast("Cast", np.uint16)
u32 = cast("Cast", np.uint32)
u64 = cast("Cast", np.uint64)
f32 = cast("Callable[[Any], float]", np.float32)


def _multiply_high(typing_context: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """The upper half of the 128-bit product of two uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _select(typing_context: Any, condition: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """`a if condition else b` for uint64, marked so that it never becomes a mispredicted branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.uint64(types.boolean, types.uint64, types.uint64), generate


multiply_high = intrinsic(_multiply_high)
select = intrinsic(_select)
