"""Samples that a file holds as numbers of another type, with an offset, or several times over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.kernels.jit import kernel
from xstt_codec.raw.originals.packings import Packing, bands
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints
from xstt_codec.support.arrays import Array, read_only

# A position in these lists is stored, so add only at the end.
_SAMPLE_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4")
_NUMBER_TYPES = (*_SAMPLE_TYPES, "u8", "i8", "f2", "f4", "f8")


@dataclass(frozen=True)
class Numbers:
    """A sample of type `sample` is `number * scale + zero`, for a number of type `stored`.

    Attributes
    ----------
    copies
        How often each number is written, as for grey in three channels.
    sites
        If there are any, only these sites of each 2x2 cell are written, cell by cell.
    signs
        For floats, the sign bit of each zero. It is empty if none is set.
    """

    sample: np.dtype[Any]
    stored: np.dtype[Any]
    zero: int = 0
    scale: int = 1
    copies: int = 1
    sites: tuple[int, ...] = ()
    signs: bytes = b""

    @property
    def is_plain(self) -> bool:
        """Whether the numbers are the samples themselves."""
        changes = self.zero, self.scale, self.copies, self.sites
        return self.sample.name == self.stored.name and changes == (0, 1, 1, ())

    @property
    def _is_usual_fits(self) -> bool:
        """NumPy takes several slow passes over these, and a kernel one."""
        return (self.sample.str, self.stored.str, self.zero, self.scale) == ("<u2", ">i2", 2**15, 1)

    def of_bits(self) -> Self:
        """The same for a sheet, which holds the bits of floats."""
        if self.sample.kind != "f":
            return self
        sample, stored = (np.dtype(it.str.replace("f", "u")) for it in (self.sample, self.stored))
        return replace(self, sample=sample, stored=stored)

    def simplest(self, width: int) -> Packing:
        return BitStrings.of_dtype(self.stored, width) if self.is_plain else self.of_bits()

    def to_samples(self, numbers: Array) -> Array:
        """The numbers must be whole, and their samples must fit their type."""
        if self._is_usual_fits and numbers.dtype == self.stored:
            return _swapped(numbers, 0x8000)
        if numbers.dtype.kind == "f" and self.sample.kind != "f":
            numbers = numbers.astype(np.int64)
        # Sums that wrap round are right, since the result is in range.
        samples = numbers.astype(self.sample, copy=False)
        if self.scale != 1:
            samples = samples * _wrapped(self.scale, self.sample)
        return samples + _wrapped(self.zero, self.sample) if self.zero else samples

    def to_numbers(self, samples: Array) -> Array:
        values = samples.astype(self.sample, copy=False)
        if self._is_usual_fits:
            return _swapped(values, 0x80).view(self.stored)
        if self.zero or self.scale != 1:
            plain = self.scale == 1 and self.stored.kind != "f"
            dtype = np.dtype(self.stored.name if plain else "int64")
            values = values.astype(dtype, copy=False) - _wrapped(self.zero, dtype)
            values = values if plain else values // self.scale
        with np.errstate(over="ignore"):
            return values.astype(self.stored, order="C")

    def pack(self, samples: Array) -> Iterator[bytes]:
        expect(not (self.sites and (samples.shape[0] | samples.shape[1]) % 2), "half a cell")
        step = 2 if self.sites else 1
        signs = np.unpackbits(np.frombuffer(self.signs, np.uint8)).view(bool)
        for band in bands(len(samples) // step, samples.shape[1]):
            rows = samples[step * band.start : step * band.stop]
            if self.sites:
                rows = np.stack([rows[site // 2 :: 2, site % 2 :: 2] for site in self.sites], -1)
            numbers = self.to_numbers(rows).ravel()
            if len(signs):
                zeros = np.flatnonzero(numbers == 0)[: len(signs)]
                numbers[zeros[signs[: len(zeros)]]] = -0.0
                signs = signs[len(zeros) :]
            yield (numbers.repeat(self.copies) if self.copies > 1 else numbers).tobytes()

    def unpack(self, data: Bytes, shape: tuple[int, int]) -> Array:
        assert not self.sites
        count = shape[0] * shape[1] * self.copies
        if len(data) < count * self.stored.itemsize:
            raise XSTTError(f"{len(data)} bytes are too few for {count} numbers")
        samples = self.to_samples(np.frombuffer(data, self.stored, count)[:: self.copies])
        return samples.astype(f"u{self.sample.itemsize}").reshape(shape)

    def completed(self, data: bytes, count: int) -> Self:
        if self.stored.kind != "f":
            return self
        numbers = np.frombuffer(data, self.stored, len(data) // self.stored.itemsize)
        once = numbers[:: self.copies]
        return replace(self, signs=np.packbits(np.signbit(once[once == 0])).tobytes().rstrip(b"\0"))

    def fields(self) -> bytes:
        types = _SAMPLE_TYPES.index(self.sample.str[1:]), _NUMBER_TYPES.index(self.stored.str[1:])
        return (
            uints(*types, self.stored.str[0] == ">", self.scale, self.copies)
            + (self.zero % 2**64).to_bytes(8, "little")
            + block(bytes(self.sites))
            + block(self.signs)
        )

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        sample = np.dtype(cursor.choice(_SAMPLE_TYPES, "sample type"))
        name = cursor.choice(_NUMBER_TYPES, "number type")
        stored = np.dtype("<>"[cursor.uint(1)] + name)
        scale, copies = cursor.uint(2**32), cursor.uint(4)
        zero = int.from_bytes(cursor.take(8), "little")
        sites, signs = tuple(cursor.block()), bytes(cursor.block())
        expect(scale and copies and len(sites) <= 4 > max(sites, default=0), "impossible numbers")
        return cls(sample, stored, zero, scale, copies, sites, signs)


def _swapped(words: Array, flip: int) -> Array:
    out = np.empty(words.shape, np.uint16)
    _swap(read_only(words.ravel().view(np.uint16)), flip, out.ravel())
    return out


@kernel
def _swap(words: Array, flip: int, out: Array) -> None:
    """Exchange the two bytes of each word, and then invert the bits of `flip`."""
    for at in range(len(out)):
        out[at] = (words[at] << 8 | words[at] >> 8) ^ flip


def _wrapped(number: int, dtype: np.dtype[Any]) -> Array:
    return np.array(number % 2**64, np.uint64).astype(dtype)
