"""The encoder's loops: from a plane of values to its sizes and symbols."""

from xstt_codec.coders.rans.entropy import CONTEXTS, FIRST_BIN, TOKENS
from xstt_codec.coders.rans.prediction import (
    HALF,
    SIZES,
    VALUE_SHIFT,
    before_run,
    bin_row,
    bounds,
    extend_row,
    left_weights,
    predict_row,
    quarter_octaves,
)
from xstt_codec.kernels.intrinsics import i16, i32
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.planes import MARGIN
from xstt_codec.support.arrays import Array


@kernel
def extend(plane: Array) -> None:
    """Fill a plane's margins with its nearest samples."""
    for y in range(len(plane) - 2 * MARGIN):
        extend_row(plane, y)


@kernel
def find_sizes(
    field: Array,
    site: int,
    taps: Array,
    weights: Array,
    limits: Array,
    scratch: Array,
    symbols: Array,
) -> None:
    """Fill a plane of sizes, and note in `symbols` which pixels have a special context."""
    width = symbols.shape[1]
    base, run = scratch[0, :width], scratch[1]
    careful, least, most = bounds(limits)
    for y in range(len(symbols)):
        predict_row(field, site, y, taps, weights, base, symbols[y])
        w1, w2, w3 = left_weights(weights, y)
        for start, stop in ((0, width // 2), (width // 2, width)):
            row = field[site, MARGIN + y, MARGIN + start :]
            size = field[SIZES + site, MARGIN + y, MARGIN + start :]
            partial = base[start:stop]
            run[0] = run[1] = run[2] = before_run(field[site], y, start)
            for x in range(len(partial)):
                run[x + 3] = row[x]
            for x in range(len(partial)):
                total = i32(partial[x] + w1 * run[x + 2] + w2 * run[x + 1] + w3 * run[x] + HALF)
                total = i32(min(max(total, least), most))
                residual = i32(run[x + 3] - (total >> VALUE_SHIFT))
                residual = i16(-residual if total & HALF * careful else residual)
                size[x] = residual << 1 ^ residual >> 15
        extend_row(field[SIZES + site], y)


@kernel
def find_symbols(
    field: Array,
    site: int,
    taps: Array,
    weights: Array,
    scratch: Array,
    symbols: Array,
    counts: Array,
) -> None:
    """Complete a plane of `symbols`, each context * TOKENS + token, and count them."""
    total = scratch[0, : symbols.shape[1]]
    for y in range(len(symbols)):
        row, size = symbols[y], field[SIZES + site, MARGIN + y, MARGIN:]
        bin_row(field, y, taps, weights, FIRST_BIN, CONTEXTS - 1, total, row)
        for x in range(len(row)):
            row[x] = row[x] * TOKENS + (size[x] if size[x] < 16 else quarter_octaves(size[x]))
        for x in range(len(row)):
            counts[row[x]] += 1
