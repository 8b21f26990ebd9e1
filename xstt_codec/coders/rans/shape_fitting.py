"""Fitting a tile's shapes to the histogram of its symbols.

A token can cover several segments, so their counts cannot be read off. Each token's count is shared
among its segments as the shape so far suggests, which gives a better shape, and that is repeated.
"""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.coders.rans.analysis import (
    CELLS,
    KIND_SHIFT,
    LOWER_TAIL,
    NO_PIXEL,
    SINGLE,
    UPPER_TAIL,
    Symbols,
)
from xstt_codec.coders.rans.contexts import CONTEXTS_PER_SHAPE, TOKENS
from xstt_codec.coders.rans.model import SEGMENTS, SHAPES, Model
from xstt_codec.coders.rans.shapes import BOUNDS, PLACES, SEGMENT_BITS, contexts_in_use
from xstt_codec.kernels.jit import stage
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    any_lane,
    constant,
    lanewise,
    load,
    maximum,
    repeat,
    rounded,
    single,
    square_root,
    store,
    when,
    where,
)
from xstt_codec.support.arrays import Array

_FIRST_GUESS = np.exp(-abs(np.arange(SEGMENTS + 1) - SEGMENTS / 2) / 4)
# A count of n is uncertain by its root, so finer roots than these would not pay for their bytes.
_GRAIN = 0.5
_COUNTS, _PLACE_BITS = (NO_PIXEL + 1) * CELLS, 14


class Shares(Record):
    """Memory for the fit."""

    shares: Array = field("f8", SHAPES, SEGMENTS + 1)  # The escape's count, and each segment's.
    below: Array = field("f8", SHAPES, SEGMENTS + 2)  # The sum of the shares before each knot.
    rises: Array = field("f8", SHAPES, SEGMENTS + 2)  # From each segment's factor to the next's.


class Census(NamedTuple):
    """The symbols' counts, in int32. Those of the symbols that occur then move to the front.

    `stretches` has for each of those its shape, and where it starts and ends.
    """

    counts: Array  # For each kind of symbol, and each cell.
    stretches: Array

    @staticmethod
    def size_for(pixels: int) -> int:
        return _COUNTS + min(pixels, NO_PIXEL * CELLS) + 1

    @classmethod
    def within(cls, memory: Array) -> Self:
        return cls(memory[:_COUNTS], memory[_COUNTS:])


@stage
def fit_roots(
    symbols: Symbols, blocks: int, rounds: int, census: Census, fit: Shares, model: Model
) -> None:
    """Set the roots of each shape, from about so many blocks."""
    _count(symbols, len(symbols.cells) // blocks | 1, model, census.counts)
    _improve(census, _list_stretches(model, census), rounds, fit, model.roots)


@lanewise
def _count(symbols: Symbols, step: int, model: Model, counts: Array) -> None:
    for context in contexts_in_use(model):
        for kind in range(NO_PIXEL):
            for token in (0, LANES, BOUNDS - LANES):
                store(counts, kind * CELLS + context * BOUNDS + token, 0)
    for block in repeat(0, symbols.cells.shape[0], step):
        kinds, cells = symbols.kinds[block], symbols.cells[block]
        each = load(kinds, 0) >> KIND_SHIFT
        has_tails = any_lane((each != SINGLE) & (each != NO_PIXEL))
        with when(~has_tails, often=True):  # Lanes without a pixel are in context 0.
            for lane in range(LANES):
                counts[SINGLE * CELLS + single(cells[lane])] += 1
        with when(has_tails):
            for lane in repeat(0, LANES):
                counts[single(kinds[lane] >> KIND_SHIFT) * CELLS + cells[lane]] += 1


@lanewise
def _list_stretches(model: Model, census: Census) -> Single:
    """Return how many there are."""
    found = Variable(single(0))
    for kind in repeat(0, NO_PIXEL):
        for context in contexts_in_use(model):
            counts, row = census.counts, kind * CELLS + context * BOUNDS
            edges = constant(PLACES)[context % CONTEXTS_PER_SHAPE]
            either = load(counts, row) | load(counts, row + LANES) | counts[row + TOKENS]
            with when(any_lane(either != 0), often=True):
                for token in repeat(0, BOUNDS):
                    own = edges[token]
                    following = edges[
                        where((kind == UPPER_TAIL) | (token == TOKENS), TOKENS, token + 1)
                    ]
                    start = where(kind == LOWER_TAIL, 0, own)
                    end = where(kind == LOWER_TAIL, own, following)
                    shape, count = context // CONTEXTS_PER_SHAPE, counts[row + token]
                    stretch = (shape << _PLACE_BITS | start) << _PLACE_BITS | end
                    census.stretches[found.value], counts[found.value] = stretch, count
                    found.value += (count != 0).astype(int)
    return found.value


@lanewise
def _improve(census: Census, stretches: int, rounds: int, fit: Shares, roots: Array) -> None:
    for shape in repeat(0, SHAPES):
        for at in range(0, SEGMENTS + 1, LANES):
            store(fit.shares[shape], at, load(constant(_FIRST_GUESS), at))
    for _ in repeat(0, rounds):
        for shape in repeat(0, SHAPES):
            _start_round(fit.shares[shape], fit.below[shape], fit.rises[shape])
        for at in repeat(0, stretches):
            stretch, mask = single(census.stretches[at]), 2**_PLACE_BITS - 1
            places = stretch >> _PLACE_BITS & mask, stretch & mask
            _share_out(fit, stretch >> 2 * _PLACE_BITS, *places, single(census.counts[at]))
        for shape in repeat(0, SHAPES):
            shares, factor = fit.shares[shape], Variable(single(0, float))
            for segment in repeat(0, SEGMENTS):
                factor.value += fit.rises[shape][segment]
                shares[segment + 1] = maximum(shares[segment + 1] * factor.value, 0.01)
    for shape in repeat(0, SHAPES):
        for at in repeat(0, SEGMENTS + 1):
            roots[shape][at] = rounded(square_root(_GRAIN * fit.shares[shape][at]))


def _start_round(shares: Array, below: Array, rises: Array) -> None:
    total = Variable(single(0, float))
    shares[0] = 0
    for knot in repeat(0, SEGMENTS + 1):
        total.value += shares[knot]
        below[knot], rises[knot] = total.value, 0
    below[SEGMENTS + 1], rises[SEGMENTS + 1] = total.value, 0


def _share_out(fit: Shares, shape: Vector, start: Vector, end: Vector, count: Vector) -> None:
    """A stretch of no length is coded as an escape. Any other takes four additions."""
    with when(start == end):
        fit.shares[shape][0] += count
    with when(start != end, often=True):
        below, rises = fit.below[shape], fit.rises[shape]
        first, last = start >> SEGMENT_BITS, end >> SEGMENT_BITS
        into_first, into_last = (
            (it & 2**SEGMENT_BITS - 1).astype(float) * 2.0**-SEGMENT_BITS for it in (start, end)
        )
        share = below[last] + into_last * (below[last + 1] - below[last])
        share -= below[first] + into_first * (below[first + 1] - below[first])
        factor = count / (share + 1e-6)
        rises[first] += factor * (1 - into_first)
        rises[first + 1] += factor * into_first
        rises[last] -= factor * (1 - into_last)
        rises[last + 1] -= factor * into_last
