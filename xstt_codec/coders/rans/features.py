"""What a network sees of a pixel's surroundings. `UNIT` is about one scale, or one octave."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from xstt_codec.coders.rans.diagonals import CALM, COLUMN_DRIFT, RESIDUALS, ROW_DRIFT, VALUES
from xstt_codec.coders.rans.prediction import (
    LEAST_SCALE,
    SCALE_BITS,
    Block,
    Forecast,
    level,
    residual,
)
from xstt_codec.coders.rans.taps import OWN, beside
from xstt_codec.kernels.vectors import (
    Vector,
    add_saturating,
    clamp,
    divide,
    log2,
    maximum,
    minimum,
    multiply_high,
    narrow,
    pair,
    splat,
    subtract_saturating,
    where,
)

COUNT = 56
UNIT = 128
_LEFT, _UP, _UPPER_RIGHT = (0, -2), (-2, 0), (-2, 2)
_CROSS, _DIAGONAL = beside(1, 1) + beside(2, 1), beside(3, 2)


class Scaler:
    """Turns residuals into 64ths of a scale."""

    def __init__(self, block: Block, scale: Vector) -> None:
        octave = (scale >> SCALE_BITS) + block.residual_bits
        self._up, self._down = maximum(10 - octave, 0), maximum(octave - 10, 0)
        self._largest = splat(32767, np.int16) >> self._up
        mantissa = (scale & 2**SCALE_BITS - 1).astype(np.int32) + 2**SCALE_BITS
        self._factor = divide(splat(2**17), mantissa).astype(np.int16)

    def __call__(self, error: Vector) -> Vector:
        shifted = clamp(error, -self._largest, self._largest) << self._up >> self._down
        return multiply_high(shifted, self._factor)


def put_trends(block: Block, error: Vector, scale: Vector) -> None:
    """Running means of scaled residuals: along the row, down the column, and of their sizes."""
    scaled = Scaler(block, scale)(error)
    for layer in (ROW_DRIFT, COLUMN_DRIFT, CALM):
        block.look_ahead(layer)
    for layer, before in ((ROW_DRIFT, _LEFT), (COLUMN_DRIFT, _UP)):
        drift = block.own(layer, *before)
        block.put(layer, drift + clamp(scaled, -160, 160) - (drift + 16 >> 5))
    calm = block.own(CALM, *_LEFT) + block.own(CALM, *_UPPER_RIGHT) + 1 >> 1
    block.put(CALM, calm + minimum(abs(scaled), 200) - 46 - (calm + 8 >> 4))


def find_features(block: Block, linear: Forecast) -> Iterator[Vector]:
    """All `COUNT` of them. Those that read planes which come later are 0."""
    scaler, mean = Scaler(block, linear.scale), linear.mean
    has_diagonal, has_cross = block.plane & 1 != 0, block.plane >= 2

    def signed(error: Vector) -> Vector:
        scaled = scaler(error)
        return clamp(scaled, -64, 64) + (clamp(scaled, -256, 256) >> 1) + (scaled >> 3)

    def logarithm(number: Vector) -> Vector:
        return narrow(log2(pair(number, 0) + 1, SCALE_BITS))

    def size(errors: Sequence[Vector]) -> Vector:
        total = logarithm(reduce(add_saturating, map(abs, errors)))
        octaves = block.residual_bits + len(errors).bit_length() - 1
        return clamp(total - linear.scale - (octaves << SCALE_BITS), -96, 96) * 4 + 64

    def known(offset: tuple[int, int], feature: Vector) -> Vector:
        return where(has_diagonal if offset[0] % 2 and offset[1] % 2 else has_cross, feature, 0)

    def change(a: tuple[int, int], b: tuple[int, int]) -> Vector:
        return subtract_saturating(block.beside(VALUES, *a), block.beside(VALUES, *b))

    yield splat(UNIT, np.int16)
    yield linear.scale - 32
    yield logarithm(level(block, mean) + 4096) * 2 - 640
    yield where(linear.key < LEAST_SCALE, splat(UNIT, np.int16), 0)
    for limit in (block.low, block.high):
        yield 192 - minimum(abs(scaler(residual(block, limit, mean))), 192)
    for offset in OWN[:6]:
        yield signed(block.own(RESIDUALS, *offset))
    for offset in OWN[:10]:
        yield signed(residual(block, block.own(VALUES, *offset), mean))
    for ring in (OWN[:2], OWN[2:4], OWN[4:8], OWN[8:16]):
        yield size([block.own(RESIDUALS, *offset) for offset in ring])
    yield block.own(ROW_DRIFT, *_LEFT) >> 2
    yield block.own(COLUMN_DRIFT, *_UP) >> 2
    yield block.own(CALM, *_LEFT) + block.own(CALM, *_UPPER_RIGHT) >> 2

    for offset in _CROSS + _DIAGONAL:
        yield known(offset, signed(block.beside(RESIDUALS, *offset)))
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        # The own neighbour in one direction, plus how another plane changes in that direction.
        behind = (-2 * down, -2 * right)
        guess = add_saturating(
            block.own(VALUES, *behind), change((down, right), (-3 * down, -3 * right)) >> 1
        )
        yield known((down, right), signed(residual(block, guess, mean)))
        slope = add_saturating(mean.whole, change((down, right), (-down, -right)) >> 1)
        yield known((down, right), signed(residual(block, slope, mean)))
    for ring in (
        _CROSS[:2],
        _CROSS[2:],
        _DIAGONAL,
        beside(1, 5)[2:] + beside(2, 5)[2:],
        beside(3, 10)[4:],
    ):
        yield known(ring[0], size([block.beside(RESIDUALS, *offset) for offset in ring]))
    yield known((0, 1), block.beside(ROW_DRIFT, 0, 3) >> 2)
    yield known((1, 0), block.beside(COLUMN_DRIFT, 3, 0) >> 2)
    yield known((0, 1), block.beside(CALM, 2, 3) >> 1)
    yield known((1, 1), block.beside(CALM, 3, 3) >> 1)
    yield where(has_diagonal, splat(UNIT, np.int16), 0)
    yield where(has_cross, splat(UNIT, np.int16), 0)
