"""The inner loops of lossless JPEG (ITU-T T.81, annex H), on bits without stuffed bytes.

A row holds the samples of all components in turn. A sample is coded as its difference from a
prediction, modulo 2^16: first a Huffman code for the difference's bit length, its *category*, then
that many bits. Category 16 has no further bits, except in DNG 1.0, where it has 16.
"""

import numpy as np

from xstt_codec.kernels.intrinsics import i16, i64, u64
from xstt_codec.kernels.jit import inlined, kernel
from xstt_codec.support.arrays import Array

# The bit length of each magnitude from 0 to 2^15.
_CATEGORIES = np.frexp(np.arange(2**15 + 1))[1].astype(np.uint8)


@inlined
def _prediction(predictor: int, left: int, above: int, corner: int) -> int:
    if predictor == 1:
        return left
    if predictor == 2:
        return above
    if predictor == 3:
        return corner
    if predictor == 4:
        return left + above - corner
    if predictor == 5:
        return left + ((above - corner) >> 1)
    if predictor == 6:
        return above + ((left - corner) >> 1)
    return (left + above) >> 1


@kernel
def subtract_predictions(
    rows: Array, first: int, components: int, predictor: int, start: int, differences: Array
) -> None:
    """Fill `differences` (int16) for the uint16 `rows` from `first` on. Row 0 has none above."""
    for y in range(first, len(rows)):
        row, out, upper = rows[y], differences[y - first], rows[max(y - 1, 0)]
        for x in range(components):
            out[x] = i64(row[x]) - (i64(upper[x]) if y else start)
        rule = predictor if y else 1
        values, aboves, rest = row[components:], upper[components:], out[components:]
        for x in range(len(values)):
            rest[x] = i64(values[x]) - _prediction(rule, i64(row[x]), i64(aboves[x]), i64(upper[x]))


@kernel
def write_codes(differences: Array, codes: Array, pending: Array, words: Array) -> int:
    """Code a flat array of differences into `words`, and return how many of those are full.

    `codes[component, category]` is `prefix << 16 | extra_bits << 8 | all_bits`, where the prefix is
    the Huffman code followed by `extra_bits` zeros. `pending` carries the bits that fill no word,
    and their number, from call to call. `words` has one more entry than `differences`.
    """
    held, count, at, component = pending[0], pending[1], u64(0), u64(0)
    for x in range(len(differences)):
        difference = i64(differences[x])
        code = codes[component, _CATEGORIES[u64(abs(difference))]]
        length, mask = code & u64(63), (u64(1) << (code >> u64(8) & u64(63))) - u64(1)
        held = held << length | code >> u64(16) | u64(difference + (difference >> 63)) & mask
        count += length
        words[at] = held >> (count & u64(31))  # Overwritten until it is full, to save a branch.
        at += count >> u64(5)
        count &= u64(31)
        component = component + u64(1) if component + u64(1) < u64(len(codes)) else u64(0)
    pending[0], pending[1] = held, count
    return i64(at)


@kernel
def read_codes(words: Array, lookup: Array, peek: int, differences: Array) -> int:
    """Undo `write_codes`. Return the bits read, or -1 at a bad code or the end of `words`.

    `lookup[component, next peek bits]` is `extra_bits << 8 | all_bits`, with bit 15 set for the
    category that stands for -2^15 alone, and 0 where no code fits.
    """
    position, component, last = u64(0), u64(0), u64(len(words) - 1)
    for x in range(len(differences)):
        at = position >> u64(5)
        if at >= last:
            return -1
        ahead = (u64(words[at]) << u64(32) | u64(words[at + u64(1)])) << (position & u64(31))
        entry = u64(lookup[component, ahead >> u64(64 - peek)])
        if entry == u64(0):
            return -1
        length, mask = entry & u64(63), (u64(1) << (entry >> u64(8) & u64(31))) - u64(1)
        bits = ahead >> (u64(64) - length) & mask
        negative = u64(bits <= mask >> u64(1))
        differences[x] = i16(bits - negative * mask + (entry & u64(2**15)))
        position += length
        component = component + u64(1) if component + u64(1) < u64(len(lookup)) else u64(0)
    return i64(position)


@kernel
def add_predictions(rows: Array, components: int, predictor: int, start: int) -> None:
    """Turn uint16 rows of differences into samples, in place."""
    for y in range(len(rows)):
        row, upper = rows[y], rows[max(y - 1, 0)]
        rule = predictor if y else 1
        for first in range(components):
            corner = i64(upper[first]) if y else start
            left = (i64(row[first]) + corner) & 0xFFFF
            row[first] = left
            for x in range(first + components, len(row), components):
                above = i64(upper[u64(x)])
                left = (i64(row[u64(x)]) + _prediction(rule, left, above, corner)) & 0xFFFF
                row[u64(x)], corner = left, above
