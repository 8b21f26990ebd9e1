"""Operations within each lane, beyond those that Python has operators for.

Vector units cannot divide integers, and most cannot count leading zeros. `divide`, `log2` and
`exp2` borrow the float unit for that, within ranges where IEEE 754 makes the result exact.
"""

from collections.abc import Callable, Sequence
from operator import add, gt, lt
from typing import Any, TypeVar, cast

import numpy as np

from xstt_codec.kernels.vectors.emitting import builder, call, join, shuffle, split
from xstt_codec.kernels.vectors.values import Vector, alike, convert

V = TypeVar("V", bound=Vector | int)  # An int stands for a single number.
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127


def where(mask: Vector | bool, a: Vector | float, b: Vector | float) -> Vector:
    """`a if mask else b`. One of them must be a vector if the mask is."""
    a, b = alike(a, b)
    return Vector(builder().select(convert(mask, bool).code, a.code, b.code), a.dtype)


def minimum(a: V, b: Vector | float) -> V:
    return cast("V", _pick(lt, a, b))


def maximum(a: V, b: Vector | float) -> V:
    return cast("V", _pick(gt, a, b))


def _pick(is_better: Callable[[Any, Any], Any], a: Vector | float, b: Vector | float) -> Vector:
    return where(is_better(a, b), a, b)


def clamp(number: Vector, low: Vector | float, high: Vector | float) -> Vector:
    return minimum(maximum(number, low), high)


def add_saturating(a: Vector, b: Vector | int) -> Vector:
    """`a + b`, held within the range of a signed type."""
    return _saturating("sadd", *alike(a, b))


def subtract_saturating(a: Vector, b: Vector | int) -> Vector:
    return _saturating("ssub", *alike(a, b))


def _saturating(name: str, a: Vector, b: Vector) -> Vector:
    name = f"{name}.sat.v{a.lanes}i{8 * a.dtype.itemsize}"
    return Vector(call(name, a.code.type, a.code, b.code), a.dtype)


def divide(dividend: Vector, divisor: Vector) -> Vector:
    """`dividend // divisor`, for int32 from 0 to 2^24 and a divisor above 0.

    Both are exact as float32, and their correctly rounded quotient never reaches the next integer.
    """
    return (dividend.astype(np.float32) / divisor.astype(np.float32)).astype(np.int32)


def log2(number: Vector, bits: int) -> Vector:
    """A logarithm with `bits` fractional bits, straight between powers of two. For 1 to 2^24.

    With `e = floor(log2(number))`, it is `(e - 1 << bits) + (number << bits >> e)`.
    """
    pattern = number.astype(np.float32).view(np.int32)
    return (pattern >> _MANTISSA_BITS - bits) - (_EXPONENT_BIAS << bits)


def exp2(logarithm: Vector, bits: int) -> Vector:
    """The inverse of `log2`, as an exact float32."""
    return (logarithm + (_EXPONENT_BIAS << bits) << _MANTISSA_BITS - bits).view(np.float32)


def square_root(number: Vector) -> Vector:
    return _of_floats("sqrt", number)


def unfused_product(a: Vector, b: Vector) -> Vector:
    """`a * b` for floats, rounded before it meets a sum, so that every CPU gives the same."""
    a, b = alike(a, b)
    return Vector(builder().fmul(a.code, b.code), a.dtype)


def floor(number: Vector) -> Vector:
    return _of_floats("floor", number)


def rounded(number: Vector) -> Vector:
    """To the nearest whole number, or else the even one."""
    return _of_floats("rint", number)


def real_log2(number: Vector) -> Vector:
    """From the system's library, so it is slow, and its last bit may differ between machines."""
    return _of_floats("log2", number)


def _of_floats(function: str, number: Vector) -> Vector:
    name = f"{function}.{f'v{number.lanes}' if number.lanes else ''}f{8 * number.dtype.itemsize}"
    return Vector(call(name, number.code.type, number.code), number.dtype)


def over_lanes(combine: Callable[[Vector, Vector], Vector], vector: Vector) -> Vector:
    """Reduce all lanes to a single number, by halves."""
    while vector.lanes > 1:
        low, high = (Vector(half, vector.dtype) for half in split(vector.code, vector.lanes // 2))
        vector = combine(low, high)
    return vector[0]


def sum_of_lanes(vector: Vector) -> Vector:
    return over_lanes(add, vector)


def sums_of_lanes(vectors: Sequence[Vector]) -> Vector:
    """A lane for the sum of each. Together they take far fewer steps than one by one."""
    parts, left = list(vectors), vectors[0].lanes
    while left > 1:  # Halve the lanes of each sum, and pack two such vectors into one.
        left //= 2
        pairs = zip(parts[::2], parts[1::2], strict=True) if parts[1:] else [(parts[0], None)]
        parts = [_neighbours_added(a, b, left) for a, b in pairs]
    return Vector(join([part.code for part in parts]), parts[0].dtype)


def _neighbours_added(a: Vector, b: Vector | None, run: int) -> Vector:
    """Add each two runs of lanes, in both vectors laid end to end."""
    lanes, second = (a.lanes, a) if b is None else (2 * a.lanes, b)
    first, other = (
        Vector(
            shuffle(a.code, second.code, (it for it in range(lanes) if it & run == side)), a.dtype
        )
        for side in (0, run)
    )
    return first + other
