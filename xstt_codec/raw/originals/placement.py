"""Placements: where a format says that the samples of a file lie, and how.

None of it is trusted. Bytes that do not come out as it says are kept as they are.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xstt_codec import former_names
from xstt_codec.raw.originals.orders import Order
from xstt_codec.raw.originals.packings import Packing
from xstt_codec.support.arrays import Array

_SHEET_SAMPLES = 2**21

Frames = Callable[[range], Array]  # Reads consecutive frames, as a stack.


class Window(NamedTuple):
    """A rectangle that starts within an image. What lies past the image's edges is padding."""

    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def of(self, image: Array) -> Array:
        return image[self.top : self.top + self.height, self.left : self.left + self.width]

    def suits(self, image: Array) -> bool:
        """The limit on padding keeps a few bytes of recipe from claiming all memory."""
        return self.of(image).size > 0 and self.height * self.width <= 4 * image.size + 2**24


@dataclass(frozen=True)
class PackedRun:
    """The samples of a window, packed into at most `size` bytes from `offset` on.

    `samples` are the values in the file. They are needed only where those are not the mosaic's:
    under a curve, or with padding.
    """

    offset: int
    size: int
    window: Window
    packing: Packing
    samples: Array | None = None


@dataclass(frozen=True)
class Placement:
    """The runs of a *sheet*: some frames, one below the other, and rearranged by `orders`.

    `frames` counts by the last two axes, also in packed planes.
    `curve` gives the mosaic's value for each value in the file, if they differ.
    """

    frames: range
    runs: Sequence[PackedRun]
    orders: tuple[Order, ...] = ()
    curve: Array | None = None


def slices_of(frames: Frames, depth: int, wanted: range) -> Array:
    """A recipe counts slices of the last two axes. A set of packed planes has `depth` of them."""
    stack = frames(range(wanted.start // depth, -(-wanted.stop // depth)))
    return stack.reshape(-1, *stack.shape[-2:])[wanted.start % depth :][: len(wanted)]


def sheet_of(frames: Array, orders: Sequence[Order]) -> Array:
    """The image that windows refer to, with each sample's bits read as an unsigned number."""
    sheet = frames.reshape(-1, frames.shape[-1]).view(re.sub("[if]", "u", frames.dtype.str))
    for order in orders:
        sheet = order.apply(sheet)
    return sheet


def back_to_back(
    offset: int,
    shape: tuple[int, ...],
    packing: Packing,
    frame_size: int,
    *,
    whole_rows: bool = True,
) -> Iterator[Placement]:
    """For a file that holds frames of `frame_size` bytes one after another, from `offset` on.

    With `whole_rows` each row starts on a byte, so a large frame can be cut into several runs. That
    saves memory, since a run is read at once.
    """
    *leading, height, width = shape
    count, step = math.prod(leading), max(1, _SHEET_SAMPLES // (height * width))
    # A last axis of 4 is packed planes, which a stream can only decode a whole set at a time.
    unit = leading[-1] if leading and 4 in (width, leading[-1]) else 1
    step = max(unit, step - step % unit)
    for first in range(0, count, step):
        frames = range(first, min(first + step, count))
        rows, runs = len(frames) * height, []
        most = max(1, _SHEET_SAMPLES // width) if whole_rows else rows
        for top in range(0, rows, most):
            window = Window(top, 0, min(most, rows - top), width)
            start = offset + (first * height + top) * frame_size // height
            runs.append(PackedRun(start, window.height * frame_size // height, window, packing))
        yield Placement(frames, runs)


former_names.serve_from(__name__)
