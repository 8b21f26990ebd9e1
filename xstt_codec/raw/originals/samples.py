"""The samples that a file holds for a window of pixels: a rule, and a list of exceptions to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xstt_codec.raw.originals.packings import bands
from xstt_codec.stream.fields import Bytes, Cursor, expect, numbers
from xstt_codec.support.arrays import Array

PADDING_PERIODS = (0, 1, 2)
_MAX_BATCH = 2**20


class Rule(NamedTuple):
    """How the samples of `shape` follow from the `pixels` at their top left.

    `table` undoes a curve, unless it is empty. The padding repeats the last `period` columns and
    rows of pixels, or is zero.
    """

    pixels: Array
    table: Array
    shape: tuple[int, int]
    period: int = 0

    def samples(self, exceptions: Bytes = b"") -> Array:
        """The pixels themselves if nothing needs changing, and else a new array."""
        if not (len(self.table) or exceptions or self.pixels.shape != self.shape):
            return self.pixels
        samples = np.empty(self.shape, self._dtype)
        for band in bands(*self.shape):
            samples[band] = self._rows(band)
        cursor, place = Cursor(exceptions), 0
        while cursor.remaining:
            places = place + np.cumsum(cursor.numbers(_MAX_BATCH))
            changes = cursor.numbers(_MAX_BATCH)
            expect(0 < len(places) == len(changes) and places[-1] < samples.size, "a bad exception")
            samples.ravel()[places] ^= changes.astype(samples.dtype)
            place = places[-1]
        return samples

    def fitted(self, samples: Array) -> "Rule":
        """With the period that leaves the fewest exceptions among a file's `samples`."""
        if self.pixels.shape == self.shape:
            return self
        return min(
            (self._replace(period=period) for period in PADDING_PERIODS),
            key=lambda rule: sum(np.count_nonzero(part) for _, part in rule._changes(samples)),
        )

    def exceptions(self, samples: Array) -> bytes:
        """In batches, so that even millions of them take little memory."""
        batches, last = [], 0
        for start, changes in self._changes(samples):
            found = np.flatnonzero(changes != 0)
            for first in range(0, len(found), _MAX_BATCH):
                places = found[first : first + _MAX_BATCH]
                batches += [
                    numbers(np.diff(places, prepend=last - start)),
                    numbers(changes[places]),
                ]
                last = start + int(places[-1])
        return b"".join(batches)

    @property
    def _dtype(self) -> str:
        return "u4" if self.pixels.itemsize == 4 else "u2"

    def _changes(self, samples: Array) -> Iterator[tuple[int, Array]]:
        """For each band, its first place, and the exclusive or of the samples and the rule's."""
        for band in bands(*self.shape):
            yield band.start * self.shape[1], (samples[band] ^ self._rows(band)).ravel()

    def _rows(self, band: slice) -> Array:
        height, width = self.pixels.shape
        rows = np.zeros((band.stop - band.start, self.shape[1]), self._dtype)
        pixels = self.pixels[band]
        if self.period and band.stop > height:
            pixels = self.pixels[self._repeated(np.arange(band.start, band.stop), height)]
        inside = rows[: len(pixels), :width]
        inside[...] = self.table.take(pixels, mode="clip") if len(self.table) else pixels
        if self.period:
            rows[:, width:] = rows[:, self._repeated(np.arange(width, self.shape[1]), width)]
        return rows

    def _repeated(self, positions: Array, side: int) -> Array:
        """The row or column of pixels that stands at each position."""
        repeated = np.maximum(0, side - self.period + (positions - side) % self.period)
        return np.where(positions < side, positions, repeated)
