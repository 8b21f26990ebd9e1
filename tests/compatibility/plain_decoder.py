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

NOTE_MARK = 127
SIGNATURE_AND_VERSION = bytes.fromhex("89 58 53 54 54 0D 0A 1A 01")
SAMPLE_TYPES = ["u1", "i1", "<u2", "<i2", ">u2", ">i2", "<u4", "<i4", ">u4", ">i4"]
PATTERNS = [None, "RGGB", "GRBG", "GBRG", "BGGR"]

# A colour's plane is `red` XOR its number.
R, G1, G2, B = range(4)


# Notation


def wrap32(number):
    return (number + 2**31) % 2**32 - 2**31


def unfold(number):
    return number // 2 if number % 2 == 0 else -(number + 1) // 2


def clamp(number, lowest, highest):
    return min(max(number, lowest), highest)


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
    assert version in (1, 2)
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
    frames = np.zeros((math.prod(stack_shape), height, width), np.int64)
    firsts = range(0, len(frames) if frames.size else 0, frames_per_group)
    group_sizes = [index.fixed(size_width) for _ in firsts]
    listed = [[index.uint() for _ in range(3)] for _ in range(index.uint() if version == 2 else 0)]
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
    array = frames.reshape(stack_shape + frame_shape).astype(dtype, order=order)
    return Decoded(array, pattern, metadata, lossless, attachments, frame_metadata)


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
    samples = kinds[fields.uint()](fields, shape, dtype)
    assert fields.remaining() == 0
    return samples.astype(np.int64)


def constant_tile(fields, shape, dtype):
    return np.full(shape, fields.sint())


def stored_tile(fields, shape, dtype):
    data = fields.take(math.prod(shape) * dtype.itemsize)
    return np.frombuffer(data, dtype.newbyteorder("<")).reshape(shape)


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


def lossless_tile(fields, shape, dtype):
    offset, checksum = fields.sint(), fields.fixed(4)
    undo_value_map = read_value_map(fields)
    undo_transform = [read_lifting, read_fitted][fields.uint()](fields)
    mosaic = to_mosaic(read_payload(fields, shape))
    undo_transform(mosaic)
    mosaic = to_mosaic(undo_value_map(to_planes(mosaic)))
    assert zlib.crc32(mosaic.astype("<u2").tobytes()) == checksum
    return mosaic[: shape[0], : shape[1]] + offset


