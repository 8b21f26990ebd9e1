"""Reading and writing arrays."""

from typing import Any, cast

import numpy as np
from llvmlite import ir

from xstt_codec.kernels.vectors.buffers import Position, as_buffer
from xstt_codec.kernels.vectors.emitting import (
    builder,
    call,
    cpu_has,
    from_lanes,
    index,
    join,
    llvm_type,
    shuffle,
    split,
)
from xstt_codec.kernels.vectors.tracing import lanewise
from xstt_codec.kernels.vectors.values import LANES, Vector, convert
from xstt_codec.support.arrays import Array

_INT16, _INT32 = np.dtype(np.int16), np.dtype(np.int32)


def load(array: Array, at: Position) -> Vector:
    """`array[at : at + LANES]`"""
    return Vector(as_buffer(array).read(at, LANES), array.dtype)


def store(array: Array, at: Position, vector: Vector, lanes: int = LANES) -> None:
    """`array[at : at + lanes] = vector`. Only a single number can fill fewer than `LANES`."""
    as_buffer(array).write(at, convert(vector, array.dtype, lanes).code)


def prefetch(array: Array, at: Position) -> None:
    """Start fetching a position into the cache. It may lie outside the array."""
    pointer = as_buffer(array).address(at, ir.IntType(8))
    name = "prefetch.p0" if str(pointer.type) == "ptr" else "prefetch.p0i8"
    call(name, ir.VoidType(), pointer, index(0), index(3), index(1))


def gather_two(table: Array, positions: Vector) -> tuple[Vector, Vector]:
    """`table[position]` and `table[position + 1]` of an int16 table, as int32."""
    places = (_lane(positions.view(np.uint32), lane) for lane in range(LANES))
    words = [as_buffer(table).read(at, 2, llvm_type(_INT32)) for at in places]
    both = Vector(from_lanes(words), np.int32)
    return both << 16 >> 16, both >> 16


@lanewise
def transpose(
    source: Array, at: Position, step: int, target: Array, to: Position, pitch: int
) -> None:
    """Turn 8 runs of `LANES` int16, `step` apart, into `LANES` runs of 8, `pitch` apart."""
    runs = [as_buffer(source).read(at + run * step, LANES) for run in range(8)]
    for _ in range(3):
        runs = [
            shuffle(
                a,
                b,
                (
                    side + group + half + lane
                    for group in range(0, LANES, 8)
                    for lane in range(4)
                    for side in (0, LANES)
                ),
            )
            for a, b in zip(runs[:4], runs[4:], strict=True)
            for half in (0, 4)
        ]
    for number, run in enumerate(runs):
        for group, piece in enumerate(split(run, 8)):
            as_buffer(target).write(to + (8 * group + number) * pitch, piece)


def any_lane(mask: Vector) -> Vector:
    return _bits(mask.code) != 0


def expand(words: Array, at: Position, mask: Vector) -> tuple[Vector, int]:
    """Deal the uint16 words from `at` on to the lanes in `mask`. Also return where they end.

    Other lanes are undefined. It may read `LANES` words, however few it takes.
    """
    at, source = convert(at, np.int64), as_buffer(words)
    pieces = []
    if cpu_has("avx512bw"):
        for part in split(mask.code, 16):
            wide = Vector(source.read(at, 16), np.uint16).astype(np.int32).code
            pieces.append(call("x86.avx512.mask.expand.v16i32", wide.type, wide, wide, part))
            at += _count(part)
        return Vector(join(pieces), np.uint32), cast("int", at)
    bits = _bits(mask.code)
    for lane in range(LANES):
        pieces.append(source[at].astype(np.uint32).code)
        at += bits >> lane & 1
    return Vector(from_lanes(pieces), np.uint32), cast("int", at)


def compress(words: Array, at: Position, mask: Vector, vector: Vector) -> int:
    """Append the low halves of the lanes in `mask`, last lane first. Return where they end.

    It may write `LANES` words, however few it keeps.
    """
    at, target = convert(at, np.int64), as_buffer(words)
    if cpu_has("avx512bw"):
        backwards = (shuffle(it.code, it.code, reversed(range(LANES))) for it in (vector, mask))
        for piece, part in zip(*(split(each, 16) for each in backwards), strict=True):
            packed = call("x86.avx512.mask.compress.v16i32", piece.type, piece, piece, part)
            target.write(at, Vector(packed, np.int32).astype(np.uint16).code)
            at += _count(part)
        return cast("int", at)
    bits = _bits(mask.code)
    for lane in reversed(range(LANES)):
        target[at] = _lane(vector, lane)
        at += bits >> lane & 1
    return cast("int", at)


def _lane(vector: Vector, lane: int) -> Vector:
    return Vector(builder().extract_element(vector.code, index(lane)), vector.dtype)


def _bits(mask: Any) -> Vector:
    packed = builder().bitcast(mask, ir.IntType(mask.type.count))
    return Vector(builder().zext(packed, ir.IntType(64)), np.int64)


def _count(mask: Any) -> Vector:
    return Vector(builder().ctpop(_bits(mask).code), np.int64)
