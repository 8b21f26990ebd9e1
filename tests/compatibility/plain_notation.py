"""The notation of docs/format.md and its planes, for the parts of the plain decoder."""

import zlib

import numpy as np

# A colour's plane is `red` XOR its number.
R, G1, G2, B = range(4)


# Notation


def wrap32(number):
    return (number + 2**31) % 2**32 - 2**31


def wrap16(number):
    return (number + 2**15) % 2**16 - 2**15


def sat16(number):
    return clamp(number, -(2**15), 2**15 - 1)


def unfold(number):
    return number // 2 if number % 2 == 0 else -(number + 1) // 2


def clamp(number, lowest, highest):
    return np.minimum(np.maximum(number, lowest), highest)


def uint_bytes(number):
    if number < 128:
        return bytes([number])
    return bytes([128 + number % 128]) + uint_bytes(number // 128)


class Fields:
    """Reads one field after another."""

    def __init__(self, data):
        self.data = bytes(data)
        self.position = 0

    def remaining(self):
        return len(self.data) - self.position

    def take(self, count):
        assert count <= self.remaining()
        self.position += count
        return self.data[self.position - count : self.position]

    def fixed(self, width):
        return int.from_bytes(self.take(width), "little")

    def float32(self):
        return float(np.frombuffer(self.take(4), "<f4")[0])

    def uint(self):
        byte = self.fixed(1)
        return byte if byte < 128 else byte - 128 + 128 * self.uint()

    def sint(self):
        return unfold(self.uint())

    def block(self):
        return self.take(self.uint())

    def list(self):
        count = self.uint()
        if count == 0:
            return []
        width = self.uint()
        inflated = zlib.decompress(self.block(), wbits=-15)
        assert len(inflated) == count * width
        return [int.from_bytes(inflated[place::count], "little") for place in range(count)]

    def folded_list(self):
        return [unfold(number) for number in self.list()]

    def record(self, context):
        """Return the record's fields and its CRC bytes."""
        start = self.position
        body = self.block()
        expected = zlib.crc32(context + self.data[start : self.position]).to_bytes(4, "little")
        assert self.take(4) == expected
        return Fields(body), expected


# Planes


def plane_of(mosaic, plane):
    return mosaic[plane // 2 :: 2, plane % 2 :: 2]


def to_planes(mosaic):
    return np.stack([plane_of(mosaic, plane) for plane in range(4)])


def to_mosaic(planes):
    mosaic = np.zeros((2 * planes.shape[1], 2 * planes.shape[2]), planes.dtype)
    for plane in range(4):
        plane_of(mosaic, plane)[:] = planes[plane]
    return mosaic


def taps(target, plane, within):
    """The mosaic offsets from a pixel of plane `target` to the near pixels of `plane`."""
    return [
        (dy, dx)
        for dy in range(-3, 4)
        for dx in range(-3, 4)
        if 0 < dy**2 + dx**2 <= within
        and 2 * ((target // 2 + dy) % 2) + (target % 2 + dx) % 2 == plane
    ]
