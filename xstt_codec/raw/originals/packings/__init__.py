"""The ways in which files turn samples into bytes: a module each, listed in `steps.PACKINGS`."""

from collections.abc import Iterable, Iterator
from typing import Protocol, Self

import numpy as np

from xstt_codec.stream.fields import Bytes, Cursor
from xstt_codec.support.arrays import Array

# Work on this many samples at a time, so that temporary arrays stay in the processor's cache.
_BAND_SAMPLES = 2**17


class Packing(Protocol):
    def pack(self, samples: Array) -> Iterator[bytes]:
        """Yield the bytes for a 2-D array of unsigned samples, a band at a time."""

    def unpack(self, data: Bytes, shape: tuple[int, int]) -> Array:
        """The samples in `data`. Raises XSTTError if it does not hold that many."""

    def completed(self, data: bytes, count: int) -> Self:
        """The same packing, with what `data` holds between its `count` samples."""

    def fields(self) -> bytes:
        """The packing as a recipe stores it."""

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        """Read `fields`, and check that they suit `count` samples."""


def bands(height: int, width: int) -> Iterator[slice]:
    """Cut `height` rows into bands of a convenient size."""
    rows = max(1, _BAND_SAMPLES // max(1, width))
    return (slice(top, min(top + rows, height)) for top in range(0, height, rows))


def common_start(pieces: Iterable[bytes], data: bytes) -> tuple[int, bool]:
    """How many bytes the pieces and `data` start with alike, and whether that is about all."""
    size, pieces = 0, iter(pieces)
    for piece in pieces:
        if not data.startswith(piece, size):
            ours, theirs = (
                np.frombuffer(it, np.uint8) for it in (piece, data[size : size + len(piece)])
            )
            alike = int(np.append(ours[: len(theirs)] != theirs, True).argmax())
            only_padding_differs = len(piece) - alike <= 2 and next(pieces, None) is None
            return size + alike, only_padding_differs
        size += len(piece)
    return size, True


def look_up(table: Array, numbers: Array, out: Array) -> Array:
    """`out[...] = table[numbers]`, where numbers past the table take its last entry.

    It goes by bands, because NumPy first widens the numbers to 64 bits.
    """
    for band in bands(*numbers.shape):
        out[band] = table.take(numbers[band], mode="clip")
    return out
