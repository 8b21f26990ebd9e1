"""Uncompressed samples of any depth, one after another in lines of a fixed number of bytes.

`imagecodecs.packints_encode` is not implemented in 2026.1.1, and later knows one order of bits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xstt_codec.kernels.intrinsics import u64
from xstt_codec.kernels.jit import kernel
from xstt_codec.raw.originals.packings import bands
from xstt_codec.raw.originals.packings.lines import Lines
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints
from xstt_codec.support.arrays import Array

_MIRRORED_BYTES = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


@dataclass(frozen=True)
class BitStrings(Lines):
    """A line is one string of bits, with 1 to 32 for each sample.

    Attributes
    ----------
    lowest_first
        Whether samples fill each byte from its lowest bit, as in a little-endian integer.
    word
        The bytes are then reversed within groups of this many: 1, 2, 4 or 8.
    mirrored
        Whether the bits of each byte are then reversed, as in TIFF's FillOrder 2.
    """

    lowest_first: bool = False
    word: int = 1
    mirrored: bool = False

    @classmethod
    def tight(cls, depth: int, line: int, *, lowest_first: bool = False, word: int = 1) -> Self:
        """With lines that are padded only to a whole word."""
        return cls(depth, line, -(-line * depth // (8 * word)) * word, lowest_first, word)

    @classmethod
    def of_dtype(cls, dtype: np.dtype[Any], line: int) -> Self:
        return cls.tight(8 * dtype.itemsize, line, lowest_first=dtype.str[0] != ">")

    def pack(self, samples: Array) -> Iterator[bytes]:
        lines = samples.reshape(-1, self.line)
        spare = np.frombuffer(self.spare, np.uint8).reshape(len(lines), -1)
        for band in bands(*lines.shape):
            filled = self._reordered(self._to_bytes(lines[band])[:, : self._filled])
            yield (np.hstack([filled, spare[band]]) if self.spare else filled).tobytes()

    def unpack(self, data: Bytes, shape: tuple[int, int]) -> Array:
        count = shape[0] * shape[1]
        self._check_length(data, count)
        samples = np.empty(shape, "u2" if self.depth <= 16 else "u4")
        by_line = samples.reshape(-1, self.line)
        lines = np.ndarray((len(by_line), self._touched), np.uint8, data, 0, (self.stride, 1))
        for band in bands(*by_line.shape):
            by_line[band] = self._to_samples(self._reordered(lines[band]))
        return samples

    def fields(self) -> bytes:
        numbers = self.depth, self.line, self.stride, self.lowest_first, self.word, self.mirrored
        return uints(*numbers) + block(self.spare)

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        depth, line, stride = cursor.uint(32), cursor.uint(count), cursor.uint()
        lowest_first, word, mirrored = bool(cursor.uint(1)), cursor.uint(), bool(cursor.uint(1))
        expect(word in (1, 2, 4, 8), "an impossible line")
        packing = cls(depth, line, stride, lowest_first, word, mirrored)
        return packing._with_spare(cursor.block(), count)

    @property
    def _filled(self) -> int:
        """The bytes of a line in words that hold nothing but samples."""
        return self.line * self.depth // (8 * self.word) * self.word

    @property
    def _touched(self) -> int:
        """The bytes of a line in words that hold any bit of a sample."""
        return -(-self.line * self.depth // (8 * self.word)) * self.word

    def _integers(self, size: int) -> str:
        return f"{'<' if self.lowest_first else '>'}u{size}"

    def _to_bytes(self, lines: Array) -> Array:
        if self.depth in (8, 16, 32):
            return np.ascontiguousarray(lines, self._integers(self.depth // 8)).view(np.uint8)
        words = np.empty((len(lines), self.line * self.depth // 32 + 1), np.uint32)
        _join(lines.astype(np.uint32, order="C"), self.depth, self.lowest_first, words)
        return words.astype(self._integers(4), copy=False).view(np.uint8)

    def _to_samples(self, lines: Array) -> Array:
        if self.depth in (8, 16, 32):
            return lines.view(self._integers(self.depth // 8))[:, : self.line]
        padded = np.zeros((len(lines), self._touched // 4 * 4 + 8), np.uint8)
        padded[:, : self._touched] = lines
        samples = np.empty((len(lines), self.line), np.uint32)
        words = padded.view(self._integers(4)).astype(np.uint32, copy=False)
        _split(words, self.depth, self.lowest_first, samples)
        return samples

    def _reordered(self, lines: Array) -> Array:
        """Apply `word` and `mirrored`. Doing so twice undoes it."""
        if self.word > 1:
            lines = np.ascontiguousarray(lines).view(f"u{self.word}").byteswap().view(np.uint8)
        return _MIRRORED_BYTES[lines] if self.mirrored else lines


@kernel
def _join(samples: Array, depth: int, lowest_first: bool, words: Array) -> None:
    """Write the low `depth` bits of each row's samples to its `width * depth // 32 + 1` words."""
    mask = (u64(1) << u64(depth)) - u64(1)
    for y in range(samples.shape[0]):
        row, out = samples[y], words[y]
        held, count, at = u64(0), u64(0), u64(0)
        for x in range(len(row)):
            value = u64(row[x]) & mask
            if lowest_first:
                held |= value << count
            else:
                held = held << u64(depth) | value
            count += u64(depth)
            if count >= u64(32):
                count -= u64(32)
                if lowest_first:
                    out[at] = held
                    held >>= u64(32)
                else:
                    out[at] = held >> count
                at += u64(1)
        out[at] = held if lowest_first else held << (u64(32) - count)


@kernel
def _split(words: Array, depth: int, lowest_first: bool, samples: Array) -> None:
    """Undo `_join`. Each row of `words` has one word more than its samples reach."""
    mask = (u64(1) << u64(depth)) - u64(1)
    for y in range(samples.shape[0]):
        row, out = words[y], samples[y]
        for x in range(len(out)):
            position = u64(x * depth)
            at, skipped = position >> u64(5), position & u64(31)
            first, second = u64(row[at]), u64(row[at + u64(1)])
            if lowest_first:
                out[x] = (second << u64(32) | first) >> skipped & mask
            else:
                out[x] = (first << u64(32) | second) << skipped >> u64(64 - depth)
