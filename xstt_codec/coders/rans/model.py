"""A tile's model: all that its payload says besides the network and the coded pixels."""

from enum import IntEnum

from xstt_codec.coders.rans.diagonals import Grid
from xstt_codec.coders.rans.taps import FILTERS, MOST_TAPS, NARROW, SIZES, WIDE, Taps, place_taps
from xstt_codec.kernels.records import Record, field
from xstt_codec.kernels.vectors import lanewise, minimum, single, where
from xstt_codec.support.arrays import Array

LEAST_DEPTH = 3
SHAPES, SEGMENTS = 4, 63


class Predictor(IntEnum):
    NARROW = 0
    NETWORK = 1  # It follows the wide filter.
    WIDE = 2


class Model(Record):
    """Arrays have an entry or a row for each plane, unless they are about shapes."""

    predictor: int = field("i8")
    red: int = field("i8")
    depth: int = field("i8")  # Samples are below 2^depth.
    trellis: int = field("i8")  # 0 or 1.
    # As the field holds values: less `middle`.
    lows: Array = field("i2", 4)
    highs: Array = field("i2", 4)
    first_values: Array = field("i2", 4)
    groups: int = field("i8")  # A bit for each group of contexts that is in use.
    value_biases: Array = field("i4", 4)
    value_weights: Array = field("i2", 4, MOST_TAPS)
    size_weights: Array = field("i2", 4, SIZES.counts[-1])
    noise_weights: Array = field("i2", 4, 2)  # For the level, and for a constant.
    thresholds: Array = field("i2", SHAPES - 1)  # A pixel's shape is how many its key reaches.
    roots: Array = field("i8", SHAPES, SEGMENTS + 1)

    # These follow from the first three.
    middle: int = field("i8")
    residual_bits: int = field("i8")  # Fractional bits of the residuals in the field.
    value_taps: Taps = field(Taps.dtype)
    size_taps: Taps = field(Taps.dtype)


@lanewise
def complete(model: Model, grid: Grid) -> None:
    """Fill in what follows from `predictor`, `red` and `depth`."""
    model.middle = 1 << model.depth - 1
    model.residual_bits = minimum(17 - model.depth, 5)
    narrow, wide, sizes = (single(FILTERS.index(it)) for it in (NARROW, WIDE, SIZES))
    values = where(model.predictor == Predictor.NARROW, narrow, wide)
    place_taps(model.value_taps, values, model.red, grid)
    place_taps(model.size_taps, sizes, model.red, grid)
