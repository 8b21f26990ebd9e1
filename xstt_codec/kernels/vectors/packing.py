"""Moving 16-bit words between a list without gaps and some of the lanes.

AVX-512 has instructions for that, from VBMI2 on. AVX2 and NEON shuffle eight lanes at a time, in
an order that their part of the mask picks from a table.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from xstt_codec.kernels.vectors.arithmetic import where
from xstt_codec.kernels.vectors.buffers import Position, as_buffer, constant
from xstt_codec.kernels.vectors.emitting import (
    builder,
    call,
    from_lanes,
    has_feature,
    instruction_set,
    join,
    split,
)
from xstt_codec.kernels.vectors.values import LANES, Single, Vector, convert, lane_numbers
from xstt_codec.support.arrays import Array

_IN_MASK = np.arange(256)[:, None] >> np.arange(8) & 1
# For each mask of eight lanes, the lane that each lane takes its word from.
_SPREADING, _GATHERING = _IN_MASK.cumsum(axis=1) - _IN_MASK, _IN_MASK.argsort(kind="stable")


def any_lane(mask: Vector) -> Vector:
    if instruction_set() == "neon":
        return _across("umax", mask.astype(np.uint8).code) != 0
    return _bits(mask) != 0


def expand(words: Array, at: Position, mask: Vector, others: Vector) -> tuple[Vector, Single]:
    """Deal the uint16 words from `at` on to the lanes in `mask`. Also return where they end.

    The other lanes come from `others`. It may read `LANES` words, however few it takes.
    """
    at, source = convert(at, np.int64), as_buffer(words)
    if has_feature("avx512vbmi2"):
        listed = source.read(at, LANES)
        dealt = call("x86.avx512.mask.expand.v32i16", listed.type, listed, others.code, mask.code)
        return Vector(dealt, np.uint16), at + _count(_bits(mask))
    pieces = []
    if instruction_set() in ("avx512", "avx2", "neon"):
        for bits in _octets(mask):
            pieces.append(_reorder(source.read(at, 8), _SPREADING, bits))
            at += _count(bits)
        dealt = join(pieces)
    else:
        bits = _bits(mask)
        for lane in range(LANES):
            pieces.append(source.read(at))
            at += bits >> lane & 1
        dealt = from_lanes(pieces)
    return where(mask, Vector(dealt, np.uint16), others), at


def compress(words: Array, at: Position, mask: Vector, vector: Vector) -> Single:
    """Put the uint16 lanes in `mask` just before `at`. Return where they start.

    It may write `LANES` words, however few it keeps.
    """
    at, target, code = convert(at, np.int64), as_buffer(words), vector.code
    if has_feature("avx512vbmi2"):
        packed = call("x86.avx512.mask.compress.v32i16", code.type, code, code, mask.code)
        count = _count(_bits(mask))
        turned = (lane_numbers(np.int16) + count).code  # Only the lowest five bits count.
        target.write(at - LANES, call("x86.avx512.permvar.hi.512", code.type, packed, turned))
        at -= count
    elif instruction_set() in ("avx512", "avx2", "neon"):
        for piece, bits in zip(split(code, 8)[::-1], _octets(mask)[::-1], strict=True):
            target.write(at - 8, _reorder(piece, _GATHERING, bits))
            at -= _count(bits)
    else:
        bits = _bits(mask)
        for lane in reversed(range(LANES)):
            target[at - 1] = vector[lane]
            at -= bits >> lane & 1
    return at


def _reorder(words: Any, orders: Array, row: Vector) -> Any:
    """Shuffle eight words by a row of a table."""
    places = constant((2 * orders[..., None] + [0, 1]).astype(np.uint8)).read(row * 16, 16)
    name = "aarch64.neon.tbl1.v16i8" if instruction_set() == "neon" else "x86.ssse3.pshuf.b.128"
    shuffled = call(name, places.type, builder().bitcast(words, places.type), places)
    return builder().bitcast(shuffled, words.type)


def _octets(mask: Vector) -> list[Vector]:
    """The bits of each eight lanes. NEON has no instruction that collects them, so it adds."""
    if instruction_set() == "neon":
        own = where(mask, 1 << (lane_numbers(np.int16) & 7), 0)
        return [_across("add", piece) for piece in split(own.code, 8)]
    bits = _bits(mask)
    return [bits >> first & 0xFF for first in range(0, LANES, 8)]


def _across(operation: str, code: Any) -> Vector:
    name = f"vector.reduce.{operation}.v{code.type.count}{code.type.element}"
    return _widened(call(name, code.type.element, code))


def _bits(mask: Vector) -> Vector:
    return _widened(builder().bitcast(mask.code, ir.IntType(LANES)))


def _widened(code: Any) -> Vector:
    return Vector(builder().zext(code, ir.IntType(64)), np.int64)


def _count(bits: Vector) -> Vector:
    return Vector(builder().ctpop(bits.code), np.int64)