def lossy_tile(fields, shape, dtype):
    low, high = fields.sint(), fields.sint()
    undo_transform = read_lifting(fields)
    eps = fields.float32()
    units = np.array([fields.float32() for _ in range(4)])
    gains = [fields.float32() for _ in range(4)]
    mosaic = to_mosaic(read_payload(fields, shape) * units[:, None, None])
    undo_transform(mosaic, eps=eps)
    for plane, gain in enumerate(gains):
        plane_of(mosaic, plane)[:] *= gain
    return np.clip(np.rint(mosaic) + (low + high) // 2, low, high)[: shape[0], : shape[1]]


def read_payload(fields, tile_shape):
    plane_shape = (tile_shape[0] + 1) // 2, (tile_shape[1] + 1) // 2
    coder = ["jpeg2000", "htj2k", "rans"][fields.uint()]
    if coder == "rans":
        return RansPayload(fields, plane_shape).decode()
    decoder = imagecodecs.htj2k_decode if coder == "htj2k" else imagecodecs.jpeg2k_decode
    return read_codestreams(fields, plane_shape, decoder)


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


# The rANS payload


def own_taps(*reaches):
    """Offsets in the rows above, given how far each row reaches to either side."""
    return [(-up, dx) for up, reach in enumerate(reaches, 1) for dx in range(-reach, reach + 1)]


NARROW_TAPS = own_taps(2, 1)
FILTERS = [(NARROW_TAPS, 5), (own_taps(3, 2, 1, 0), 10)]
NEAREST = [(-1, -1), (-1, 0), (-1, 1), (-2, 0)]
FARTHER = [(-1, -2), (-1, 2), (-2, -1), (-2, 1)]
FARTHEST = [(-1, -3), (-1, 3), (-3, -1), (-3, 1)]


@dataclass
class PlaneModel:
    """The parameters of one plane. A tap is (plane, rows down, columns right)."""

    value_bias: int
    value_weights: list  # of (weight, tap)
    w3: int
    w2: int
    w1: int
    low: int
    high: int
    size_bias: int
    level_weights: list  # of (weight, tap): group 1, which reads values
    size_weights: list  # of (weight, tap): the other groups


def read_plane_models(folded, red, filter_number):
    """The model of each plane, in coding order."""
    order, parameters = [red ^ colour for colour in (G1, G2, R, B)], map(unfold, folded)
    models = {
        plane: read_plane_model(parameters, plane, order[:place], *FILTERS[filter_number])
        for place, plane in enumerate(order)
    }
    assert next(parameters, None) is None
    return models


def read_plane_model(parameters, plane, earlier_planes, own_offsets, within):
    def own(offsets):
        return [(plane, dy, dx) for dy, dx in offsets]

    def other(earlier, within):
        return [
            (earlier, (plane // 2 + dy) // 2, (plane % 2 + dx) // 2)
            for dy, dx in taps(plane, earlier, within)
        ]

    def weigh_group(group):
        weight = next(parameters)
        return [(weight, tap) for tap in group * (4 // len(group))]

    value_taps = own(own_offsets) + [tap for each in earlier_planes for tap in other(each, within)]
    size_groups = [own(NEAREST), own(FARTHER), own(FARTHEST)]
    size_groups += [other(each, 2) for each in earlier_planes]
    return PlaneModel(
        value_bias=next(parameters),
        value_weights=[(next(parameters), tap) for tap in value_taps],
        **{name: next(parameters) for name in ("w3", "w2", "w1", "low", "high", "size_bias")},
        level_weights=weigh_group(own(NEAREST)),
        size_weights=[weighted for group in size_groups for weighted in weigh_group(group)],
    )


def make_table(roots):
    """For each of the 4096 slots: its token, and the token's start and frequency."""
    total, used = sum(root**2 for root in roots), sum(root > 0 for root in roots)
    frequencies = [1 + root**2 * (4096 - used) // total if root else 0 for root in roots]
    frequencies[roots.index(max(roots))] += 4096 - sum(frequencies)
    slots = []
    for token, frequency in enumerate(frequencies):
        slots += [(token, len(slots), frequency)] * frequency
    return slots


class RansPayload:
    def __init__(self, fields, plane_shape):
        self.fields = fields
        self.height, self.width = plane_shape
        red, filter_number = fields.uint(), fields.uint()
        self.models = read_plane_models(fields.list(), red, filter_number)
        self.lowest_bin, tokens, steps = fields.uint(), fields.uint(), fields.folded_list()
        self.first_table, self.flat_table, *self.bin_tables = [
            make_table(list(accumulate(steps[start : start + tokens])))
            for start in range(0, len(steps), tokens)
        ]
        self.states = [fields.fixed(8) for _ in range(6)]
        self.values = np.zeros((4, *plane_shape), np.int64)
        self.sizes = np.zeros((4, *plane_shape), np.int64)

    def decode(self):
        for plane in self.models:
            for y in range(self.height):
                for x, (table, base) in enumerate(self.tables_and_bases(plane, y)):
                    self.sizes[plane, y, x] = size = self.next_size(table)
                    self.values[plane, y, x] = self.value(plane, y, x, base, size)
        assert self.states == [2**31] * 6
        return self.values

    def row_at(self, planes, y, tap):
        """What a tap reads for each pixel of row y."""
        plane, dy, dx = tap
        columns = np.clip(np.arange(self.width) + dx, 0, self.width - 1)
        return planes[plane, clamp(y + dy, 0, self.height - 1), columns]

    def tables_and_bases(self, plane, y):
        """These never depend on the row itself, so they are found for all of it at once."""
        if y == 0:
            return [(self.first_table, 0)] * self.width

        def weighted_sum(planes, weights):
            return sum(weight * self.row_at(planes, y, tap) for weight, tap in weights)

        model = self.models[plane]
        above = np.stack([self.row_at(self.values, y, (plane, *tap)) for tap in NARROW_TAPS])
        flat = (above == above[0]).all(axis=0)
        flat_base = (1024 - model.w1 - model.w2 - model.w3) * above[0]
        base = model.value_bias + weighted_sum(self.values, model.value_weights)
        expected = (
            model.size_bias
            + weighted_sum(self.values, model.level_weights)
            + weighted_sum(self.sizes, model.size_weights)
        )
        return [
            (self.flat_table, int(flat_base[x]))
            if flat[x]
            else (self.bin_table(int(expected[x])), int(base[x]))
            for x in range(self.width)
        ]

    def bin_table(self, expected):
        n = max(wrap32(expected) >> 11, 0) + 4
        e = n.bit_length() - 1
        number = 4 * e + (n >> (e - 2)) - 12
        return self.bin_tables[clamp(number - self.lowest_bin, 0, len(self.bin_tables) - 1)]

    def next_size(self, table):
        state = self.states.pop(0)
        token, start, frequency = table[state % 4096]
        state = frequency * (state >> 12) + state % 4096 - start
        size = token
        if token >= 16:
            bits = token // 4 - 2
            size = ((4 + token % 4) << bits) + state % 2**bits
            state >>= bits
        if state < 2**31:
            state = (state << 32) + self.fields.fixed(4)
        self.states.append(state)
        return size

    def value(self, plane, y, x, base, size):
        model, values = self.models[plane], self.values[plane]
        start = self.width // 2 if x >= self.width // 2 else 0
        stand_in = values[y - 1, start] if y else 0
        lefts = [int(values[y, x - back] if x - back >= start else stand_in) for back in (1, 2, 3)]
        weights = (model.w1, model.w2, model.w3) if y else (1024, 0, 0)
        total = wrap32(base + sum(w * left for w, left in zip(weights, lefts, strict=True)) + 512)
        residual = unfold(size)
        if model.high != 0:
            total = clamp(total, 1024 * model.low + 512, 1024 * model.high + 511)
            if total & 512:
                residual = -residual
        return ((total >> 10) + residual) % 65536
