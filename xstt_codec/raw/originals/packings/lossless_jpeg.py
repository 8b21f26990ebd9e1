"""The coded data of a lossless JPEG scan, with the file's own tables, restarts and padding.

We decode it too, because libjpeg-turbo refuses the complete Huffman tables that cinema cameras
write, and makes up the samples of a scan that is cut short.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.packings import bands, huffman_rows
from xstt_codec.stream.fields import Bytes, Cursor, block, expect, uints
from xstt_codec.support.arrays import Array, read_only

_MARKER = re.compile(rb"\xff[^\0]")
_RESTART = re.compile(rb"\xff{1,64}([\xd0-\xd7])")
_CATEGORIES = 17


class HuffmanTable(NamedTuple):
    """As in a DHT segment: how many codes have 1 to 16 bits, and the category of each."""

    counts: bytes
    categories: bytes

    @property
    def is_sound(self) -> bool:
        space = sum(count << (15 - at) for at, count in enumerate(self.counts))
        return 0 < space <= 2**16 and sum(self.counts) == len(self.categories)

    def codes(self) -> Iterator[tuple[int, int, int]]:
        """The category, code and length of each entry that a lossless scan can use."""
        code, categories = 0, iter(self.categories)
        for length, count in enumerate(self.counts, 1):
            for _ in range(count):
                if (category := next(categories)) < _CATEGORIES:
                    yield category, code, length
                code += 1
            code *= 2


@dataclass(frozen=True)
class LosslessJpeg:
    """A scan of interleaved components.

    Attributes
    ----------
    line
        The samples in a row of the scan, of all components.
    interval
        The rows between two restarts.
    tables
        One for each component.
    last_bytes
        For each interval, a byte whose low bits pad the interval's last byte.
    long_minimum
        Whether 16 bits follow category 16, as in DNG 1.0.
    """

    precision: int
    predictor: int
    line: int
    interval: int
    tables: tuple[HuffmanTable, ...]
    last_bytes: bytes = b""
    long_minimum: bool = False

    def pack(self, samples: Array) -> Iterator[bytes]:
        rows, codes = np.ascontiguousarray(samples, np.uint16).reshape(-1, self.line), self._codes()
        for number, last_byte in enumerate(self.last_bytes):
            if number:
                yield bytes([0xFF, 0xD0 + (number - 1) % 8])
            interval = read_only(rows[number * self.interval :][: self.interval])
            for data in self._pack_interval(interval, codes, last_byte):
                yield data.replace(b"\xff", b"\xff\0")

    def unpack(self, data: Bytes, shape: tuple[int, int]) -> Array:
        if shape[0] * shape[1] > 8 * len(data):
            raise XSTTError("the lossless JPEG data is too short for its size")
        samples = np.empty(shape, np.uint16)
        rows = samples.reshape(-1, self.line)
        lookup, spans = self._lookup(), self._intervals(data, len(rows))
        for number, (start, end) in enumerate(spans):
            interval = rows[number * self.interval :][: self.interval]
            unstuffed = bytes(data[start:end]).replace(b"\xff\0", b"\xff")
            self._unpack_interval(unstuffed, lookup, interval)
        return samples

    def completed(self, data: bytes, count: int) -> Self:
        rows = count // self.line
        # The last interval's padding is left to the rest of the file, which saves a search.
        ends = [end for _, end in self._intervals(data, rows)] if rows > self.interval else [0]
        last = [0xFF if data[end - 2 : end] == b"\xff\0" else data[end - 1] for end in ends[:-1]]
        return replace(self, last_bytes=bytes([*last, 0xFF]))

    def fields(self) -> bytes:
        numbers = self.precision, self.predictor, self.line, self.interval, self.long_minimum
        tables = b"".join(table.counts + table.categories for table in self.tables)
        return uints(*numbers, len(self.tables)) + tables + block(self.last_bytes)

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        precision, predictor = cursor.uint(16), cursor.uint(7)
        line, interval, long_minimum = cursor.uint(count), cursor.uint(2**16), bool(cursor.uint(1))
        tables = []
        for _ in range(cursor.uint(4)):
            counts = bytes(cursor.take(16))
            tables.append(HuffmanTable(counts, bytes(cursor.take(sum(counts)))))
        expect(tables and all(table.is_sound for table in tables), "an impossible Huffman table")
        expect(precision and predictor and line and interval, "an impossible scan")
        expect(count % line == 0 == line % len(tables), "the scan disagrees with its samples")
        last_bytes = bytes(cursor.block())
        expect(len(last_bytes) == -(-count // (line * interval)), "the scan lacks its padding")
        return cls(precision, predictor, line, interval, tuple(tables), last_bytes, long_minimum)

    @property
    def _prediction(self) -> tuple[int, int, int]:
        """The number of components, the predictor, and the prediction of the first samples."""
        return len(self.tables), self.predictor, 2 ** (self.precision - 1)

    def _extra_bits(self, category: int) -> int:
        return 0 if category == 16 and not self.long_minimum else category

    def _codes(self) -> Array:
        """For `write_codes`. A category that the table lacks gets no bits."""
        codes = np.zeros((len(self.tables), _CATEGORIES), np.uint64)
        for component, table in enumerate(self.tables):
            for category, code, length in reversed(list(table.codes())):
                extra = self._extra_bits(category)
                codes[component, category] = code << extra << 16 | extra << 8 | length + extra
        return codes

    def _lookup(self) -> Array:
        """For `read_codes`."""
        peek = max(len(table.counts.rstrip(b"\0")) for table in self.tables)
        lookup = np.zeros((len(self.tables), 2**peek), np.uint16)
        for component, table in enumerate(self.tables):
            for category, code, length in table.codes():
                extra, free = self._extra_bits(category), peek - length
                entry = (extra != category) << 15 | extra << 8 | length + extra
                lookup[component, code << free : (code + 1) << free] = entry
        return lookup

    def _pack_interval(self, rows: Array, codes: Array, last_byte: int) -> Iterator[bytes]:
        pending = np.zeros(2, np.uint64)
        for band in bands(*rows.shape):
            differences = np.empty(rows[band].shape, np.int16)
            huffman_rows.subtract_predictions(
                rows[: band.stop], band.start, *self._prediction, differences
            )
            words = np.empty(differences.size + 1, np.uint32)
            full = huffman_rows.write_codes(differences.ravel(), codes, pending, words)
            yield words[:full].astype(">u4").tobytes()
        held, count = pending.tolist()
        free = -count % 8
        yield (held % 2**count << free | last_byte % 2**free).to_bytes((count + free) // 8)

    def _unpack_interval(self, data: bytes, lookup: Array, rows: Array) -> None:
        words = np.zeros(len(data) // 4 + 2, np.uint32)
        words.view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
        if np.little_endian:
            words.byteswap(inplace=True)
        peek = lookup.shape[1].bit_length() - 1
        used = huffman_rows.read_codes(words, lookup, peek, rows.view(np.int16).ravel())
        if not 0 <= used <= 8 * len(data):
            raise XSTTError("the lossless JPEG data ends early, or has a code that is in no table")
        huffman_rows.add_predictions(rows, *self._prediction)
        # Sound files have either oddity. Both together mean that the codes went out of step.
        if 8 * len(data) - used >= 8 and int(rows.max()) >> self.precision:
            raise XSTTError("the lossless JPEG data gives impossible values, and has bytes left")

    def _intervals(self, data: Bytes, rows: int) -> Iterator[tuple[int, int]]:
        """Where the coded data of each interval starts and ends."""
        end = 0
        for number in range(-(-rows // self.interval)):
            start = 0
            if number:
                restart = _RESTART.match(data, end)
                if restart is None or restart[1][0] % 8 != (number - 1) % 8:
                    raise XSTTError("the lossless JPEG data lacks a restart marker")
                start = restart.end()
            end = marker.start() if (marker := _MARKER.search(data, start)) else len(data)
            yield start, end
