"""A second restorer, which follows "Originals" in docs/format.md, and docs/packings.md.

It is slow, trusts its input and shares no code with ours. It is here to prove that those pages are
enough to get a file back.
"""

import hashlib
import struct
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import imagecodecs
import numpy as np

from tests.compatibility import plain_decoder
from tests.compatibility.plain_notation import Fields, uint_bytes


@dataclass
class Restored:
    name: str
    modified_ns: int
    data: bytes
    used: set


def from_stream(stream):
    decoded = plain_decoder.decode(stream)
    return restore(decoded.attachments, decoded.array)


def from_shard(shard, chunks, original_size, frame):
    """As docs/archive.md describes it."""
    end = len(shard) - 16 * chunks - 4
    records, attachments = Fields(shard[end - original_size : end]), []
    while records.remaining():
        body, _ = records.record(uint_bytes(len(attachments)))
        attachments.append((body.uint(), body.take(body.remaining())))
    return restore(attachments, frame)


def restore(attachments, array):
    """`used` tells the tests which of the format's features the recipe had."""
    bits = array.view(f"{array.dtype.str[0]}u{array.itemsize}")
    frames = bits.astype(np.int64).reshape(-1, *array.shape[-2:])
    data, used = b"", set()
    for part in (Fields(content) for kind, content in attachments if kind == 0):
        assert part.uint() == 0
        size = part.uint()
        steps = Fields(imagecodecs.zstd_decode(part.take(part.remaining())))
        assert steps.remaining() == size
        while steps.remaining():
            match steps.uint():
                case 0:
                    data += steps.block()
                case 1:
                    sheet = take_sheet(steps, frames, used)
                case 2:
                    data += pack(steps, sheet, used)
    [identity] = [Fields(content) for kind, content in attachments if kind == 1]
    name = identity.block().decode()
    modified_ns = int.from_bytes(identity.take(8), "little", signed=True) * 10**9 + identity.uint()
    assert (identity.uint(), identity.take(32)) == (len(data), hashlib.sha256(data).digest())
    return Restored(name, modified_ns, data, used)


def take_sheet(fields, frames, used):
    first, count = fields.uint(), fields.uint()
    sheet = np.concatenate(frames[first : first + count])
    for _ in range(fields.uint()):
        kind = fields.uint()
        numbers = [fields.uint() for _ in range(fields.uint())]
        sheet = np.reshape(reordered(sheet, kind, numbers), sheet.shape)
        used.add(f"order {kind}")
    if table := [total % 2**16 for total in accumulate(fields.list())]:
        sheet = np.array(table)[np.minimum(sheet, len(table) - 1)]
        used.add("table")
    return sheet


def reordered(sheet, kind, numbers):
    height, width = sheet.shape
    if kind == 0:
        rows = sorted(range(height), key=lambda y: (y % numbers[0], y))
        columns = sorted(range(width), key=lambda x: (x % numbers[1], x))
        return [sheet[y, x] for y in rows for x in columns]
    if kind == 1:
        ends = accumulate(numbers)
        return np.concatenate(
            [sheet[:, e - w : e].ravel() for w, e in zip(numbers, ends, strict=True)]
        )
    if kind == 2:
        return sheet.reshape(numbers).ravel(order="F")
    return [sheet.flat[(place - numbers[0]) % sheet.size] for place in range(sheet.size)]


def pack(fields, sheet, used):
    top, left, height, width, period = (fields.uint() for _ in range(5))
    inside = sheet[top : top + height, left : left + width]

    def sample(*position):
        if position[0] < inside.shape[0] and position[1] < inside.shape[1]:
            return int(inside[position])
        used.add(f"period {period}")
        if period == 0:
            return 0
        y, x = (
            at if at < side else max(0, side - period + (at - side) % period)
            for at, side in zip(position, inside.shape, strict=True)
        )
        return int(inside[y, x])

    samples = [sample(y, x) for y in range(height) for x in range(width)]
    exceptions, place = Fields(fields.block()), 0
    while exceptions.remaining():
        for gap, change in zip(exceptions.list(), exceptions.list(), strict=True):
            place += gap
            samples[place] ^= change
        used.add("exceptions")
    packings = [bit_strings, lossless_jpeg, split_samples, partial(typed_numbers, width=width)]
    data = packings[fields.uint()](fields, samples, used)
    return data[: fields.uint()]


