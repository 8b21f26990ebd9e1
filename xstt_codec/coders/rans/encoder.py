"""A mosaic to a payload: lay it out, fit the model, find the symbols, fit the shapes, and code."""

from typing import NamedTuple

import numpy as np

from xstt_codec.coders.rans import training
from xstt_codec.coders.rans.analysis import Symbols, find_symbols, new_symbols, push_symbols
from xstt_codec.coders.rans.diagonals import Grid, extend_values, grid_for, new_field, start_field
from xstt_codec.coders.rans.entropy import STATE_WORDS, STATES_SHAPE, write_states
from xstt_codec.coders.rans.mean_fitting import fit_means
from xstt_codec.coders.rans.model import LEAST_DEPTH, Model, Predictor, complete
from xstt_codec.coders.rans.network import INPUTS_SHAPE, Network
from xstt_codec.coders.rans.payload import Listing, Payload, list_model
from xstt_codec.coders.rans.sampling import Equations, Sample, samples_for
from xstt_codec.coders.rans.scale_fitting import KEYS, Descent, fit_scales, set_thresholds
from xstt_codec.coders.rans.shape_fitting import Census, Shares, fit_roots
from xstt_codec.coders.rans.shapes import Bounds, fill_bounds
from xstt_codec.coders.rans.skewing import find_ranges, new_band, skew
from xstt_codec.kernels.intrinsics import i64
from xstt_codec.kernels.jit import kernel, stage
from xstt_codec.kernels.planes import find_green_diagonal
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import LANES, Single, Variable, lanewise, repeat, single, where
from xstt_codec.support.arrays import Array

_LEAST_FOR_WIDE = 2**12  # Fewer pixels do not pay for its weights.
_MOST_BITS = 29  # For a pixel: 12 for its token, 16 raw ones, and under 1 for rounding.
_CARE_WITH_NETWORK = 4  # How much more of a tile the other fits then look at.


class Work(Record):
    """The encoder's memory, as far as its size is fixed."""

    model: Model = field(Model.dtype)
    states: Array = field("u2", *STATES_SHAPE)
    inputs: Array = field("i4", *INPUTS_SHAPE)
    key_counts: Array = field("i4", KEYS)
    descent: Descent = field(Descent.dtype)
    equations: Equations = field(Equations.dtype)
    bounds: Bounds = field(Bounds.dtype)
    shares: Shares = field(Shares.dtype)


class Tile(NamedTuple):
    """All memory for coding a mosaic. Each model that is tried on it uses the same field."""

    grid: Grid
    work: Array  # One `Work`.
    field: Array
    symbols: Symbols
    listing: Listing
    words: Array
    census: Census  # In the memory of the words, which are written after it has served.


