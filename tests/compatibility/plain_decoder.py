"""A second decoder, which follows docs/format.md section by section and shares no code with ours.

It is slow and trusts its input. It is here to prove that the page is enough to read a stream.
"""

import json
import math
import zlib
from dataclasses import dataclass
from itertools import accumulate, permutations

import imagecodecs
import numpy as np

from tests.compatibility import plain_rans, plain_rans_v1
from tests.compatibility.plain_notation import (
    G1,
    G2,
    B,
    Fields,
    R,
    clamp,
    plane_of,
    sat16,
    taps,
    to_mosaic,
    to_planes,
    uint_bytes,
    wrap16,
    wrap32,
)

NOTE_MARK = 127
SIGNATURE_AND_VERSION = bytes.fromhex("89 58 53 54 54 0D 0A 1A 01")
SAMPLE_TYPES = ["u1", "i1", "<u2", "<i2", ">u2", ">i2", "<u4", "<i4", ">u4", ">i4"]
SAMPLE_TYPES += ["<f2", ">f2", "<f4", ">f4", "<f8", ">f8"]
PATTERNS = [None, "RGGB", "GRBG", "GBRG", "BGGR"]


# Structure


@dataclass
class Decoded:
    array: np.ndarray
    pattern: str | None
    metadata: dict
    lossless: bool
    attachments: list
    frame_metadata: list


