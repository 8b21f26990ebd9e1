"""The part of the plain decoder that follows "The rANS payload" in docs/format.md.

It works on one diagonal of one plane at a time. Arrays have that diagonal's pixels on their last
axis. Planes are numbered in coding order.
"""

from dataclasses import dataclass
from functools import cache
from itertools import islice, product

import numpy as np

from tests.compatibility.plain_notation import G1, G2, B, R, clamp, sat16, taps, wrap32

COLOURS = [G1, G2, R, B]
VALUE, RESIDUAL, ROW, COLUMN, CALM = range(5)
FEATURES = 56


def floor_log2(numbers):
    return np.frexp(numbers)[1].astype(np.int64) - 1


def log(numbers):
    e = floor_log2(numbers)
    return 32 * (e - 1) + ((32 * numbers) >> e)


def by_distance(offsets):
    return sorted(offsets, key=lambda offset: (offset[0] ** 2 + offset[1] ** 2, *offset))


def ring(squared_distance):
    offsets = product(range(-3, 4), repeat=2)
    return [(dy, dx) for dy, dx in offsets if dy**2 + dx**2 == squared_distance]


OWN_TAPS = by_distance((2 * y, 2 * x) for y in range(-5, 1) for x in range(-5, 6) if x + 2 * y < 0)


def filter_taps(plane, own, within):
    """Which colour an offset leads to does not depend on `red`, so this takes it for 0."""
    others = [by_distance(taps(COLOURS[plane], colour, within)) for colour in COLOURS[:plane]]
    return OWN_TAPS[:own] + [tap for each in others for tap in each]


VALUE_TAPS = [[filter_taps(p, *reach) for p in range(4)] for reach in [(10, 5), (22, 13), (22, 13)]]
SIZE_TAPS = [filter_taps(plane, 6, 2) for plane in range(4)]


