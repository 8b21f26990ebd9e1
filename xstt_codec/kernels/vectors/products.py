"""Products of int16, summed two at a time, which is what vector units do fastest.

`pair` widens two int16 vectors to one of int32, and `narrow` or `halves` leads back. In between,
the lanes are in the order that the CPU reaches most cheaply. So a wide vector may meet only others
that came from `pair`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np

from xstt_codec.kernels.vectors.arithmetic import clamp, sums_of_lanes
from xstt_codec.kernels.vectors.buffers import Position, as_buffer
from xstt_codec.kernels.vectors.emitting import (
    builder,
    by_register,
    instruction_set,
    join,
    llvm_type,
    register_lanes,
    shuffle,
    split,
)
from xstt_codec.kernels.vectors.tracing import Variable, repeat
from xstt_codec.kernels.vectors.values import LANES, Vector, alike, convert, splat
from xstt_codec.support.arrays import Array

# The names of x86's instructions. `{}` is "u" for unsigned numbers.
_MULTIPLY_AND_ADD, _NARROW, _MULTIPLY_HIGH = (
    {"avx512": "avx512.pmaddw.d.512", "avx2": "avx2.pmadd.wd", "sse2": "sse2.pmadd.wd"},
    {"avx512": "avx512.packssdw.512", "avx2": "avx2.packssdw", "sse2": "sse2.packssdw.128"},
    {"avx512": "avx512.pmulh{}.w.512", "avx2": "avx2.pmulh{}.w", "sse2": "sse2.pmulh{}.w"},
)
_INT16, _INT32 = np.dtype(np.int16), np.dtype(np.int32)


def wide_order() -> list[int]:
    """x86 pairs the first halves of each eight lanes, and then the second halves."""
    if instruction_set() not in _NARROW:
        return list(range(LANES))
    return sorted(range(LANES), key=lambda lane: lane & 4)


def pair(a: Vector, b: Vector | int) -> Vector:
    """`a` in the low half of each wide lane, and `b` in the high half."""
    order = (side + lane for lane in wide_order() for side in (0, LANES))
    a, b = alike(a, b)
    mixed = shuffle(a.code, b.code, order)
    return Vector(builder().bitcast(mixed, llvm_type(_INT32, LANES)), np.int32)


def narrow(wide: Vector) -> Vector:
    """To int16, holding values within its range."""
    if name := _NARROW.get(instruction_set()):
        code = by_register(f"x86.{name}", llvm_type(_INT16, LANES), *split(wide.code, LANES // 2))
        return Vector(code, np.int16)
    return clamp(wide, -(2**15), 2**15 - 1).astype(np.int16)


def halves(wide: Vector) -> tuple[Vector, Vector]:
    """The inverse of `pair`, as uint16."""
    if instruction_set() in ("avx2", "sse2"):
        signed = wide.view(np.int32)
        return narrow(signed << 16 >> 16).view(np.uint16), narrow(signed >> 16).view(np.uint16)
    code = builder().bitcast(wide.code, llvm_type(_INT16, 2 * LANES))
    low, high = (
        Vector(
            shuffle(code, code, (2 * wide_order().index(it) + side for it in range(LANES))), "u2"
        )
        for side in (0, 1)
    )
    return low, high


def dot_pairs(pairs: Vector, weights: Array, at: Position) -> Vector:
    """`weights[at] * a + weights[at + 1] * b` for `pair(a, b)` and int16 weights."""
    return dot(pairs, Vector(as_buffer(weights).read(at, 2, llvm_type(_INT32)), np.int32))


def dot(pairs: Vector, weights: Vector | int) -> Vector:
    """The same for one pair of weights, as the halves of a single int32."""
    both = pairs, convert(weights, np.int32, pairs.lanes)
    shorts = llvm_type(_INT16, 2 * pairs.lanes)
    return _multiply_and_add(*(builder().bitcast(it.code, shorts) for it in both))


def weighted_sum(terms: Sequence[Vector], weights: Array, first: int = 0) -> Vector:
    """The sum of an even number of terms times the weights from `first` on: wide, modulo 2^32."""
    if instruction_set() not in _MULTIPLY_AND_ADD:  # NEON widens, multiplies and adds in one.
        wide: list[Vector] = [it.astype("i4") * weights[first + at] for at, it in enumerate(terms)]
        return reduce(add, wide)
    products = (
        dot_pairs(pair(terms[at], terms[at + 1]), weights, first + at)
        for at in range(0, len(terms), 2)
    )
    return reduce(add, products)


def matrix_product(weights: Array, first: int, count: int, pairs: Array) -> list[Vector]:
    """The weighted sum of the rows of `pairs`, for each of `count` rows of weights from `first` on.

    It takes two registers' worth of lanes at a time, so that all sums can stay in registers.
    """
    lanes, parts = min(LANES, 2 * register_lanes(_INT32)), []
    for start in range(0, LANES, lanes):
        totals = [Variable(splat(0, lanes=lanes)) for _ in range(count)]
        for row in repeat(0, weights.shape[1] >> 1):
            both = Vector(as_buffer(pairs[row]).read(start, lanes), np.int32)
            for number, total in enumerate(totals):
                total.value += dot_pairs(both, weights[first + number], 2 * row)
        parts.append([total.value.code for total in totals])
    return [Vector(join(each), np.int32) for each in zip(*parts, strict=True)]


def multiply_high(a: Vector, b: Vector) -> Vector:
    """`a * b >> 16` for int16 or uint16."""
    if name := _MULTIPLY_HIGH.get(instruction_set()):
        name = "x86." + name.format("u" if a.dtype.kind == "u" else "")
        return Vector(by_register(name, a.code.type, a.code, b.code), a.dtype)
    return (a.astype(np.int32) * b.astype(np.int32) >> 16).astype(a.dtype)


class CrossProducts:
    """The dot products of each of four rows of int16 with each of four others."""

    def __init__(self) -> None:
        self._lanes = register_lanes(_INT32)
        self._totals = [Variable(splat(0, lanes=self._lanes)) for _ in range(16)]

    def add(self, rows: Sequence[Vector], columns: Sequence[Vector]) -> None:
        for total, (a, b) in zip(self._totals, product(rows, columns), strict=True):
            for piece in split(_multiply_and_add(a.code, b.code).code, self._lanes):
                total.value += Vector(piece, np.int32)

    def store(self, target: Array, row: int, column: int) -> None:
        """Write the 16 sums into an int32 matrix, from this row and column on."""
        sums = sums_of_lanes([total.value for total in self._totals])
        for number, piece in enumerate(split(sums.code, 4)):
            as_buffer(target[row + number]).write(column, piece)


def _multiply_and_add(a: Any, b: Any) -> Vector:
    """Multiply two int16 vectors, and add each two neighbouring products."""
    result = llvm_type(_INT32, a.type.count // 2)
    if name := _MULTIPLY_AND_ADD.get(instruction_set()):
        return Vector(by_register(f"x86.{name}", result, a, b), np.int32)
    even, odd = (
        [
            Vector(shuffle(it, it, range(first, it.type.count, 2)), "i2").astype("i4")
            for it in (a, b)
        ]
        for first in (0, 1)
    )
    return even[0] * even[1] + odd[0] * odd[1]