def decode(data):
    stream = Fields(data)
    signature, version = stream.take(8), stream.fixed(1)
    assert signature == SIGNATURE_AND_VERSION[:8]
    assert version in (1, 2, 3)
    header, header_crc = stream.record(signature + bytes([version]))
    dtype = np.dtype(SAMPLE_TYPES[header.uint()])
    order = "CF"[header.uint()]
    frame_shape = [header.uint() for _ in range(header.uint())]
    channel_axis = [None, 2, 0, 2][header.uint()] if len(frame_shape) == 3 else None
    frames_per_group = header.uint()
    tile_shape = header.uint(), header.uint()
    pattern = PATTERNS[header.uint()]
    metadata = json.loads(header.block() or b"{}")

    index_length = int.from_bytes(data[-4:], "little")
    index, _ = Fields(data[-4 - index_length : -4]).record(header_crc)
    lossless = index.uint() == 1
    stack_shape = [index.uint() for _ in range(index.uint())]
    size_width = index.uint()

    height, width = [1, 1, *frame_shape][-2:]
    if packed := channel_axis is not None:
        height, width = [2 * side for axis, side in enumerate(frame_shape) if axis != channel_axis]
    frames = np.zeros((math.prod(stack_shape), height, width), number_type(dtype))
    firsts = range(0, len(frames) if frames.size else 0, frames_per_group)
    group_sizes = [index.fixed(size_width) for _ in firsts]
    listed = [[index.uint() for _ in range(3)] for _ in range(index.uint() if version > 1 else 0)]
    attachments, frame_metadata = [], [{}] * len(frames)

    def take_attachments(groups_so_far):
        for number, (kind, groups_before, size) in enumerate(listed):
            if groups_before == groups_so_far:
                body, _ = Fields(stream.take(size)).record(header_crc + uint_bytes(number))
                assert body.uint() == kind
                attachments.append((kind, body.take(body.remaining())))

    for number, first in enumerate(firsts):
        take_attachments(number)
        records = Fields(stream.take(group_sizes[number]))
        image = frames[first : first + frames_per_group].reshape(-1, width)
        context = header_crc + uint_bytes(number)
        noted = fill_group(image, records, context, tile_shape, dtype, packed)
        frame_metadata[first : first + len(noted)] = noted
    take_attachments(len(firsts))
    assert stream.remaining() == index_length + 4
    if packed:
        frames = np.stack([frames[:, c // 2 :: 2, c % 2 :: 2] for c in range(4)], 1 + channel_axis)
    array = (
        frames.reshape(stack_shape + frame_shape).astype(as_bits(dtype), order=order).view(dtype)
    )
    return Decoded(array, pattern, metadata, lossless, attachments, frame_metadata)


def as_bits(dtype):
    """Floats go through the decoder as the unsigned numbers that their bits make."""
    return np.dtype(dtype.str.replace("f", "u"))


def number_type(dtype):
    return np.uint64 if dtype.kind == "f" else np.int64


def fill_group(image, records, context, tile_shape, dtype, packed):
    """Return the metadata in the group's note. Channel c of packed planes ends up as plane c."""
    noted = []
    tile_height, tile_width = tile_shape
    tiles = [
        image[top : top + tile_height, left : left + tile_width]
        for top in range(0, image.shape[0], tile_height)
        for left in range(0, image.shape[1], tile_width)
    ]
    for number, tile in enumerate(tiles):
        fields, _ = records.record(context + uint_bytes(number))
        if number == 0 and fields.data[0] == NOTE_MARK:
            fields.uint()
            noted = read_note(Fields(fields.block()))
        order = list(permutations(range(4)))[fields.uint()] if packed else None
        tile[:] = read_tile(fields, tile.shape, dtype)
        if packed:
            tile[:] = to_mosaic(to_planes(tile)[list(order)])
    assert records.remaining() == 0
    return noted


def read_note(note):
    note.uint()  # Whether the group is rounded, which the index has told already.
    noted = []
    while note.remaining():
        noted.append(json.loads(note.block() or b"{}"))
    return noted


# Tiles


def read_tile(fields, shape, dtype):
    kinds = [constant_tile, stored_tile, lossless_tile, wide_tile, lossy_tile, padded_tile]
    kinds += [shifted_tile, rounded_tile, periodic_tile, channels_tile, folded_tile, masked_tile]
    kinds += [ranked_tile, split_tile]
    samples = kinds[fields.uint()](fields, shape, dtype)
    assert fields.remaining() == 0
    return samples.astype(number_type(dtype))


def constant_tile(fields, shape, dtype):
    return np.full(shape, fields.sint())


def stored_tile(fields, shape, dtype):
    data = fields.take(math.prod(shape) * dtype.itemsize)
    return np.frombuffer(data, as_bits(dtype).newbyteorder("<")).reshape(shape)


def wide_tile(fields, shape, dtype):
    offset, gaps = fields.sint(), fields.list()
    high = read_tile(Fields(fields.block()), shape, np.dtype("u2"))
    low = read_tile(Fields(fields.block()), shape, np.dtype("u2"))
    numbers = high * 65536 + low
    return offset + (np.cumsum(gaps)[numbers] if gaps else numbers)


def padded_tile(fields, shape, dtype):
    samples = np.full(shape, fields.sint())
    height, width = fields.uint(), fields.uint()
    samples[:height, :width] = read_tile(fields, (height, width), dtype)
    return samples


def channels_tile(fields, shape, dtype):
    rows, line, channels, woven = [fields.uint() for _ in range(4)]
    assert rows == shape[0]
    lines = math.prod(shape) // (line * channels)
    inner = read_tile(fields, (2 * lines, 2 * line) if woven else (channels * lines, line), dtype)
    y, x, c = np.indices((lines, line, channels))
    return (inner[2 * y + c // 2, 2 * x + (c > 0)] if woven else inner[c * lines + y, x]).reshape(
        shape
    )


def folded_tile(fields, shape, dtype):
    rows, transposed, period, strips = [fields.uint() for _ in range(4)]
    assert rows == shape[0]
    height, width = shape[::-1] if transposed else shape
    y, x = np.indices((height, width))
    if period:
        y, height = y + y // period, height + height // period
    length, pitch = 2 * math.ceil(height / (2 * strips)), width if width == 1 else width + width % 2
    samples = read_tile(fields, (length, strips * pitch), dtype)[
        y % length, y // length * pitch + x
    ]
    return samples.T if transposed else samples


def masked_tile(fields, shape, dtype):
    fill, other, height, width = fields.sint(), fields.sint(), fields.uint(), fields.uint()
    flips = np.cumsum(fields.list())
    inner, samples = read_tile(fields, (height, width), dtype), np.full(shape, fill)
    holes = np.searchsorted(flips, np.arange(inner.size), "right").reshape(inner.shape) % 2
    samples[:height, :width] = np.where(holes, fill, np.where(inner == fill, other, inner))
    return samples


def bits_of_key(key, size):
    half = 2 ** (size - 1)
    return key - half if key >= half else 2 * half - 1 - key


def ranked_tile(fields, shape, dtype):
    high, low, choices = fields.list(), fields.list(), fields.list()
    gaps = [*accumulate(2**32 * one + other for one, other in zip(high, low, strict=True))]
    table = [bits_of_key(key, 8 * dtype.itemsize) for key in accumulate(gaps[it] for it in choices)]
    return np.array(table, np.uint64)[read_tile(fields, shape, np.dtype("u4"))]


def split_tile(fields, shape, dtype):
    bits = np.zeros(shape, np.uint64)
    for number in range(dtype.itemsize // 2):
        squeezed, body = fields.uint(), Fields(fields.block())
        if squeezed:
            high, low = [np.array([*imagecodecs.zstd_decode(body.block())]) for _ in range(2)]
            part = (256 * high + low).reshape(shape)
            part = part if number else part // 2 + part % 2 * 2**15
        else:
            part = read_tile(body, shape, np.dtype("u2"))
            part = part if number else np.vectorize(bits_of_key)(part, 16)
        bits = bits * np.uint64(2**16) + part.astype(np.uint64)
    return bits


def lossless_tile(fields, shape, dtype):
    offset, checksum = fields.sint(), fields.fixed(4)
    undo_value_map = read_value_map(fields)
    undo_transform = [read_lifting, read_fitted][fields.uint()](fields)
    mosaic = to_mosaic(read_payload(fields, shape))
    undo_transform(mosaic)
    mosaic = to_mosaic(undo_value_map(to_planes(mosaic)))
    assert zlib.crc32(mosaic.astype("<u2").tobytes()) == checksum
    return mosaic[: shape[0], : shape[1]] + offset


def lossy_tile(fields, shape, dtype, shifts=(0, 0, 0, 0)):
    low, high = fields.sint(), fields.sint()
    undo_transform = read_lifting(fields)
    eps = fields.float32()
    units = np.array([fields.float32() for _ in range(4)])
    gains = [fields.float32() for _ in range(4)]
    mosaic = to_mosaic(read_payload(fields, shape) * units[:, None, None])
    undo_transform(mosaic, eps=eps)
    for plane, gain in enumerate(gains):
        plane_of(mosaic, plane)[:] *= gain
    samples = to_planes(np.rint(mosaic)) + (low + high) // 2 + np.reshape(shifts, (4, 1, 1))
    return to_mosaic(clamp(samples, low, high))[: shape[0], : shape[1]]


def shifted_tile(fields, shape, dtype):
    return lossy_tile(fields, shape, dtype, shifts=[fields.sint() for _ in range(4)])


def periodic_tile(fields, shape, dtype):
    low, high, spares_high, period = fields.sint(), fields.sint(), fields.uint(), fields.uint()
    shifts = np.reshape([fields.sint() for _ in range(period * period)], (period, period))
    samples = read_tile(fields, shape, dtype)
    moved = clamp(samples + shifts[tuple(np.indices(shape) % period)], low, high)
    return np.where(spares_high & (samples == high), high, moved)


def rounded_tile(fields, shape, dtype):
    low, span, step = fields.sint(), fields.uint(), fields.uint()
    origins = [fields.sint() for _ in range(4)]
    weights, checksum = np.reshape(fields.folded_list(), (4, 24)), fields.fixed(4)
    levels = read_payload(fields, shape)
    assert zlib.crc32(to_mosaic(levels).astype("<u2").tobytes()) == checksum
    surrounded = to_mosaic(np.pad(levels, ((0, 0), (1, 1), (1, 1)), "edge"))
    window = [(dy, dx) for dy in range(-2, 3) for dx in range(-2, 3) if dy or dx]
    in_own_plane = [dy % 2 == dx % 2 == 0 for dy, dx in window]
    samples = np.zeros_like(levels)
    for plane, level in enumerate(levels):
        around = [neighbours(surrounded, plane, *offset)[1:-1, 1:-1] for offset in window]
        differences = wrap16(np.stack(around) - level)
        total = sat16(wrap32(np.tensordot(weights[plane], differences, 1)))
        activity = np.minimum(abs(differences[in_own_plane]), 255).sum(axis=0)
        move = clamp((total * (2**22 // (256 + activity**2))) >> 16, -56, 56)
        scaled = ((64 * level + move) * step) >> 6
        samples[plane] = low + clamp((scaled + origins[plane] + 128) >> 8, 0, span)
    return to_mosaic(samples)[: shape[0], : shape[1]]


def read_payload(fields, tile_shape):
    plane_shape = (tile_shape[0] + 1) // 2, (tile_shape[1] + 1) // 2
    coder = ["jpeg2000", "htj2k", "rans of 0.1.0", "rans"][fields.uint()]
    if coder == "rans of 0.1.0":
        return plain_rans_v1.RansPayload(fields, plane_shape).decode()
    if coder == "rans":
        return plain_rans.decode(fields, plane_shape)
    decoder = imagecodecs.htj2k_decode if coder == "htj2k" else imagecodecs.jpeg2k_decode
    return read_codestreams(fields, plane_shape, decoder)


# The mirrored mosaic


def mirrored(positions, length):
    period = 2 * (length - 1)
    return np.minimum(positions % period, -positions % period)


def neighbours(mosaic, plane, dy, dx):
    """For each pixel of a plane, the pixel at an offset from it in the mirrored mosaic."""
    height, width = mosaic.shape
    rows = mirrored(np.arange(plane // 2, height, 2) + dy, height)
    columns = mirrored(np.arange(plane % 2, width, 2) + dx, width)
    return mosaic[np.ix_(rows, columns)]


# Value maps


def read_value_map(fields):
    extents = [(fields.uint(), fields.uint()) for _ in range(fields.uint())]
    if not extents:
        return lambda planes: planes
    gaps, stray_steps, excess = iter(fields.list()), fields.list(), fields.list()
    tables = [
        np.cumsum([first] + [next(gaps) for _ in range(length - 1)]) for first, length in extents
    ]

    def undo(planes):
        values = np.stack([tables[plane % len(tables)][planes[plane]] for plane in range(4)])
        for position, extra in zip(accumulate(stray_steps), excess, strict=True):
            values.flat[position] += extra
        return values

    return undo


# Lifting transforms

H = [(0, -1), (0, 1)]
V = [(-1, 0), (1, 0)]
CROSS = H + V
DIAG = [(-1, -1), (1, 1), (-1, 1), (1, -1)]

ROUNDS = {
    "haar": [{"P": -1 / 2, "U": 1 / 4}],
    "5/3": [{"P": -1 / 2, "U": 1 / 4}],
    "9/7": [
        {"P": -1.58613434205992, "U": -0.05298011857295},
        {"P": 0.882911075530940, "U": 0.443506852043967},
    ],
}
EDGE_AWARE = {3, 4, 9}


@dataclass
class Step:
    action: str
    colour: int
    stencil: list
    wavelet: str
    factor: float


def steps_of(number, wavelet):
    def bracket(*steps, wavelet=wavelet):
        return [
            Step(action, colour, stencil, wavelet, factors[action])
            for factors in ROUNDS[wavelet]
            for action, colour, stencil in steps
        ]

    def pair(low, high, stencil, wavelet=wavelet):
        return bracket(("P", high, stencil), ("U", low, stencil), wavelet=wavelet)

    short = "5/3" if wavelet == "9/7" else wavelet
    chroma = ("P", R, CROSS), ("P", B, CROSS)
    greens = pair(G1, G2, DIAG)
    xstt1 = bracket(*chroma, ("U", G1, CROSS), ("U", G2, CROSS)) + greens
    xstt2 = bracket(*chroma, wavelet=short) + greens + bracket(("U", G1, CROSS), wavelet=short)
    wsst = greens + pair(B, R, DIAG) + pair(B, G1, V)
    cbcr = greens + bracket(("P", R, H), ("P", B, V), ("U", G1, CROSS))
    cocg2_start = pair(G1, B, V) + pair(R, G2, V) + pair(R, G1, H) + pair(G2, B, H)
    cocg2 = cocg2_start + greens
    camra = cocg2_start + pair(G1, G2, DIAG, "haar")
    return [[], xstt1, xstt2, xstt1, xstt2, xstt1, wsst, cbcr, cocg2, wsst, wsst, camra][number]


def read_lifting(fields):
    number, wavelet, red = fields.uint(), ["haar", "5/3", "9/7"][fields.uint()], fields.uint()

    def undo(mosaic, eps=None):
        """Lossy tiles give their `eps`."""
        for step in reversed(steps_of(number, wavelet)):
            plane = red ^ step.colour
            if number in EDGE_AWARE and step.action == "P" and step.stencil in (CROSS, DIAG):
                total, weight = edge_aware_mean(mosaic, plane, step.stencil, eps)
            else:
                total, weight = plain_mean(mosaic, plane, step)
            pixels = plane_of(mosaic, plane)
            if eps is not None:
                pixels -= 2 * step.factor * total / weight
            elif step.action == "P":
                pixels += total // weight
            else:
                pixels -= total // (2 * weight)

    return undo


def plain_mean(mosaic, plane, step):
    """The mean `m`, as a numerator and a denominator."""
    offsets = step.stencil
    if step.wavelet == "haar":
        offsets = [
            (dy, dx) for dy, dx in offsets if plane // 2 + dy in (0, 1) and plane % 2 + dx in (0, 1)
        ]
    return sum(neighbours(mosaic, plane, *offset) for offset in offsets), len(offsets)


def edge_aware_mean(mosaic, plane, stencil, eps):
    def pair_at(pair, dy=0, dx=0):
        return [neighbours(mosaic, plane, dy + down, dx + right) for down, right in pair]

    def activity(pair, left_out):
        differences = [
            abs(np.subtract(*pair_at(pair, dy, dx)))
            for dy in (-2, 0, 2)
            for dx in (-2, 0, 2)
            if stencil == DIAG or (dy, dx) not in left_out
        ]
        return 1 + sum(differences) if eps is None else eps + sum(np.sqrt(differences))

    a, b = stencil[:2], stencil[2:]
    activity_a, activity_b = activity(a, [(0, -2), (0, 2)]), activity(b, [(-2, 0), (2, 0)])
    total = activity_b * sum(pair_at(a)) + activity_a * sum(pair_at(b))
    return total, 2 * (activity_a + activity_b)


# The fitted transform


def read_fitted(fields):
    red = fields.uint()
    order = [red ^ colour for colour in (G1, G2, R, B)]
    filters = {}
    for place in (1, 2, 3):
        if fields.uint():
            offsets = [tap for earlier in order[:place] for tap in taps(order[place], earlier, 10)]
            filters[order[place]] = [(fields.sint(), offset) for offset in offsets]

    def undo(mosaic):
        for plane, weighted in filters.items():
            total = sum(weight * neighbours(mosaic, plane, *offset) for weight, offset in weighted)
            plane_of(mosaic, plane)[:] += np.clip(wrap32(512 + total) >> 10, -(2**18), 2**18)

    return undo


# The JPEG 2000 payload


def read_codestreams(fields, plane_shape, decoder):
    planes = {}
    while len(planes) < 4:
        mask = fields.uint()
        offsets = {plane: fields.sint() for plane in range(4) if mask >> plane & 1}
        samples = decoder(fields.block(), planar=True).reshape(len(offsets), *plane_shape)
        for (plane, offset), values in zip(offsets.items(), samples, strict=True):
            planes[plane] = values.astype(np.int64) + offset
    return np.stack([planes[plane] for plane in range(4)])
