"""A mosaic to a payload: lay it out, fit the model, find the symbols, fit the shapes, and code."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import analysis, training
from xstt_codec.coders.rans.diagonals import extend_values, grid_for, new_field
from xstt_codec.coders.rans.entropy import LOWEST_STATE, STATES
from xstt_codec.coders.rans.mean_fitting import fit_means
from xstt_codec.coders.rans.network import new_inputs
from xstt_codec.coders.rans.payload import LEAST_DEPTH, Outline, Payload, Predictor
from xstt_codec.coders.rans.prediction import Model
from xstt_codec.coders.rans.sampling import Sample, new_equations, sample_for
from xstt_codec.coders.rans.scale_fitting import count_keys, fit_scales, thresholds_for
from xstt_codec.coders.rans.shape_fitting import fit_roots
from xstt_codec.coders.rans.shapes import contexts_in, token_bounds
from xstt_codec.coders.rans.skewing import PLANES, find_ranges, new_band, skew
from xstt_codec.kernels.planes import green_diagonal
from xstt_codec.kernels.vectors import LANES
from xstt_codec.support.arrays import Array

_LEAST_FOR_WIDE = 2**12  # Fewer pixels do not pay for its weights.


class Tile(NamedTuple):
    """A mosaic that is laid out for coding. Each model that is tried on it uses the same field."""

    outline: Outline
    ranges: Array  # Each plane's lowest, highest and first value, as the field holds them.
    field: Array


def lay_out(mosaic: Array, *, trellis: bool, for_network: bool) -> Tile:
    rows, columns = len(mosaic) // 2, mosaic.shape[1] // 2
    red, ranges = green_diagonal(mosaic), np.empty((3, 4), np.uint16)
    find_ranges(mosaic, PLANES[red], ranges)
    depth = max(LEAST_DEPTH, max(ranges[1].tolist()).bit_length())
    outline = Outline(rows, columns, red, depth, trellis, _linear_predictor(mosaic), for_network)
    ranges = (ranges - outline.middle).view(np.int16)
    grid = grid_for(*outline.shape)
    field = new_field(grid, ranges[2])
    skew(mosaic, PLANES[red], outline.middle, new_band(columns), grid, field)
    extend_values(field, grid)
    return Tile(outline, ranges, field)


def encode(tile: Tile, units: int) -> bytes:
    """With `units` above 0 there is a network, and everything else is fitted with more care."""
    outline, (lows, highs, first_values), field = tile
    care = 4 if units else 1
    if units:
        outline = replace(outline, predictor=Predictor.NETWORK)
    grid, model = grid_for(*outline.shape), outline.new_model(lows, highs)
    sample = _fit_linear_model(field, outline, model, care)
    network, inputs = None, new_inputs()
    if units:
        training.fill_layers(field, grid, model)
        network = training.train(field, grid, model, units)
        keys = training.keys(field, grid, model, network, sample.values)
        model.thresholds[:] = thresholds_for(count_keys(keys))

    symbols, in_lanes = analysis.new_symbols(grid), np.zeros(LANES, np.uint32)
    analysis.find_symbols(field, grid, model, network, inputs, symbols, in_lanes)
    groups = int(np.bitwise_or.reduce(in_lanes))
    contexts = contexts_in(groups)
    roots = fit_roots(symbols, contexts, blocks=2800 * care**2, rounds=6 * care)
    states = np.full(STATES, LOWEST_STATE, np.uint32)
    words = np.empty(8 * outline.rows * outline.columns + LANES, np.uint16)  # Two for each pixel.
    bounds = token_bounds(roots, contexts)
    count = analysis.push_symbols(field, grid, model, symbols, bounds, states, words)
    words = analysis.in_reading_order(words[:count])
    return Payload(outline, first_values, model, network, groups, roots, states, words).pack()


def _linear_predictor(mosaic: Array) -> Predictor:
    """X-Trans repeats every six pixels. Only the wide filter reaches that far."""
    if mosaic.size < _LEAST_FOR_WIDE:
        return Predictor.NARROW
    some = mosaic[:: len(mosaic) // 8 + 1].astype(np.int32)
    near, far = (np.abs(some[:, 6:] - some[:, 6 - lag : -lag]).sum() for lag in (2, 6))
    return Predictor.WIDE if far < 0.95 * near else Predictor.NARROW


def _fit_linear_model(field: Array, outline: Outline, model: Model, care: int) -> Sample:
    """Flat pixels teach nothing. If most of a sample is flat, a larger one follows."""
    grid, equations = grid_for(*outline.shape), new_equations(model.value_weights.shape[1])
    for more in (1, 8):
        sample = sample_for(outline.shape, more * care * math.isqrt(len(grid.starts)))
        rounds = 2 if care == more == 1 else 3
        fit_means(field, grid, model, sample.values, rounds, equations)
        counts = count_keys(fit_scales(field, grid, model, sample, rounds, equations))
        if counts[0] < 0.75 * counts.sum():
            break
    model.thresholds[:] = thresholds_for(counts)
    return sample