@cache
def destinations(plane, offsets, red):
    """For each offset: the plane that it leads to, and how many rows and diagonals further on."""
    site = red ^ COLOURS[plane]
    found = []
    for dy, dx in offsets:
        (rows, site_y), (columns, site_x) = divmod(site // 2 + dy, 2), divmod(site % 2 + dx, 2)
        found.append((COLOURS.index(red ^ (2 * site_y + site_x)), rows, columns + 2 * rows))
    return np.array(found).T[..., None]


class Parameters:
    """The fields before the words."""

    def __init__(self, fields):
        self.model, self.red, self.depth, self.trellis = (fields.uint() for _ in range(4))
        self.middle, self.q = 2 ** (self.depth - 1), min(5, 17 - self.depth)
        self.lows, self.highs, self.firsts = (
            np.array([fields.uint() - self.middle for _ in range(4)]) for _ in range(3)
        )
        self.groups = fields.uint()
        self.biases = [fields.sint() for _ in range(4)]
        weights = iter(fields.folded_list())

        def take(count):
            return np.fromiter(islice(weights, count), np.int64, count)

        self.thresholds = take(3)
        self.noise_weights = [take(2) for _ in range(4)]
        self.size_weights = [np.repeat(take(len(each) // 2), 2) for each in SIZE_TAPS]
        self.value_weights = [take(len(each)) for each in VALUE_TAPS[self.model]]
        assert next(weights, None) is None
        self.roots = np.reshape(fields.folded_list(), (4, 64)).cumsum(axis=1)
        if self.model == 1:
            units = 4 * fields.uint()
            self.hidden_weights = read_layer(fields).reshape(units, FEATURES)
            self.output_weights = read_layer(fields).reshape(3, FEATURES + units)


def read_layer(fields):
    shift = fields.uint()
    return np.array(fields.folded_list()) << shift


# Diagonals


class Planes:
    """The layers of what has been decoded so far."""

    def __init__(self, parameters, height, width):
        self.parameters, self.height, self.width = parameters, height, width
        self.last_diagonal = width - 1 + 2 * (height - 1)
        self.layers = np.zeros((5, 4, height, width), np.int64)

    def top_and_bottom(self, diagonal):
        top = np.maximum((diagonal - self.width + 2) // 2, 0)
        return top, np.minimum(diagonal // 2, self.height - 1)

    def diagonals(self):
        for step, plane in product(range(self.last_diagonal + 25), range(4)):
            if 0 <= step - 8 * plane <= self.last_diagonal:
                yield Diagonal(self, plane, step - 8 * plane)

    def samples(self):
        """The four planes, in the mosaic's order."""
        order = [COLOURS.index(self.parameters.red ^ site) for site in range(4)]
        return self.layers[VALUE, order] + self.parameters.middle


class Diagonal:
    """The pixels of one diagonal, with their linear mean and scale."""

    def __init__(self, planes, plane, number):
        self.planes, self.parameters = planes, planes.parameters
        self.plane, self.number = plane, number
        top, bottom = planes.top_and_bottom(number)
        self.y = np.arange(top, bottom + 1)
        self.x = number - 2 * self.y
        self.low, self.high = self.parameters.lows[plane], self.parameters.highs[plane]
        self.find_mean()
        self.find_scale()

    def read(self, layer, *offsets):
        """A row for each offset."""
        planes, rows, further = destinations(self.plane, offsets, self.parameters.red)
        wanted = self.number + further
        diagonals = clamp(wanted, 0, self.planes.last_diagonal)
        y = clamp(self.y + rows, *self.planes.top_and_bottom(diagonals))
        before = self.parameters.firsts[planes] if layer == VALUE else 0
        return np.where(wanted < 0, before, self.planes.layers[layer, planes, y, diagonals - 2 * y])

    # Mean and scale

    def find_mean(self):
        parameters, plane = self.parameters, self.plane
        values = self.read(VALUE, *VALUE_TAPS[parameters.model][plane])
        self.flat = (values[:6] == values[0]).all(axis=0)
        total = wrap32(parameters.biases[plane] + parameters.value_weights[plane] @ values)
        self.whole = np.where(self.flat, values[0], sat16(total >> 10))
        self.fraction = np.where(self.flat, 0, (total % 1024) >> 4)

    def find_scale(self):
        parameters, plane = self.parameters, self.plane
        level_weight, constant_weight = parameters.noise_weights[plane]
        self.level = (clamp(self.whole, self.low, self.high) << (16 - parameters.depth)) >> 3
        noise = np.where(self.flat, 0, level_weight * self.level + constant_weight * 1024)
        sizes = abs(self.read(RESIDUAL, *SIZE_TAPS[plane]))
        total = wrap32(noise + parameters.size_weights[plane] @ sizes)
        self.scale = clamp(log(np.maximum(total >> 7, 1)) - 32 * (3 + parameters.q), -96, 415)

    def residual_of(self, v):
        q, most = self.parameters.q, 2 ** (15 - self.parameters.q) - 1
        f = np.where((self.low <= self.whole) & (self.whole < self.high), self.fraction, 0)
        above = clamp(v - clamp(self.whole, self.low, self.high), -most, most)
        return (above << q) - (f >> (6 - q))

    def store(self, numbers):
        values = 2 * numbers + self.parity() if self.parameters.trellis else numbers
        residuals = self.residual_of(values)
        trends = self.trends(residuals) if self.parameters.model == 1 else []
        layers = [values, residuals, *trends]
        self.planes.layers[: len(layers), self.plane, self.y, self.x] = layers

    # Contexts

    def parity(self):
        values = self.planes.layers[VALUE, self.plane]
        bits = [
            np.where(self.y >= up, values[np.maximum(self.y - up, 0), self.x] >> bit & 1, 0)
            for up, bit in [(1, 0), (2, 1), (3, 0)]
        ]
        return bits[0] ^ bits[1] ^ bits[2]

    def tokens(self):
        parameters, low, high = self.parameters, self.low, self.high
        whole, fraction, scale, key = self.whole, self.fraction, self.scale, self.scale
        if parameters.model == 1:
            whole, fraction, scale, key = self.run_network()
        key = np.where(self.flat, -97, key)
        if parameters.trellis:
            lowered = sat16(whole - self.parity())
            whole, fraction = lowered >> 1, (64 * (lowered % 2) + fraction) >> 1
            scale, low, high = np.maximum(scale - 32, -96), low >> 1, high >> 1
        octave, quarter = (scale + 96) >> 5, ((scale + 96) >> 3) % 4
        raw, below = np.maximum(octave - 5, 0), np.maximum(5 - octave, 0)
        shifted = fraction + 64 - (32 << raw)
        centre = sat16(whole + (shifted >> 6))
        fine = np.minimum(below, 3)
        part = (shifted % 64) >> (6 - fine)
        shape = (parameters.thresholds[:, None] <= key).sum(axis=0)
        context = 128 * shape + 32 * (below - fine) + ((4 + quarter) << fine) + part
        assert (parameters.groups >> (context // 16) & 1).all()
        columns = (each[:, None] for each in (quarter, below, fine, part))
        slots = first_slots(parameters.roots[shape], *columns)
        bits = EXTRA + raw[:, None]
        return Tokens(slots, centre[:, None] + (TOP << bits), bits, low, high, parameters.depth)

    # The network

    def scaled(self, r):
        o = (self.scale >> 5) + self.parameters.q
        up, down = np.maximum(10 - o, 0), np.maximum(o - 10, 0)
        moved = (clamp(r, -(32767 >> up), 32767 >> up) << up) >> down
        return (moved * (2**17 // (32 + self.scale % 32))) >> 16

    def signed(self, r):
        z = self.scaled(r)
        return clamp(z, -64, 64) + (clamp(z, -256, 256) >> 1) + (z >> 3)

    def guess(self, v):
        return self.signed(self.residual_of(v))

    def size(self, offsets):
        total = np.minimum(abs(self.read(RESIDUAL, *offsets)).sum(axis=0), 32767)
        usual = self.scale + 32 * (self.parameters.q + floor_log2(len(offsets)))
        return 4 * clamp(log(total + 1) - usual, -96, 96) + 64

    def may_read(self, *offsets):
        """1 if none of the offsets leads to a later plane, else 0."""
        return int(destinations(self.plane, offsets, self.parameters.red)[0].max() <= self.plane)

    def features(self):
        found = np.zeros((FEATURES, len(self.y)), np.int64)
        found[0], found[1] = 128, self.scale - 32
        found[2], found[3] = 2 * log(self.level + 4097) - 640, 128 * self.flat
        limits = np.array([[self.low], [self.high]])
        found[4:6] = 192 - np.minimum(abs(self.scaled(self.residual_of(limits))), 192)
        found[6:12] = self.signed(self.read(RESIDUAL, *OWN_TAPS[:6]))
        found[12:22] = self.guess(self.read(VALUE, *OWN_TAPS[:10]))
        found[22:26] = [self.size(OWN_TAPS[a:b]) for a, b in [(0, 2), (2, 4), (4, 8), (8, 16)]]
        found[26:29] = np.array(self.earlier_trends()) >> 2
        near = [(0, -1), (0, 1), (-1, 0), (1, 0), *ring(2)]
        found[29:37] = self.signed(self.read(RESIDUAL, *near)) * [[self.may_read(t)] for t in near]
        for at, (dy, dx) in zip(range(37, 45, 2), [(0, 1), (1, 0), (1, 1), (1, -1)], strict=True):
            if self.may_read((dy, dx)):
                on, back, own, far = self.read(VALUE, *((k * dy, k * dx) for k in (1, -1, -2, -3)))
                found[at] = self.guess(sat16(own + (sat16(on - far) >> 1)))
                found[at + 1] = self.guess(sat16(self.whole + (sat16(on - back) >> 1)))
        for at, offsets in enumerate([near[:2], near[2:4], ring(2), ring(5), ring(10)], 45):
            if self.may_read(*offsets):
                found[at] = self.size(offsets)
        ahead = [(ROW, (0, 3), 2), (COLUMN, (3, 0), 2), (CALM, (2, 3), 1), (CALM, (3, 3), 1)]
        for at, (layer, offset, shift) in enumerate(ahead, 50):
            if self.may_read(offset):
                found[at] = self.read(layer, offset)[0] >> shift
        found[54], found[55] = 128 * (self.plane in (1, 3)), 128 * (self.plane in (2, 3))
        return found

    def run_network(self):
        """The new whole, fraction, scale and key."""
        features, scale = self.features(), self.scale
        units = clamp(wrap32(self.parameters.hidden_weights @ features) >> 8, 0, 2047)
        totals = self.parameters.output_weights @ np.concatenate([features, units])
        a, b, c = clamp(wrap32(totals) >> 9, -2047, 2047)
        moved = self.fraction + ((a * (((32 + scale % 32) << ((scale >> 5) + 6)) >> 5) + 128) >> 8)
        scale, key = clamp(scale + (b >> 3), -96, 415), clamp(160 + (c >> 3), -96, 415)
        return sat16(self.whole + (moved >> 6)), moved % 64, scale, key

    def earlier_trends(self):
        [row], [column] = self.read(ROW, (0, -2)), self.read(COLUMN, (-2, 0))
        return row, column, self.read(CALM, (0, -2), (-2, 2)).sum(axis=0)

    def trends(self, residuals):
        row, column, calms = self.earlier_trends()
        z, m = self.scaled(residuals), (calms + 1) >> 1
        return [
            row + clamp(z, -160, 160) - ((row + 16) >> 5),
            column + clamp(z, -160, 160) - ((column + 16) >> 5),
            m + np.minimum(abs(z), 200) - 46 - ((m + 8) >> 4),
        ]


# Tokens and their slots


def extra_and_top(token):
    rank = token - 32 if token >= 32 else 31 - token
    extra, top = (0, rank) if rank < 16 else (rank // 4 - 2, 4 + rank % 4)
    return extra, top if token >= 32 else -1 - top


EXTRA, TOP = np.array([extra_and_top(token) for token in range(64)]).T


def first_slots(roots, quarter, below, fine, part):
    """A row for each pixel: the first slot of each token, and then 4096."""
    sums = np.cumsum(roots**2, axis=1)
    knots = (sums << 20) // np.maximum(sums[:, -1:], 1)
    edge = 16 * (TOP << EXTRA) - ((16 * part + 8) >> fine)
    distance = (abs(edge) << 14) // ((36 + 8 * quarter) << (5 - below)) + 2048
    e = floor_log2(distance) - 11
    place = clamp(8064 + np.sign(edge) * (2048 * (e - 1) + (distance >> e)), 0, 16128)
    place[:, 1] = 0
    knot = np.take_along_axis(knots, place >> 8, 1)
    following = np.take_along_axis(knots, np.minimum((place >> 8) + 1, 63), 1)
    share = knot + (((following - knot) * (place % 256)) >> 8)
    slots = np.full((len(roots), 65), 4096)
    slots[:, :64] = 1 + ((4095 * share + 2**19) >> 20)
    slots[:, 0] = 0
    return slots


@dataclass
class Tokens:
    """The arrays have a row for each pixel of a diagonal, and a column for each token."""

    first_slots: np.ndarray
    least: np.ndarray
    bits: np.ndarray
    low: int
    high: int
    depth: int

    def owner(self, pixel, slot):
        return self.first_slots[pixel].searchsorted(slot, "right") - 1

    def symbol(self, pixel, token):
        """Its start, count, least and bits."""
        slots, least, bits = self.first_slots[pixel], self.least[pixel], self.bits[pixel]
        members, meaning = [token], (least[token], bits[token])
        if token == 0:
            meaning = self.low, self.depth
        elif least[token] >= self.high:
            members, meaning = 1 + np.flatnonzero(least[1:] >= self.high), (self.high, 0)
        elif least[token] + 2 ** bits[token] - 1 <= self.low:
            assert self.low < self.high
            greatest = least[1:] + 2 ** bits[1:] - 1
            members, meaning = 1 + np.flatnonzero(greatest <= self.low), (self.low, 0)
        start, end = slots[members[0]], slots[members[-1] + 1]
        return int(start), int(end - start), *map(int, meaning)


# Decoding a block


def blocks(count):
    return [range(start, min(start + 32, count)) for start in range(0, count, 32)]


def lanes_in(height, width):
    return min(32, height, (width + 1) // 2)


class Entropy:
    def __init__(self, fields, lanes):
        self.words = iter([fields.fixed(2) for _ in range((fields.remaining() - 8 * lanes) // 2)])
        self.states = [fields.fixed(4) for _ in range(2 * lanes)]
        self.lanes = lanes
        self.blocks_done = 0

    def refilled(self, state):
        return state if state >= 2**16 else (state << 16) + next(self.words)

    def decode_block(self, tokens, pixels):
        states, meanings, numbers = self.states, [], []
        first = self.lanes * (self.blocks_done % 2)
        for at, pixel in enumerate(pixels, first):
            slot = states[at] % 4096
            start, count, least, bits = tokens.symbol(pixel, tokens.owner(pixel, slot))
            states[at] = self.refilled(count * (states[at] >> 12) + slot - start)
            meanings.append((least, bits))
        for at, (least, bits) in enumerate(meanings, first):
            numbers.append(least + (states[at] - least) % 2**bits)
            states[at] = self.refilled(states[at] >> bits)
        self.blocks_done += 1
        return numbers


def decode(fields, plane_shape):
    parameters, (height, width) = Parameters(fields), plane_shape
    entropy = Entropy(fields, lanes_in(height, width))
    planes = Planes(parameters, height, max(width, 2))
    for diagonal in planes.diagonals():
        tokens = diagonal.tokens()
        decoded = [entropy.decode_block(tokens, pixels) for pixels in blocks(len(diagonal.y))]
        diagonal.store(np.concatenate(decoded))
    assert next(entropy.words, None) is None
    assert entropy.states == [2**16] * 2 * entropy.lanes
    return planes.samples()[:, :, :width]
