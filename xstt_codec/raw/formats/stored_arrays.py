"""Arrays that lie in a file as they would in memory: what .npy, .mat, FITS, SER and TIFF share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats import whole_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, NotRestorable
from xstt_codec.raw.originals.orders import Kind, Order
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.placement import PackedRun, Placement, Window, back_to_back
from xstt_codec.support.arrays import Array

_SCAN_NUMBERS = 2**20


def read_numbers(path: Path, offset: int, dtype: np.dtype[Any], count: int) -> Array:
    numbers = np.fromfile(path, dtype, count, offset=offset)
    if len(numbers) < count:
        raise XSTTError("the file changed while it was being read")
    return numbers


def held_clip(array: Array, place: int | NotRestorable, stored: np.dtype[Any]) -> Clip:
    """For an array that was read whole.

    `place` is where the file has it in Fortran order, as numbers of type `stored`, or else the
    reason why the file cannot be restored.
    """
    numbers = whole_numbers.conversion(array.dtype, [array])
    frame = RawFrame(numbers.to_samples(array), metadata=whole_numbers.noted(numbers))
    if isinstance(place, NotRestorable):
        return Clip.of(frame).not_restorable(place)
    height, width = array.shape[-2:]
    window = Window(0, 0, array.size // width, width)
    packing = replace(numbers, stored=stored).simplest(width)
    run = PackedRun(place, array.size * stored.itemsize, window, packing)
    order = Order(Kind.AXES_REVERSED, array.shape)
    return Clip.of(frame, lambda _: [Placement(range(window.height // height), [run], (order,))])


@dataclass(frozen=True)
class StoredArray:
    """Numbers of type `stored` in C order, from `offset` on. The file must hold them all."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    stored: np.dtype[Any]

    def __post_init__(self) -> None:
        if (missing := self.end - self.path.stat().st_size) > 0:
            raise CutShort(missing)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.stored.itemsize

    def parts(self) -> Iterator[Array]:
        count = math.prod(self.shape)
        for first in range(0, count, _SCAN_NUMBERS):
            yield self._read(first, min(_SCAN_NUMBERS, count - first))

    def clip(self, numbers: Numbers | None = None, *, native: bool = False) -> Clip:
        """`native` asks for the machine's byte order in place of the file's."""
        numbers = numbers or whole_numbers.conversion(self.stored, self.parts())
        if native:
            numbers = replace(numbers, sample=np.dtype(numbers.sample.name))
        height, width = self.shape[-2:]

        def frames(wanted: range) -> Array:
            found = self._read(wanted.start * height * width, len(wanted) * height * width)
            return numbers.to_samples(found).reshape(-1, height, width)

        packing = numbers.simplest(width)
        frame_size = height * width * self.stored.itemsize
        return Clip(
            shape=self.shape,
            dtype=numbers.sample,
            frames=frames,
            locate=lambda: back_to_back(self.offset, self.shape, packing, frame_size),
            locate_planes=lambda axis, sites: self._locate_planes(numbers, axis, sites),
            metadata=whole_numbers.noted(numbers),
        )

    def _read(self, first: int, count: int) -> Array:
        offset = self.offset + first * self.stored.itemsize
        return read_numbers(self.path, offset, self.stored, count)

    def _locate_planes(
        self, numbers: Numbers, axis: int, sites: tuple[int, ...]
    ) -> Iterator[Placement]:
        height, width = self.shape[-3:-1] if axis == -1 else self.shape[-2:]
        window, size = Window(0, 0, 2 * height, 2 * width), height * width * self.stored.itemsize
        groups = [sites] if axis == -1 else [(site,) for site in sites]
        for number in range(math.prod(self.shape[:-3])):
            start = self.offset + 4 * number * size
            runs = [
                PackedRun(
                    start + at * size,
                    len(group) * size,
                    window,
                    replace(numbers.of_bits(), sites=group),
                )
                for at, group in enumerate(groups)
            ]
            yield Placement(range(number, number + 1), runs)
