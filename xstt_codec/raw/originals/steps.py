"""A stored recipe: steps that give a file's bytes from front to back, in compressed parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import imagecodecs
import numpy as np

from xstt_codec.errors import CorruptDataError
from xstt_codec.raw.originals.orders import Order
from xstt_codec.raw.originals.packings import Packing
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.packings.lossless_jpeg import LosslessJpeg
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.packings.split_samples import SplitSamples
from xstt_codec.raw.originals.placement import Window
from xstt_codec.raw.originals.samples import PADDING_PERIODS
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, numbers, uints
from xstt_codec.support.arrays import Array

# A position in one of these lists is stored, so add only at the end.
PACKINGS: tuple[type[Packing], ...] = (BitStrings, LosslessJpeg, SplitSamples, Numbers)
_COMPRESSIONS = ("zstd",)

MAX_PART_BYTES = 2**30
_ZSTD_LEVEL = 9
# The best that Zstandard can do: a block of 128 KiB in 4 bytes.
_MAX_RATIO = 2**15


@dataclass(frozen=True)
class Copy:
    """Bytes of the file that are no samples."""

    data: Bytes

    def fields(self) -> bytes:
        return block(self.data)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        return cls(cursor.block())


@dataclass(frozen=True)
class TakeSheet:
    """Choose the frames for the steps that follow. `table` undoes a curve, unless it is empty."""

    frames: range
    orders: tuple[Order, ...]
    table: Array

    def fields(self) -> bytes:
        orders = b"".join(order.fields() for order in self.orders)
        steps = np.diff(self.table, prepend=np.uint16(0))
        return (
            uints(self.frames.start, len(self.frames), len(self.orders)) + orders + numbers(steps)
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        first, count = cursor.uint(2**60), cursor.uint(2**60)
        orders = tuple(Order.read(cursor) for _ in range(cursor.uint(8)))
        table = np.cumsum(cursor.numbers(2**16)).astype(np.uint16)
        return cls(range(first, first + count), orders, table)


@dataclass(frozen=True)
class Pack:
    """Pack a window of the sheet, and keep the first `size` bytes.

    `period` and `exceptions` are those of `samples.Rule`.
    """

    window: Window
    period: int
    exceptions: Bytes
    packing: Packing
    size: int

    def fields(self) -> bytes:
        packing = uints(PACKINGS.index(type(self.packing))) + self.packing.fields()
        return (
            uints(*self.window, self.period) + block(self.exceptions) + packing + uints(self.size)
        )

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        window = Window(*(cursor.uint(2**32) for _ in range(4)))
        count, period = window.height * window.width, cursor.choice(PADDING_PERIODS, "padding")
        expect(0 < count < 2**32, "an impossible window")
        exceptions = cursor.block()
        packing = cursor.choice(PACKINGS, "packing").read(cursor, count)
        return cls(window, period, exceptions, packing, cursor.uint())


Step = Copy | TakeSheet | Pack
_STEPS: tuple[type[Step], ...] = (Copy, TakeSheet, Pack)


def step_bytes(step: Step) -> bytes:
    return uints(_STEPS.index(type(step))) + step.fields()


def compress_part(steps: bytes) -> bytes:
    packed = imagecodecs.zstd_encode(steps, level=_ZSTD_LEVEL)
    return uints(_COMPRESSIONS.index("zstd"), len(steps)) + packed


def read_part(part: Bytes) -> Iterator[Step]:
    cursor = Cursor(part)
    cursor.choice(_COMPRESSIONS, "compression")
    size = cursor.uint(min(MAX_PART_BYTES, _MAX_RATIO * cursor.remaining))
    expect(size, "a part of the recipe is empty")
    try:
        steps = Cursor(memoryview(imagecodecs.zstd_decode(bytes(cursor.rest()), out=size)))
    except imagecodecs.ZstdError as error:
        raise CorruptDataError(f"the stream is damaged: its recipe ({error})") from error
    expect(steps.remaining == size, "a part of the recipe has the wrong length")
    while steps.remaining:
        yield steps.choice(_STEPS, "step").read(steps)
