"""Sample orders: how files rearrange an image before they cut it up. Each keeps its shape."""

import math
from collections.abc import Callable
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.stream.fields import Cursor, expect, uints
from xstt_codec.support.arrays import Array


class Kind(IntEnum):
    FIELDS = 0
    """DNG's interleaving. The numbers are the factors for rows and for columns."""
    SLICES = 1
    """CR2's upright slices, one after another. The numbers are their widths."""
    AXES_REVERSED = 2
    """Fortran order. The numbers are the array's shape."""
    DELAYED = 3
    """All samples moved on by a number of places, and the last ones to the front."""


class Order(NamedTuple):
    kind: Kind
    numbers: tuple[int, ...]

    def apply(self, image: Array) -> Array:
        return _FUNCTIONS[self.kind](image, self.numbers)

    def fields(self) -> bytes:
        return uints(self.kind, len(self.numbers), *self.numbers)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        kind = cursor.choice(list(Kind), "order")
        numbers = tuple(cursor.uint(2**32) for _ in range(cursor.uint(2**16)))
        expect(numbers and all(numbers), "an impossible order")
        return cls(kind, numbers)


def field_order(length: int, factor: int) -> Array:
    """The rows or columns 0, factor, 2 * factor, ..., then 1, factor + 1, ..., and so on."""
    return np.argsort(np.arange(length) % factor, kind="stable")


def _fields(image: Array, factors: tuple[int, ...]) -> Array:
    expect(len(factors) == 2, "an impossible order")
    return image[np.ix_(*map(field_order, image.shape, factors))]


def _slices(image: Array, widths: tuple[int, ...]) -> Array:
    height, width = image.shape
    expect(sum(widths) == width, "the slices do not add up to the frame")
    flat = np.empty(image.size, image.dtype)
    for left, right in pairwise(accumulate(widths, initial=0)):
        flat[height * left : height * right].reshape(height, -1)[...] = image[:, left:right]
    return flat.reshape(image.shape)


def _axes_reversed(image: Array, shape: tuple[int, ...]) -> Array:
    expect(len(shape) <= 64 and math.prod(shape) == image.size, "an impossible order")
    return image.reshape(shape).T.reshape(image.shape)


def _delayed(image: Array, places: tuple[int, ...]) -> Array:
    expect(len(places) == 1, "an impossible order")
    return np.roll(image, places[0])


_FUNCTIONS: dict[Kind, Callable[[Array, tuple[int, ...]], Array]] = {
    Kind.FIELDS: _fields,
    Kind.SLICES: _slices,
    Kind.AXES_REVERSED: _axes_reversed,
    Kind.DELAYED: _delayed,
}
