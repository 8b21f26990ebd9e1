"""The part of the plain decoder that follows docs/format-rans-v1.md."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from tests.compatibility.plain_notation import G1, G2, B, R, clamp, taps, unfold, wrap32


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
            total = int(clamp(total, 1024 * model.low + 512, 1024 * model.high + 511))
            if total & 512:
                residual = -residual
        return ((total >> 10) + residual) % 65536
