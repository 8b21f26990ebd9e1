"""Packers that follow docs/packings.md, and share no code with ours, give the same bytes."""

import struct

import numpy as np
import pytest

from tests.compatibility.plain_decoder import Fields
from tests.raw.cameras import noise
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.packings.split_samples import SplitSamples


def split_samples(fields, samples):
    depth, line, stride, low_between = (fields.uint() for _ in range(4))
    spare, size, low, data = Fields(fields.block()), 2 if depth == 12 else 4, depth - 8, b""
    for row in samples.reshape(-1, line).tolist():
        octets = []
        for group in (row[at : at + size] for at in range(0, line - size + 1, size)):
            rest = sum(value % 2**low << low * at for at, value in enumerate(group))
            octets += [
                *(value >> low for value in group),
                *rest.to_bytes(low * size // 8, "little"),
            ]
            if low_between:
                octets[-2:] = octets[:-3:-1]
        data += bytes(octets) + spare.take(stride - len(octets))
    return data


def numbers(fields, samples):
    def as_type(value, letter):
        size = struct.calcsize(f"<{letter}")
        return struct.unpack(f"<{letter}", (value % 256**size).to_bytes(size, "little"))[0]

    sample, number = ("BbHhIiQqefd"[fields.uint()] for _ in range(2))
    order, scale, copies = "<>"[fields.uint()], fields.uint(), fields.uint()
    zero, sites = int.from_bytes(fields.take(8), "little"), fields.block()
    signs = iter("".join(f"{octet:08b}" for octet in fields.block()))
    values, data = samples.ravel(), b""
    if sites:
        cells = np.ndindex(samples.shape[0] // 2, samples.shape[1] // 2)
        values = [samples[2 * y + at // 2, 2 * x + at % 2] for y, x in cells for at in sites]
    for value in values:
        result = as_type(as_type(int(value), sample) - zero, "q") // scale
        if number not in "efd":
            result = as_type(result, number)
        elif result == 0 and next(signs, "0") == "1":
            result = -0.0
        data += struct.pack(order + number, result) * copies
    return data


@pytest.mark.parametrize(("depth", "between"), [(10, 0), (12, 0), (12, 1), (14, 0)])
@pytest.mark.parametrize("line", [8, 7])
def test_split_samples(depth, between, line):
    samples = noise((6, line), high=2**depth)
    packing = SplitSamples(depth, line, 20, between).completed(bytes(range(120)), samples.size)
    assert b"".join(packing.pack(samples)) == split_samples(Fields(packing.fields()), samples)


@pytest.mark.parametrize(
    ("sample", "stored", "others"),
    [
        ("u2", ">i2", {"zero": 32768}),
        ("i1", "u1", {"zero": -128}),
        ("u2", ">i8", {"zero": 2**63}),
        ("i4", ">i2", {"zero": -7, "scale": 3}),
        ("i2", "<f4", {"signs": b"\xa5", "sites": (0, 1, 3, 2)}),
        ("i1", ">f2", {"sites": (2,)}),
        ("u4", "<f8", {"copies": 3}),
    ],
)
def test_numbers(sample, stored, others):
    packing = Numbers(np.dtype(sample), np.dtype(stored), **others)
    samples = (noise((8, 10), dtype="i4", high=5) - 2).astype(f"u{sample[1]}")
    assert b"".join(packing.pack(samples)) == numbers(Fields(packing.fields()), samples)
