"""Reads the rANS payload of release 0.1.0. Nothing writes it any more."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from xstt_codec.coders import Traits
from xstt_codec.coders.rans_v1 import entropy, synthesis
from xstt_codec.coders.rans_v1.model import FILTERS, PlaneModel, plane_models
from xstt_codec.coders.rans_v1.prediction import SIZES
from xstt_codec.coders.rans_v1.tables import Tables
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor, expect, numbers, uints, unfold
from xstt_codec.support.arrays import Array

# Without a transform, 16 bits are enough for the planes, and faster.
TRAITS = Traits(search=None)


def decode(cursor: Cursor, mosaic: Array) -> None:
    planes = Planes(mosaic.shape, np.uint16)
    field, columns = _field(planes), planes.plane_shape(0)[1]
    models = plane_models(cursor.uint(3), cursor.choice(range(len(FILTERS)), "rANS filter"))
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
    planes.merge_into(mosaic)


def precompile() -> None:
    """Decode the least payload: no weights, and tables with a single token."""
    count = sum(sum(model.parameter_counts) for model in plane_models(0, 0))
    fields = uints(0, 0), numbers(np.zeros(count)), uints(0, 1), numbers(np.full(3, 2))
    states = np.full(entropy.STATES, entropy.LOWEST_STATE, "<u8")
    decode(Cursor(b"".join((*fields, states.data))), np.empty((2, 2), np.uint16))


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
