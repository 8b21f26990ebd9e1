"""Reading and writing arrays."""

from typing import Any

import numpy as np
from llvmlite import ir

from xstt_codec.kernels.vectors.buffers import Buffer, Position, as_buffer
from xstt_codec.kernels.vectors.emitting import (
    builder,
    call,
    from_lanes,
    index,
    llvm_type,
    shuffle,
    split,
)
from xstt_codec.kernels.vectors.products import halves, wide_order
from xstt_codec.kernels.vectors.tracing import Variable, repeat, when
from xstt_codec.kernels.vectors.values import LANES, Vector, convert
from xstt_codec.support.arrays import Array


def load(array: Array, at: Position, lanes: int = LANES) -> Vector:
    """`array[at : at + lanes]`"""
    return Vector(as_buffer(array).read(at, lanes), array.dtype)


def store(array: Array, at: Position, vector: Vector | float, lanes: int = LANES) -> None:
    """`array[at : at + lanes] = vector`. A vector has its own number of lanes."""
    as_buffer(array).write(at, convert(vector, array.dtype, lanes).code)


def load_within(row: Array, at: Position, beyond: Vector) -> Vector:
    """`load`, for a row that may end sooner. The lanes past its end come from `beyond`."""
    vector, is_whole = Variable(beyond), at + LANES <= row.size
    with when(is_whole, often=True):
        vector.value = load(row, at)
    with when(~is_whole):
        lanes = _in_memory(beyond)
        for lane in repeat(0, row.size - at):
            lanes[lane] = row[at + lane]
        vector.value = load(lanes, 0)
    return vector.value


def store_within(row: Array, at: Position, vector: Vector) -> None:
    """`store`, without the lanes past the end of the row."""
    is_whole = at + vector.lanes <= row.size
    with when(is_whole, often=True):
        store(row, at, vector)
    with when(~is_whole):
        lanes = _in_memory(vector)
        for lane in repeat(0, row.size - at):
            row[at + lane] = lanes[lane]


def tally(counts: Array, places: Vector, lanes: Position) -> None:
    """Add one to the count at the place in each of the first so many lanes."""
    listed = _in_memory(places)
    for lane in repeat(0, lanes):
        counts[listed[lane]] += 1


def _in_memory(vector: Vector) -> Any:
    """The lanes as an array, for a loop over them."""
    with builder().goto_entry_block():
        data = builder().alloca(llvm_type(vector.dtype), size=vector.lanes)
    lanes = Buffer(data, (vector.lanes,), vector.dtype)
    lanes.write(0, vector.code)
    return lanes


def interleave(even: Vector, odd: Vector) -> Vector:
    order = (lane + side for lane in range(even.lanes) for side in (0, even.lanes))
    return Vector(shuffle(even.code, odd.code, order), even.dtype)


def deinterleave(vector: Vector) -> list[Vector]:
    """Its even lanes, and its odd ones."""
    orders = (range(side, vector.lanes, 2) for side in (0, 1))
    return [Vector(shuffle(vector.code, vector.code, order), vector.dtype) for order in orders]


def prefetch(array: Array, at: Position) -> None:
    """Start fetching a position into the cache. It may lie outside the array."""
    pointer = as_buffer(array).address(at, ir.IntType(8))
    name = "prefetch.p0" if str(pointer.type) == "ptr" else "prefetch.p0i8"
    call(name, ir.VoidType(), pointer, index(0), index(3), index(1))


def gather(table: Array, positions: Array, at: Position, beyond: int = 0) -> Vector:
    """`table[positions[at : at + LANES] + beyond]`"""
    places = (convert(positions[at + lane], np.int64) + beyond for lane in range(LANES))
    return Vector(from_lanes([as_buffer(table).read(place) for place in places]), table.dtype)


def gather_two(table: Array, positions: Vector | Array) -> tuple[Vector, Vector]:
    """`table[position]` and `table[position + 1]` of a uint16 table, for uint16 positions.

    Neither NEON nor AMD's CPUs do that faster than by a load for each lane.
    """
    both = llvm_type(np.dtype(np.int32))
    words = [as_buffer(table).read(positions[lane], 2, both) for lane in wide_order()]
    return halves(Vector(from_lanes(words), np.int32))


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
