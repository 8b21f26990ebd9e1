"""Fitting a tile's shapes to the histogram of its symbols.

A token can cover several segments, so their counts cannot be read off. Each token's count is shared
among its segments as the shape so far suggests, which gives a better shape, and that is repeated.
"""

import numpy as np

from xstt_codec.coders.rans.analysis import (
    CELLS,
    KIND_SHIFT,
    LOWER_TAIL,
    NO_PIXEL,
    UPPER_TAIL,
    Symbols,
)
from xstt_codec.coders.rans.contexts import CONTEXTS_PER_SHAPE, SHAPES
from xstt_codec.coders.rans.shapes import BOUNDS, PLACES, SEGMENT_BITS, SEGMENTS
from xstt_codec.kernels.intrinsics import u64
from xstt_codec.kernels.jit import estimator, kernel
from xstt_codec.kernels.vectors import LANES
from xstt_codec.support.arrays import Array

_FIRST_GUESS = np.tile(np.exp(-abs(np.arange(SEGMENTS + 1) - SEGMENTS / 2) / 4), (SHAPES, 1))
# A count of n is uncertain by its root, so finer roots than these would not pay for their bytes.
_GRAIN = 0.5


def fit_roots(symbols: Symbols, contexts: Array, blocks: int, rounds: int) -> Array:
    """The roots of each shape, from about so many blocks."""
    counts = np.zeros(NO_PIXEL * CELLS, np.int32)
    _count(symbols, len(symbols.cells) // blocks | 1, counts)
    stretches = np.empty((NO_PIXEL * BOUNDS * len(contexts), 4), np.int64)
    found = _list_stretches(counts, contexts, PLACES, stretches)
    shares = _FIRST_GUESS.copy()
    _improve(stretches[:found], rounds, np.empty((2, SHAPES, SEGMENTS + 2)), shares)
    roots: Array = np.rint(np.sqrt(_GRAIN * shares)).astype(np.int64)
    return roots


@kernel
def _count(symbols: Symbols, step: int, counts: Array) -> None:
    """A histogram of the cells for each kind of symbol."""
    for block in range(0, len(symbols.cells), step):
        for lane in range(LANES):
            kind = symbols.kinds[block, lane] >> KIND_SHIFT
            if kind == NO_PIXEL:
                break
            counts[u64(kind * CELLS + symbols.cells[block, lane])] += 1


@kernel
def _list_stretches(counts: Array, contexts: Array, places: Array, stretches: Array) -> int:
    """For each symbol that occurs: its shape, where it starts and ends, and its count."""
    found = 0
    for kind in range(NO_PIXEL):
        for context in contexts:
            own, edges = (
                counts[kind * CELLS + context * BOUNDS :],
                places[context % CONTEXTS_PER_SHAPE],
            )
            for token in range(BOUNDS):
                if own[token]:
                    if kind == LOWER_TAIL:
                        start, end = 0, edges[token]
                    else:
                        start, end = edges[token], edges[-1 if kind == UPPER_TAIL else token + 1]
                    stretch = stretches[found]
                    stretch[0], stretch[1] = context // CONTEXTS_PER_SHAPE, start
                    stretch[2], stretch[3] = end, own[token]
                    found += 1
    return found


@estimator
def _improve(stretches: Array, rounds: int, scratch: Array, shares: Array) -> None:
    """Turn `shares` into the expected count of the escape and of each segment."""
    below, raised = scratch[0], scratch[1]
    unit = 1 / 2**SEGMENT_BITS
    for _ in range(rounds):
        for shape in range(SHAPES):
            total = shares[shape, 0] = 0.0
            for knot in range(SEGMENTS + 2):
                below[shape, knot], raised[shape, knot] = total, 0
                total += shares[shape, knot + 1] if knot < SEGMENTS else 0
        for at in range(len(stretches)):
            shape, start, end, count = stretches[at]
            if start == end:
                shares[shape, 0] += count
                continue
            knots, steps = below[shape], raised[shape]
            first, last = start >> SEGMENT_BITS, end >> SEGMENT_BITS
            into_first, into_last = start * unit - first, end * unit - last
            share = knots[last] + into_last * (knots[last + 1] - knots[last])
            share -= knots[first] + into_first * (knots[first + 1] - knots[first])
            # `steps` holds differences, so that a stretch of any length takes four additions.
            factor = count / (share + 1e-6)
            steps[first] += factor * (1 - into_first)
            steps[first + 1] += factor * into_first
            steps[last] -= factor * (1 - into_last)
            steps[last + 1] -= factor * into_last
        for shape in range(SHAPES):
            factor = 0.0
            for segment in range(SEGMENTS):
                factor += raised[shape, segment]
                shares[shape, segment + 1] = max(shares[shape, segment + 1] * factor, 0.01)
