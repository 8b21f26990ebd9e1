"""MIPI and GigE Vision: the high bits of a sample fill a byte, and the low bits share one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xstt_codec.kernels.intrinsics import u64
from xstt_codec.kernels.jit import inlined, kernel
from xstt_codec.raw.originals.packings import bands
from xstt_codec.raw.originals.packings.lines import Lines
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints
from xstt_codec.support.arrays import Array, read_only

# The byte of a quad that holds each sample's high bits, and then the bytes that hold the low bits
# of all four, read as one little-endian number. Two pairs of 12 bits make a quad.
_MIPI_10, _MIPI_12, _MIPI_14 = (0, 1, 2, 3, 4), (0, 1, 3, 4, 2, 5), (0, 1, 2, 3, 4, 5, 6)
_GIGE_12 = (0, 2, 3, 5, 1, 4)
_KINDS = ((10, False), (12, False), (14, False), (12, True))


@dataclass(frozen=True)
class SplitSamples(Lines):
    """A line has its samples in groups of four, or of two at 12 bits.

    Attributes
    ----------
    low_between
        Whether a pair's low bits lie between its two high bytes, and not after them.
    """

    low_between: bool = False

    @classmethod
    def tight(cls, depth: int, line: int, *, low_between: bool = False) -> Self:
        """With lines that end at the last byte that holds a bit of a sample."""
        group = 2 if depth == 12 else 4
        size = -(-line * 12 // 8) if low_between else -(-line // group) * group * depth // 8
        return cls(depth, line, size, low_between)

    def pack(self, samples: Array) -> Iterator[bytes]:
        lines = samples.reshape(-1, self.line)
        spare = np.frombuffer(self.spare, np.uint8).reshape(len(lines), -1)
        for band in bands(*lines.shape):
            values = np.ascontiguousarray(lines[band], np.uint16)
            if self.line % 4:
                values = np.pad(values, [(0, 0), (0, -self.line % 4)])
            octets = np.empty((len(values), values.shape[1] * self.depth // 8), np.uint8)
            _join(read_only(values.ravel()), self._kind, octets.ravel())
            filled = octets[:, : self._filled]
            yield (np.hstack([filled, spare[band]]) if self.spare else filled).tobytes()

    def unpack(self, data: Bytes, shape: tuple[int, int]) -> Array:
        count = shape[0] * shape[1]
        self._check_length(data, count)
        samples = np.empty((count // self.line, self.line + -self.line % 4), np.uint16)
        size = (len(samples) - 1) * self.stride + samples.shape[1] * self.depth // 8
        octets = np.frombuffer(data, np.uint8)
        if len(octets) < size:  # The kernel reads whole quads.
            octets = np.pad(octets, (0, size - len(octets)))
        _split(read_only(octets), self.stride, self._kind, samples)
        return samples[:, : self.line].reshape(shape)

    def fields(self) -> bytes:
        return uints(self.depth, self.line, self.stride, self.low_between) + block(self.spare)

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        depth, line, stride = cursor.uint(), cursor.uint(count), cursor.uint()
        low_between = bool(cursor.uint(1))
        expect((depth, low_between) in _KINDS, "an impossible line")
        return cls(depth, line, stride, low_between)._with_spare(cursor.block(), count)

    @property
    def _filled(self) -> int:
        """The bytes of a line's full groups."""
        return (self.line - self.line % (2 if self.depth == 12 else 4)) * self.depth // 8

    @property
    def _touched(self) -> int:
        return self.tight(self.depth, self.line, low_between=self.low_between).stride

    @property
    def _kind(self) -> int:
        return _KINDS.index((self.depth, self.low_between))


# Each kind has its own copy of the loop, whose constant places let it vectorise.
@kernel
def _join(samples: Array, kind: int, octets: Array) -> None:
    if kind == 0:
        _join_quads(samples, _MIPI_10, octets)
    elif kind == 1:
        _join_quads(samples, _MIPI_12, octets)
    elif kind == 2:
        _join_quads(samples, _MIPI_14, octets)
    else:
        _join_quads(samples, _GIGE_12, octets)


@kernel
def _split(octets: Array, stride: int, kind: int, lines: Array) -> None:
    for y in range(len(lines)):
        line = octets[y * stride :]
        if kind == 0:
            _split_quads(line, _MIPI_10, lines[y])
        elif kind == 1:
            _split_quads(line, _MIPI_12, lines[y])
        elif kind == 2:
            _split_quads(line, _MIPI_14, lines[y])
        else:
            _split_quads(line, _GIGE_12, lines[y])


@inlined
def _join_quads(samples: Array, places: tuple[int, ...], octets: Array) -> None:
    """Write each four samples of `2 * len(places)` bits to their `len(places)` bytes."""
    size, shift = len(places), 2 * len(places) - 8
    for quad in range(len(samples) // 4):
        low = 0
        for at in range(4):
            value = samples[u64(4 * quad + at)]
            octets[u64(size * quad + places[at])] = value >> shift
            low |= (value & (1 << shift) - 1) << at * shift
        for at in range(4, size):
            octets[u64(size * quad + places[at])] = low >> 8 * (at - 4)


@inlined
def _split_quads(octets: Array, places: tuple[int, ...], samples: Array) -> None:
    """Undo `_join_quads`."""
    size, shift = len(places), 2 * len(places) - 8
    for quad in range(len(samples) // 4):
        low = 0
        for at in range(4, size):
            low |= octets[u64(size * quad + places[at])] << 8 * (at - 4)
        for at in range(4):
            high = octets[u64(size * quad + places[at])]
            samples[u64(4 * quad + at)] = high << shift | low >> at * shift & (1 << shift) - 1
