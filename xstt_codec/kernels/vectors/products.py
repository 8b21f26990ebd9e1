"""Products of int16, summed two at a time, which is what vector units do fastest.

`pair` widens two int16 vectors to one of int32, and `narrow` leads back. In between, the lanes are
in the order that x86 reaches most cheaply. So a wide vector may meet only others that came from
`pair`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np

from xstt_codec.kernels.vectors.arithmetic import clamp
from xstt_codec.kernels.vectors.buffers import Position, as_buffer
from xstt_codec.kernels.vectors.emitting import (
    builder,
    call,
    cpu_has,
    join,
    llvm_type,
    shuffle,
    split,
)
from xstt_codec.kernels.vectors.tracing import Variable
from xstt_codec.kernels.vectors.values import LANES, Vector, alike, convert, splat
from xstt_codec.support.arrays import Array

_WIDE_ORDER = [
    group + half + lane for half in (0, 4) for group in range(0, LANES, 8) for lane in range(4)
]
# For each kind of x86: the int32 lanes of a register, and the names of two instructions.
_X86 = {
    "avx512bw": (16, "x86.avx512.pmaddw.d.512", "x86.avx512.packssdw.512"),
    "avx2": (8, "x86.avx2.pmadd.wd", "x86.avx2.packssdw"),
}
_INT16, _INT32 = np.dtype(np.int16), np.dtype(np.int32)


def pair(a: Vector, b: Vector | int) -> Vector:
    """`a` in the low half of each wide lane, and `b` in the high half."""
    order = (side + lane for lane in _WIDE_ORDER for side in (0, LANES))
    a, b = alike(a, b)
    mixed = shuffle(a.code, b.code, order)
    return Vector(builder().bitcast(mixed, llvm_type(_INT32, LANES)), np.int32)


def narrow(wide: Vector) -> Vector:
    """To int16, holding values within its range."""
    if x86 := _x86():
        lanes, _, name = x86
        halves = zip(*(split(half, lanes) for half in split(wide.code, LANES // 2)), strict=True)
        return Vector(join([call(name, llvm_type(_INT16, 2 * lanes), *it) for it in halves]), "i2")
    code = clamp(wide, -(2**15), 2**15 - 1).astype(np.int16).code
    return Vector(shuffle(code, code, map(_WIDE_ORDER.index, range(LANES))), np.int16)


def dot_pairs(pairs: Vector, weights: Array, at: Position) -> Vector:
    """`weights[at] * a + weights[at + 1] * b` for `pair(a, b)` and int16 weights."""
    return dot(pairs, Vector(as_buffer(weights).read(at, 2, llvm_type(_INT32)), np.int32))


def dot(pairs: Vector, weights: Vector) -> Vector:
    """The same for one pair of weights, as the halves of a single int32."""
    halves = llvm_type(_INT16, 2 * LANES)
    a, b = (builder().bitcast(it.code, halves) for it in (pairs, splat(weights)))
    return Vector(_multiply_and_add(a, b), np.int32)


def weighted_sum(terms: Sequence[Vector], weights: Array, first: int = 0) -> Vector:
    """The sum of an even number of terms times the weights from `first` on: wide, modulo 2^32."""
    products = (
        dot_pairs(pair(terms[at], terms[at + 1]), weights, first + at)
        for at in range(0, len(terms), 2)
    )
    return reduce(add, products)


def multiply_high(a: Vector, b: Vector) -> Vector:
    """`a * b >> 16` for int16."""
    return (a.astype(np.int32) * b.astype(np.int32) >> 16).astype(np.int16)


def _x86() -> Any:
    return next((names for feature, names in _X86.items() if cpu_has(feature)), None)


class CrossProducts:
    """The dot products of each of four rows of int16 with each of four others."""

    def __init__(self) -> None:
        self._totals = [Variable(convert(0, np.int32, LANES // 2)) for _ in range(16)]

    def add(self, rows: Sequence[Vector], columns: Sequence[Vector]) -> None:
        for total, (a, b) in zip(self._totals, product(rows, columns), strict=True):
            total.value += Vector(_multiply_and_add(a.code, b.code), np.int32)

    def store(self, target: Array, row: int, column: int) -> None:
        """Write the 16 sums into an int32 matrix, from this row and column on."""
        parts = [total.value.code for total in self._totals]
        while len(parts) > 1:  # Halve the lanes of each sum, and pack two such vectors into one.
            parts = [
                builder().add(shuffle(a, b, range(0, 32, 2)), shuffle(a, b, range(1, 32, 2)))
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        for number, piece in enumerate(split(parts[0], 4)):
            as_buffer(target[row + number]).write(column, piece)


def _multiply_and_add(a: Any, b: Any) -> Any:
    """Multiply two int16 vectors, and add each two neighbouring products."""
    if x86 := _x86():
        lanes, name, _ = x86
        pieces = zip(split(a, 2 * lanes), split(b, 2 * lanes), strict=True)
        return join([call(name, llvm_type(_INT32, lanes), *it) for it in pieces])
    products = (Vector(a, np.int16).astype(np.int32) * Vector(b, np.int16).astype(np.int32)).code
    even, odd = (shuffle(products, products, range(first, a.type.count, 2)) for first in (0, 1))
    return builder().add(even, odd)
