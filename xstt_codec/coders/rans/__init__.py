"""Our own coder: fitted prediction with context-modelled rANS."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from xstt_codec.coders import Traits
from xstt_codec.coders.rans import analysis, entropy, synthesis
from xstt_codec.coders.rans.model import (
    FILTERS,
    NARROW,
    NO_LIMITS,
    ROUGH_WEIGHTS,
    WIDE,
    PlaneModel,
    plane_models,
)
from xstt_codec.coders.rans.prediction import SIZES
from xstt_codec.coders.rans.tables import Tables
from xstt_codec.kernels import fitting
from xstt_codec.kernels.planes import Planes, green_diagonal
from xstt_codec.stream.fields import Cursor, expect, fold, numbers, uints, unfold
from xstt_codec.support.arrays import Array

# Without a transform, 16 bits are enough for the planes, and faster.
TRAITS = Traits(search=None, plane_type=np.uint16, losses=("max_error", "noise"))

_FEWEST_SAMPLES, _MOST_SAMPLES, _PIXELS_PER_SAMPLE = 640, 4608, 32
# In smaller planes, wide filters and fitted contexts gain less than they cost in time and bytes.
_SMALL_PLANE = 2**15


def encode(planes: Planes, levels: Sequence[int]) -> bytes:
    """Code planes of values below 2^16. There is no wavelet, so `levels` has no effect."""
    field = _field(planes)
    field[:SIZES] = planes.data
    red = green_diagonal(planes)
    small = planes[0].size < _SMALL_PLANE
    width = NARROW if small else WIDE
    models = plane_models(red, width, field.shape)
    symbols = np.empty(planes.stack.shape, np.uint16)
    parameters, tables = _analyse(field, models, symbols, small)
    codes = tables.codes()
    states = np.full(entropy.STATES, entropy.LOWEST_STATE, np.uint64)
    words = np.empty(symbols.size + 1, np.uint32)
    position = len(words)
    for model in reversed(models):
        sizes = field[SIZES + model.site]
        position = entropy.push_plane(sizes, symbols[model.site], codes, states, words, position)
    coded = (states.astype("<u8").data, words[position:].astype("<u4", copy=False).data)
    return b"".join((uints(red, width), numbers(fold(parameters)), tables.pack(), *coded))


def _analyse(
    field: Array, models: Sequence[PlaneModel], symbols: Array, small: bool
) -> tuple[Array, Tables]:
    """Fill the sizes and the symbols. Return the parameters of all planes, and the tables."""
    _, rows, columns = symbols.shape
    wanted = min(max(rows * columns // _PIXELS_PER_SAMPLE, _FEWEST_SAMPLES), _MOST_SAMPLES)
    positions = fitting.scatter(rows, columns, wanted)
    scratch = _scratch(columns)
    counts = np.zeros(entropy.CONTEXTS * entropy.TOKENS, np.int32)
    parameters = []
    for model in models:
        site, out = model.site, symbols[model.site]
        analysis.extend(field[site])
        if model is models[0]:
            analysis.find_sizes(
                field, site, model.rough_taps, ROUGH_WEIGHTS, NO_LIMITS, scratch, out
            )
        weights, limits = model.fit_values(field, positions, robustly=not small)
        analysis.find_sizes(field, site, model.value_taps, weights, limits, scratch, out)
        size_weights = model.even_size_weights if small else model.fit_sizes(field, positions)
        analysis.find_symbols(field, site, model.size_taps, size_weights, scratch, out, counts)
        parameters += [weights, limits, size_weights]
    return np.concatenate(parameters, dtype=np.int64), Tables.fit(counts)


def decode(cursor: Cursor, planes: Planes) -> None:
    field, columns = _field(planes), planes.plane_shape(0)[1]
    models = plane_models(
        cursor.uint(3), cursor.choice(range(len(FILTERS)), "rANS filter"), field.shape
    )
    parameters = _read_parameters(cursor, models)
    tables = Tables.read(cursor)
    states = cursor.array(np.uint64, entropy.STATES).astype(np.uint64)
    count = cursor.remaining // 4
    # Spare words let the kernel check its position once a row.
    words = np.concatenate([cursor.array(np.uint32, count), np.zeros(columns, np.uint32)])
    slots, scratch, contexts = tables.slots(), _scratch(columns), np.empty(columns, np.uint16)
    position = 0
    for model in models:
        position = synthesis.decode_plane(
            field,
            model.site,
            (model.value_taps, next(parameters)),
            next(parameters),
            (model.size_taps, next(parameters)),
            tables.bins,
            slots,
            states,
            words,
            position,
            scratch,
            contexts,
        )
    expect(position == count and (states == entropy.LOWEST_STATE).all(), "rANS ends out of step")
    planes.data[...] = field[:SIZES]


def _read_parameters(cursor: Cursor, models: Sequence[PlaneModel]) -> Iterator[Array]:
    counts = [count for model in models for count in model.parameter_counts]
    values = unfold(cursor.numbers(sum(counts))).astype(np.int32)
    expect(len(values) == sum(counts), "weights are missing")
    return (
        values[end - count : end] for count, end in zip(counts, accumulate(counts), strict=True)
    )


def _field(planes: Planes) -> Array:
    return np.empty((2 * SIZES, *planes.data.shape[1:]), np.uint16)


def _scratch(columns: int) -> Array:
    return np.empty((3, columns + 3), np.int32)