def bit_strings(fields, samples, used):
    depth, line, stride, lowest_first, word, mirrored = (fields.uint() for _ in range(6))
    spare, filled, data = Fields(fields.block()), line * depth // (8 * word) * word, b""
    features = {"lowest first": lowest_first, "word": word > 1, "mirrored": mirrored}
    used.update(name for name, on in (features | {"spare": spare.remaining()}).items() if on)
    turn = -1 if lowest_first else 1
    for start in range(0, len(samples), line):
        bits = "".join(f"{s % 2**depth:0{depth}b}"[::turn] for s in samples[start : start + line])
        octets = [bits[8 * at : 8 * at + 8][::turn] for at in range(filled)]
        octets = [each for at in range(0, filled, word) for each in octets[at : at + word][::-1]]
        data += bytes(int(each[::-1] if mirrored else each, 2) for each in octets)
        data += spare.take(stride - filled)
    return data


def huffman_codes(fields):
    codes, code = {}, 0
    for length, count in enumerate(fields.take(16), 1):
        for category in fields.take(count):
            codes.setdefault(category, f"{code:0{length}b}")
            code += 1
        code *= 2
    return codes


def lossless_jpeg(fields, samples, used):
    precision, predictor, line, interval, long_minimum = (fields.uint() for _ in range(5))
    tables = [huffman_codes(fields) for _ in range(fields.uint())]
    n, data = len(tables), b""
    used.add(f"long minimum {long_minimum}")
    for number, last_byte in enumerate(fields.block()):
        if number:
            data += bytes([0xFF, 0xD0 + (number - 1) % 8])
            used.add("restarts")
        own, bits = samples[number * interval * line :][: interval * line], []
        for at, value in enumerate(own):
            if at < line:
                prediction = own[at - n] if at >= n else 2 ** (precision - 1)
            elif at % line < n:
                prediction = own[at - line]
            else:
                a, b, c = own[at - n], own[at - line], own[at - line - n]
                rules = a, b, c, a + b - c, a + ((b - c) >> 1), b + ((a - c) >> 1), (a + b) >> 1
                prediction = rules[predictor - 1]
            difference = (value - prediction + 2**15) % 2**16 - 2**15
            category = abs(difference).bit_length()
            bits.append(tables[at % n][category])
            if category and (category < 16 or long_minimum):
                bits.append(f"{(difference - (difference < 0)) % 2**category:0{category}b}")
        text = "".join(bits)
        text += f"{last_byte:08b}"[8 - -len(text) % 8 :]
        data += int(text, 2).to_bytes(len(text) // 8).replace(b"\xff", b"\xff\0")
    return data


def split_samples(fields, samples, used):
    depth, line, stride, low_between = (fields.uint() for _ in range(4))
    spare, size, low, data = Fields(fields.block()), 2 if depth == 12 else 4, depth - 8, b""
    used.add("low between" if low_between else f"split {depth}")
    for start in range(0, len(samples), line):
        row = b""
        for first in range(start, start + line - size + 1, size):
            group = samples[first : first + size]
            rest = sum(each % 2**low << low * at for at, each in enumerate(group))
            octets = [each >> low for each in group] + [*rest.to_bytes(size * low // 8, "little")]
            row += bytes([octets[0], octets[2], octets[1]] if low_between else octets)
        data += row + spare.take(stride - len(row))
    return data


def wrapped(number, bits, signed):
    return (number + signed * 2 ** (bits - 1)) % 2**bits - signed * 2 ** (bits - 1)


def typed_numbers(fields, samples, used, width):
    sample, number = "BbHhIi"[fields.uint()], "BbHhIiQqefd"[fields.uint()]
    order, scale, copies = "<>"[fields.uint()], fields.uint(), fields.uint()
    zero, sites = int.from_bytes(fields.take(8), "little"), fields.block()
    signs = iter("".join(f"{octet:08b}" for octet in fields.block()))
    features = {"zero": zero, "scale": scale > 1, "copies": copies > 1, "sites": sites}
    used.update(name for name, on in features.items() if on)
    if sites:
        samples = [
            samples[(y + site // 2) * width + x + site % 2]
            for y in range(0, len(samples) // width, 2)
            for x in range(0, width, 2)
            for site in sites
        ]
    data = b""
    for bits in samples:
        value = wrapped(bits, 8 * struct.calcsize(order + sample), sample.islower())
        value = wrapped(value - zero, 64, True) // scale
        if number not in "efd":
            value = wrapped(value, 8 * struct.calcsize(order + number), number.islower())
        elif value == 0 and next(signs, "0") == "1":
            value = -0.0
            used.add("signs")
        data += struct.pack(order + number, value) * copies
    return data
