"""The payload's fields. Python frames and checks them. Kernels turn them into a model."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.diagonals import Grid
from xstt_codec.coders.rans.model import LEAST_DEPTH, SEGMENTS, SHAPES, Model, Predictor, complete
from xstt_codec.coders.rans.network import MOST_UNITS, OUTPUTS, UNITS_AT_ONCE, Network
from xstt_codec.coders.rans.taps import NARROW, SIZES, WIDE
from xstt_codec.kernels.vectors import LANES, Single, Variable, lanewise, repeat, single
from xstt_codec.stream.fields import Cursor, expect, fold, numbers, uints, unfold
from xstt_codec.support.arrays import Array, read_only

_MOST_ROOT, _COARSEST = 2**12, 8
_PREDICTORS = tuple(Predictor)
# Where the parts of a head start.
_RANGES, _GROUPS, _BIASES, _HEAD = 4, 16, 17, 21
_WEIGHTS = [
    SHAPES - 1 + 8 + sum(SIZES.counts) // 2 + sum((NARROW if it == it.NARROW else WIDE).counts)
    for it in Predictor
]
_STEPS = SHAPES * (SEGMENTS + 1)


class Listing(NamedTuple):
    """A model as the payload lists it, in int64. Numbers with a sign are folded."""

    head: Array  # The fields from the predictor to the biases.
    weights: Array
    steps: Array  # From each root to the next.

    @classmethod
    def new(cls) -> Self:
        return cls(np.empty(_HEAD, "i8"), np.empty(max(_WEIGHTS), "i8"), np.empty(_STEPS, "i8"))


class Payload(NamedTuple):
    """`words` runs on into the states. When read, it has room for those of all lanes."""

    listing: Listing
    network: Network | None
    words: Array

    def pack(self) -> bytes:
        head = self.listing.head.tolist()
        return b"".join(
            (
                uints(*head),
                numbers(self.listing.weights[: _WEIGHTS[head[0]]], repeats=False),
                numbers(self.listing.steps, repeats=False),
                _pack_network(self.network) if self.network else b"",
                self.words.astype("<u2", copy=False).data,
            )
        )

    @classmethod
    def read(cls, cursor: Cursor, lanes: int) -> Self:
        """`lanes` is how many ever hold a pixel. The states of the others are not stored."""
        predictor = cursor.choice(_PREDICTORS, "rANS model")
        red, depth, trellis = cursor.uints(3, 16, 1)
        expect(depth >= LEAST_DEPTH, "a rANS payload has too few bits")
        ranges = cursor.uints(*[2**depth - 1] * 12)
        expect(all(map(int.__le__, ranges[:4], ranges[4:8])), "a plane has an impossible range")
        groups, *biases = cursor.uints(2**32 - 1, *[2**32] * 4)
        expect(max(biases) < 2**32, "a bias is out of range")
        head = np.array([predictor, red, depth, trellis, *ranges, groups, *biases], np.int64)
        listing = Listing(head, cursor.shorts(_WEIGHTS[predictor]), cursor.shorts(_STEPS))
        network = _read_network(cursor) if predictor == Predictor.NETWORK else None
        words = cursor.array(np.uint16, max(cursor.remaining // 2, 4 * lanes))
        if lanes < LANES:
            words = np.append(words, np.zeros(4 * (LANES - lanes), np.uint16))
        return cls(listing, network, read_only(words))


@lanewise
def list_model(model: Model, listing: Listing) -> None:
    head = listing.head
    head[0], head[1], head[2], head[3] = model.predictor, model.red, model.depth, model.trellis
    head[_GROUPS] = model.groups
    for plane in repeat(0, 4):
        for number, values in enumerate((model.lows, model.highs, model.first_values)):
            head[_RANGES + 4 * number + plane] = model.middle + values[plane]
        head[_BIASES + plane] = fold(single(model.value_biases[plane]))
    for at, weights, place, _ in _weights_in_order(model):
        listing.weights[at] = fold(single(weights[place]))
    for shape in repeat(0, SHAPES):
        before = Variable(single(0))
        for at in repeat(0, SEGMENTS + 1):
            root = model.roots[shape][at]
            listing.steps[shape * (SEGMENTS + 1) + at] = fold(root - before.value)
            before.value = root


@lanewise
def take_listing(listing: Listing, grid: Grid, model: Model) -> Single:
    """The inverse of `list_model`. Return whether all roots are in range."""
    head = listing.head
    model.predictor, model.red, model.depth, model.trellis = head[0], head[1], head[2], head[3]
    model.groups = head[_GROUPS]
    complete(model, grid)
    for plane in repeat(0, 4):
        for number, values in enumerate((model.lows, model.highs, model.first_values)):
            values[plane] = head[_RANGES + 4 * number + plane] - model.middle
        model.value_biases[plane] = unfold(head[_BIASES + plane])
    for at, weights, place, twin in _weights_in_order(model):
        weights[place] = weights[twin] = unfold(listing.weights[at])
    in_range = Variable(single(True, bool))
    for shape in repeat(0, SHAPES):
        root = Variable(single(0))
        for at in repeat(0, SEGMENTS + 1):
            root.value += unfold(listing.steps[shape * (SEGMENTS + 1) + at])
            model.roots[shape][at] = root.value
            in_range.value &= (root.value >= 0) & (root.value < _MOST_ROOT)
    return in_range.value


_Weight = tuple[int, Array, int, int]


def _weights_in_order(model: Model) -> Iterator[_Weight]:
    """Each weight's number, its array, and its first and last place. Two sizes share a weight."""
    number = Variable(single(0))

    def run(weights: Array, count: int, step: int = 1) -> Iterator[_Weight]:
        for place in repeat(0, count, step):
            yield number.value, weights, place, place + step - 1
            number.value += 1

    yield from run(model.thresholds, SHAPES - 1)
    for plane in repeat(0, 4):
        yield from run(model.noise_weights[plane], 2)
    for plane in repeat(0, 4):
        yield from run(model.size_weights[plane], model.size_taps.counts[plane], 2)
    for plane in repeat(0, 4):
        yield from run(model.value_weights[plane], model.value_taps.counts[plane])


def _pack_network(network: Network) -> bytes:
    fields = [uints(len(network.hidden) // UNITS_AT_ONCE)]
    for layer in network:
        weights = layer.astype(np.int64)
        used = int(np.bitwise_or.reduce(weights, axis=None)) | 1 << _COARSEST
        coarseness = (used & -used).bit_length() - 1
        fields += [uints(coarseness), numbers(fold(weights.reshape(-1) >> coarseness))]
    return b"".join(fields)


def _read_network(cursor: Cursor) -> Network:
    units = UNITS_AT_ONCE * cursor.uint(MOST_UNITS // UNITS_AT_ONCE)
    expect(units, "a network has no units")
    layers = []
    for shape in ((units, features.COUNT), (OUTPUTS, features.COUNT + units)):
        coarseness = cursor.uint(_COARSEST)
        weights = unfold(cursor.shorts(math.prod(shape))) << coarseness
        expect(-(2**15) <= weights.min() <= weights.max() < 2**15, "a weight is out of range")
        layers.append(weights.astype(np.int16).reshape(shape))
    return Network(*layers)
