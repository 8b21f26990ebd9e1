"""The layout that a user gives for headerless dumps, and the packings that it may name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.errors import XSTTError, one_of
from xstt_codec.options import whole_number
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.packings.split_samples import SplitSamples
from xstt_codec.support.arrays import check_counts

RowPacking = BitStrings | SplitSamples

# Each gives the packing of a line of so many samples, without padding.
PACKINGS: dict[str, Callable[[int], RowPacking]] = {
    **{f"mipi{depth}": partial(SplitSamples.tight, depth) for depth in (10, 12, 14)},
    **{f"{depth}p": partial(BitStrings.tight, depth, lowest_first=True) for depth in (10, 12)},
    "12packed": partial(SplitSamples.tight, 12, low_between=True),
    **{f"{depth}be": partial(BitStrings.tight, depth) for depth in (10, 12, 14)},
}


@dataclass(frozen=True)
class DumpLayout:
    """The arguments of `raw.read` that bear these names. Build one with `parse`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    packing: str | None = None
    stride: int | None = None
    offset: int = 0

    @classmethod
    def parse(
        cls,
        shape: Sequence[int] | None = None,
        dtype: DTypeLike | None = None,
        packing: str | None = None,
        stride: int | None = None,
        offset: int | None = None,
    ) -> Self | None:
        """None if nothing is given."""
        if all(given is None for given in (shape, dtype, packing, stride, offset)):
            return None
        if shape is None or (dtype is None and packing is None):
            raise XSTTError("a headerless dump needs both a shape and a dtype, or a packing")
        if np.ndim(shape) != 1 or len(shape) < 2 or not all(_is_length(side) for side in shape):
            raise XSTTError(
                f"shape must be (height, width) or (frames, height, width), not {shape}"
            )
        if packing is not None:
            name = packing.lower() if isinstance(packing, str) else packing
            packing = one_of("packing", name, PACKINGS)
        layout = cls(
            tuple(map(int, shape)),
            _sample_type("uint16" if dtype is None else dtype),
            packing,
            None if stride is None else whole_number("stride", stride, 1),
            whole_number("offset", offset or 0, 0),
        )
        if packing and layout.dtype != np.uint16:
            raise XSTTError(f"{packing} gives uint16, not {layout.dtype}: leave dtype out")
        return layout

    def row_packing(self, width: int) -> RowPacking:
        """Of a row without padding."""
        if self.packing:
            return PACKINGS[self.packing](width)
        return BitStrings.of_dtype(self.dtype, width)

    def frame_packing(self, height: int, width: int) -> tuple[RowPacking, int]:
        """The packing of a frame, and the bytes from one frame to the next."""
        row = self.row_packing(width)
        if self.stride is not None:
            return replace(row, stride=self.stride), height * self.stride
        # GenICam starts a row at the next bit, but MIPI at the next group of samples.
        if width * row.depth % 8 and not str(self.packing).startswith("mipi"):
            unbroken = self.row_packing(height * width)
            return unbroken, unbroken.stride
        return row, height * row.stride


def _is_length(side: object) -> bool:
    return isinstance(side, int | np.integer) and int(side) > 0


def _sample_type(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        found: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise XSTTError(f"unknown dtype {dtype!r}: use a name such as uint16 or >u2") from None
    check_counts(found, "a dump")
    return found