def new_tile(shape: tuple[int, ...], *, for_network: bool) -> Tile:
    grid = grid_for(shape[0] // 2, shape[1] // 2, for_network)
    field, symbols, work = new_field(grid), new_symbols(grid), Work.new()
    pixels = shape[0] * shape[1]
    most_words = LANES + pixels * _MOST_BITS // 16 + 2 * STATE_WORDS
    # Last, so that what is allocated after the tile gets memory which is resident already.
    memory = np.empty(max(most_words // 2 + 1, Census.size_for(pixels)), np.int32)
    words, census = memory.view(np.uint16), Census.within(memory)
    return Tile(grid, work, field, symbols, Listing.new(), words, census)


def encode(mosaic: Array, tile: Tile, *, trellis: bool) -> bytes:
    """Lay the mosaic out in `tile`, and code it with a linear model."""
    samples, band = samples_for(tile.grid.name, 1), new_band(tile.grid)
    start, end = _encode(mosaic, int(trellis), band, samples, tile)
    return Payload(tile.listing, None, tile.words[start:end]).pack()


def encode_with_network(tile: Tile, units: int) -> bytes:
    """Code a tile again, after `encode`."""
    grid, work, samples = tile.grid, tile.work[0], samples_for(tile.grid.name, _CARE_WITH_NETWORK)
    blocks = samples[_fit_for_network(samples, tile)].values.reshape(-1)
    place = tile.field, grid, work.model
    training.fill_layers(*place)
    network = training.train(*place, units)
    training.fit_thresholds(*place, network, blocks, work.inputs, work.key_counts)
    start, end = _code_with_network(network, tile)
    return Payload(tile.listing, network, tile.words[start:end]).pack()


@kernel
def _encode(
    mosaic: Array, trellis: int, band: Array, samples: tuple[Sample, Sample], tile: Tile
) -> tuple[int, int]:
    work = tile.work[0]
    work.model.trellis = trellis
    _lay_out(mosaic, band, tile.grid, work.model, tile.field)
    _fit_linear_model(tile.field, tile.grid, samples, i64(1), work)
    find_symbols(tile.field, tile.grid, work.model, None, work.inputs, tile.symbols)
    return _code_symbols(tile, i64(1))


@kernel
def _fit_for_network(samples: tuple[Sample, Sample], tile: Tile) -> int:
    work = tile.work[0]
    work.model.predictor = Predictor.NETWORK.value
    complete(work.model, tile.grid)
    return _fit_linear_model(tile.field, tile.grid, samples, i64(_CARE_WITH_NETWORK), work)


@kernel
def _code_with_network(network: Network, tile: Tile) -> tuple[int, int]:
    work = tile.work[0]
    find_symbols(tile.field, tile.grid, work.model, network, work.inputs, tile.symbols)
    return _code_symbols(tile, i64(_CARE_WITH_NETWORK))


@stage
def _lay_out(mosaic: Array, band: Array, grid: Grid, model: Model, field: Array) -> None:
    """Make the choices that come before any fitting, and fill the field's layers of values."""
    model.red, model.predictor = find_green_diagonal(mosaic), _linear_predictor(mosaic)
    model.depth = LEAST_DEPTH
    highest = find_ranges(mosaic, model)
    while highest >> model.depth:
        model.depth += 1
    complete(model, grid)
    _centre_ranges(model)
    start_field(field, grid, model.first_values)
    skew(mosaic, model, band, grid, field)
    extend_values(field, grid)


@lanewise
def _linear_predictor(mosaic: Array) -> Single:
    """X-Trans repeats every six pixels. Only the wide filter reaches that far."""
    (height, width), near, far = mosaic.shape, Variable(single(0)), Variable(single(0))
    for y in repeat(0, height, height // 8 + 1):
        for x in repeat(6, width):
            near.value += abs(single(mosaic[y][x]) - mosaic[y][x - 2])
            far.value += abs(single(mosaic[y][x]) - mosaic[y][x - 6])
    is_wide = (mosaic.size >= _LEAST_FOR_WIDE) & (20 * far.value < 19 * near.value)
    return where(is_wide, single(Predictor.WIDE), Predictor.NARROW)


@lanewise
def _centre_ranges(model: Model) -> None:
    for plane in repeat(0, 4):
        for values in (model.lows, model.highs, model.first_values):
            values[plane] -= model.middle


@stage
def _fit_linear_model(
    field: Array, grid: Grid, samples: tuple[Sample, Sample], care: int, work: Work
) -> int:
    """Return which sample served. Flat pixels teach nothing: if most are, the larger follows."""
    for which in range(2):
        sample, rounds = samples[which], 3 if care > 1 or which else 2
        fit_means(field, grid, work.model, sample.values, rounds, work.equations)
        fit_scales(
            field, grid, work.model, sample, rounds, work.equations, work.descent, work.key_counts
        )
        if set_thresholds(work.key_counts, work.model):
            break
    return which


@stage
def _code_symbols(tile: Tile, care: int) -> tuple[int, int]:
    """Return where the words start and the states end."""
    work, end = tile.work[0], len(tile.words) - STATE_WORDS
    fit_roots(tile.symbols, 2800 * care * care, 6 * care, tile.census, work.shares, work.model)
    fill_bounds(work.model, work.bounds)
    start = push_symbols(
        tile.field, tile.grid, work.model, tile.symbols, work.bounds, work.states, tile.words[:end]
    )
    write_states(work.states, tile.grid.lanes, tile.words, end)
    list_model(work.model, tile.listing)
    return start, end + 4 * tile.grid.lanes
