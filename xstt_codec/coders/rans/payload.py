"""The payload's fields, and the model that they describe."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from xstt_codec.coders.rans import features
from xstt_codec.coders.rans.contexts import SHAPES
from xstt_codec.coders.rans.diagonals import CALM, RESIDUALS
from xstt_codec.coders.rans.entropy import LOWEST_STATE
from xstt_codec.coders.rans.network import MOST_UNITS, OUTPUTS, UNITS_AT_ONCE, Network
from xstt_codec.coders.rans.prediction import Model
from xstt_codec.coders.rans.shapes import SEGMENTS
from xstt_codec.coders.rans.taps import NARROW, SIZES, WIDE, taps_for
from xstt_codec.kernels.vectors import LANES
from xstt_codec.stream.fields import Cursor, expect, fold, numbers, sints, uints
from xstt_codec.support.arrays import Array, read_only

LEAST_DEPTH = 3
_MOST_ROOT, _COARSEST = 2**12, 8


class Predictor(IntEnum):
    NARROW = 0
    NETWORK = 1  # It follows the wide filter.
    WIDE = 2


@dataclass(frozen=True)
class Outline:
    """The choices that come before any fitting."""

    rows: int
    columns: int
    red: int
    depth: int
    trellis: bool
    predictor: Predictor
    has_trends: bool  # Whether the field has the layers that a network needs.

    @property
    def shape(self) -> tuple[int, int, int]:
        """What names the grid."""
        return self.rows, self.columns, 1 + (CALM if self.has_trends else RESIDUALS)

    @property
    def lanes(self) -> int:
        """Those that ever hold a pixel. The states of the others are not stored."""
        return min(LANES, self.rows, (self.columns + 1) // 2)

    @property
    def middle(self) -> int:
        return 1 << self.depth - 1

    def new_model(self, lows: Array, highs: Array) -> Model:
        """A model for planes of these ranges, as the field holds them. Its weights are 0."""
        filter_ = NARROW if self.predictor == Predictor.NARROW else WIDE
        values = taps_for(self.shape, self.red, filter_)
        sizes = taps_for(self.shape, self.red, SIZES)
        return Model(
            self.red,
            self.depth,
            min(5, 17 - self.depth),
            int(self.trellis),
            lows.astype(np.int16),
            highs.astype(np.int16),
            values,
            np.zeros(values.distances.shape, np.int16),
            np.zeros(4, np.int32),
            sizes,
            np.zeros(sizes.distances.shape, np.int16),
            np.zeros((4, 2), np.int16),
            np.zeros(SHAPES - 1, np.int16),
        )


@dataclass(frozen=True)
class Payload:
    outline: Outline
    first_values: Array
    model: Model
    network: Network | None
    groups: int
    roots: Array
    states: Array
    words: Array  # When read, `2 * STATES` more follow, so that the decoder may look ahead.

    def pack(self) -> bytes:
        outline, model = self.outline, self.model
        ranges = np.concatenate([model.lows, model.highs, self.first_values], dtype=int)
        weights = (
            model.thresholds,
            model.noise_weights.reshape(-1),
            model.size_weights[model.size_taps.in_use][::2],
            model.value_weights[model.value_taps.in_use],
        )
        steps = self.roots.copy()
        steps[:, 1:] -= self.roots[:, :-1]
        return b"".join(
            (
                uints(outline.predictor, outline.red, outline.depth, outline.trellis),
                uints(*(ranges + outline.middle).tolist(), self.groups),
                sints(*model.value_biases.tolist()),
                numbers(fold(np.concatenate(weights, dtype=int))),
                numbers(fold(steps.reshape(-1))),
                _pack_network(self.network) if self.network else b"",
                np.ascontiguousarray(self.words, "<u2").data,
                self.states.reshape(2, LANES)[:, : outline.lanes].astype("<u4").data,
            )
        )

    @classmethod
    def read(cls, cursor: Cursor, rows: int, columns: int) -> Self:
        predictor = cursor.choice(tuple(Predictor), "rANS model")
        red, depth, trellis = cursor.uint(3), cursor.uint(16), bool(cursor.uint(1))
        expect(depth >= LEAST_DEPTH, "a rANS payload has too few bits")
        has_network = predictor == Predictor.NETWORK
        outline = Outline(rows, columns, red, depth, trellis, predictor, has_network)
        ranges = [cursor.uint(2**depth - 1) - outline.middle for _ in range(12)]
        lows, highs, first_values = np.reshape(ranges, (3, 4))
        expect((lows <= highs).all(), "a plane has an impossible range")
        model, groups = outline.new_model(lows, highs), cursor.uint(2**32 - 1)
        model.value_biases[:] = biases = cursor.sints(4, 2**31)
        expect(biases.max() < 2**31, "a bias is out of range")

        sizes, values = model.size_taps.in_use, model.value_taps.in_use
        first_value = 11 + np.count_nonzero(sizes) // 2
        weights = cursor.shorts(int(first_value + np.count_nonzero(values)))
        model.thresholds[:], model.noise_weights[:] = weights[:3], weights[3:11].reshape(4, 2)
        model.size_weights[sizes] = weights[11:first_value].repeat(2)
        model.value_weights[values] = weights[first_value:]
        roots = cursor.shorts(SHAPES * (SEGMENTS + 1)).reshape(SHAPES, -1).cumsum(axis=1)
        expect(0 <= roots.min() <= roots.max() < _MOST_ROOT, "a shape has an impossible share")
        network = _read_network(cursor) if has_network else None
        states, words = _read_coded(cursor, outline.lanes)
        return cls(outline, first_values, model, network, groups, roots, states, words)


def _read_coded(cursor: Cursor, lanes: int) -> tuple[Array, Array]:
    """All states, and the words. Those run on into the states, which spares a large tile a copy."""
    words = cursor.array(np.uint16, max(cursor.remaining // 2, 4 * lanes))
    states = np.full((2, LANES), LOWEST_STATE, np.uint32)
    states[:, :lanes] = words[-4 * lanes :].view("<u4").reshape(2, lanes)
    if lanes < LANES:
        words = np.append(words, np.zeros(4 * (LANES - lanes), np.uint16))
    return states.reshape(-1), read_only(words)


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
        weights = cursor.shorts(math.prod(shape)) << coarseness
        expect(-(2**15) <= weights.min() <= weights.max() < 2**15, "a weight is out of range")
        layers.append(weights.astype(np.int16).reshape(shape))
    return Network(*layers)
