"""Our own coder: fitted prediction with context-modelled rANS."""

import os
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from xstt_codec import fitting
from xstt_codec.arrays import Array
from xstt_codec.coders.rans import entropy, prediction
from xstt_codec.coders.rans.model import ROUGH_WEIGHTS, PlaneModel, plane_models
from xstt_codec.coders.rans.prediction import SIZES
from xstt_codec.coders.rans.tables import Tables
from xstt_codec.planes import Planes
from xstt_codec.transforms.choice import green_diagonal
from xstt_codec.wire import Cursor, expect, fold, numbers, uints, unfold

_FEWEST_SAMPLES, _MOST_SAMPLES, _PIXELS_PER_SAMPLE = eval(os.environ.get("K", "768, 4096, 32"))


def encode(planes: Planes, levels: Sequence[int]) -> bytes:
    """Code planes of values below 2^16. There is no wavelet, so `levels` has no effect."""
    field = _field(planes)
    field[:SIZES] = planes.data
    red = green_diagonal(planes)
    models = plane_models(red, field.shape)
    symbols = np.empty(planes.stack.shape, np.uint16)
    weights, tables = _analyse(field, models, symbols)
    codes = tables.codes()
    states = np.full(entropy.STATES, entropy.LOWEST_STATE, np.uint64)
    words = np.empty(symbols.size + 1, np.uint32)
    position = len(words)
    for model in reversed(models):
        sizes = field[SIZES + model.site]
        position = entropy.push_plane(sizes, symbols[model.site], codes, states, words, position)
    coded = (states.astype("<u8").data, words[position:].astype("<u4", copy=False).data)
    return b"".join((uints(red), numbers(fold(weights)), tables.pack(), *coded))


def _analyse(field: Array, models: Sequence[PlaneModel], symbols: Array) -> tuple[Array, Tables]:
    """Fill the sizes and the symbols. Return all the weights and the tables."""
    _, rows, columns = symbols.shape
    wanted = min(max(rows * columns // _PIXELS_PER_SAMPLE, _FEWEST_SAMPLES), _MOST_SAMPLES)
    positions = fitting.scatter(rows, columns, wanted)
    scratch = _scratch(columns)
    counts = np.zeros(entropy.CONTEXTS * entropy.TOKENS, np.int32)
    weights = []
    for model in models:
        site, out = model.site, symbols[model.site]
        prediction.extend(field[site])
        if model is models[0]:
            prediction.find_sizes(field, site, model.rough_taps, ROUGH_WEIGHTS, scratch, out)
        weights.append(model.fit_values(field, positions))
        prediction.find_sizes(field, site, model.value_taps, weights[-1], scratch, out)
        weights.append(model.fit_sizes(field, positions))
        prediction.find_symbols(field, site, model.size_taps, weights[-1], scratch, out, counts)
    return np.concatenate(weights, dtype=np.int64), Tables.fit(counts)


def decode(cursor: Cursor, planes: Planes) -> None:
    field, columns = _field(planes), planes.plane_shape(0)[1]
    models = plane_models(cursor.uint(3), field.shape)
    weights = _read_weights(cursor, models)
    tables = Tables.read(cursor)
    states = cursor.array(np.uint64, entropy.STATES).astype(np.uint64)
    count = cursor.remaining // 4
    # Spare words let the kernel check its position once a row.
    words = np.concatenate([cursor.array(np.uint32, count), np.zeros(columns, np.uint32)])
    slots, scratch, contexts = tables.slots(), _scratch(columns), np.empty(columns, np.uint16)
    position = 0
    for model in models:
        position = prediction.decode_plane(
            field,
            model.site,
            (model.value_taps, next(weights)),
            (model.size_taps, next(weights)),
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


def _read_weights(cursor: Cursor, models: Sequence[PlaneModel]) -> Iterator[Array]:
    counts = [count for model in models for count in model.weight_counts]
    weights = unfold(cursor.numbers(sum(counts))).astype(np.int32)
    expect(len(weights) == sum(counts), "weights are missing")
    return (weights[end - count : end] for count, end in zip(counts, accumulate(counts), strict=True))


def _field(planes: Planes) -> Array:
    return np.empty((2 * SIZES, *planes.data.shape[1:]), np.uint16)


def _scratch(columns: int) -> Array:
    return np.empty((3, columns + 3), np.int32)
