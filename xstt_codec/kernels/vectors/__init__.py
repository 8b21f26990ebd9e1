"""Vector code for kernels: formulas on 32 lanes at once, turned into LLVM vector instructions.

A function marked `@lanewise` can be called from a kernel. It is not compiled as Python. It runs
once, while the kernel is compiled, on stand-ins for its arguments, and each operation on a stand-in
emits an instruction. So it may call plain helper functions, and its Python loops are unrolled.
It cannot branch on a value: use `where` for that, and `repeat` for a loop that stays a loop.

Every operation gives the same integers on every CPU. Only the instructions differ.
"""

from xstt_codec.kernels.vectors.arithmetic import (
    add_saturating,
    clamp,
    divide,
    exp2,
    floor,
    log2,
    maximum,
    minimum,
    over_lanes,
    real_log2,
    rounded,
    square_root,
    subtract_saturating,
    sum_of_lanes,
    sums_of_lanes,
    unfused_product,
    where,
)
from xstt_codec.kernels.vectors.buffers import constant
from xstt_codec.kernels.vectors.emitting import register_lanes
from xstt_codec.kernels.vectors.memory import (
    deinterleave,
    gather,
    gather_two,
    interleave,
    load,
    load_within,
    prefetch,
    store,
    store_within,
    tally,
    transpose,
)
from xstt_codec.kernels.vectors.packing import any_lane, compress, expand
from xstt_codec.kernels.vectors.products import (
    CrossProducts,
    dot,
    dot_pairs,
    halves,
    matrix_product,
    multiply_high,
    narrow,
    pair,
    weighted_sum,
)
from xstt_codec.kernels.vectors.tracing import Variable, lanewise, repeat, when
from xstt_codec.kernels.vectors.values import LANES, Single, Vector, lane_numbers, single, splat

__all__ = [
    "LANES",
    "CrossProducts",
    "Single",
    "Variable",
    "Vector",
    "add_saturating",
    "any_lane",
    "clamp",
    "compress",
    "constant",
    "deinterleave",
    "divide",
    "dot",
    "dot_pairs",
    "exp2",
    "expand",
    "floor",
    "gather",
    "gather_two",
    "halves",
    "interleave",
    "lane_numbers",
    "lanewise",
    "load",
    "load_within",
    "log2",
    "matrix_product",
    "maximum",
    "minimum",
    "multiply_high",
    "narrow",
    "over_lanes",
    "pair",
    "prefetch",
    "real_log2",
    "register_lanes",
    "repeat",
    "rounded",
    "single",
    "splat",
    "square_root",
    "store",
    "store_within",
    "subtract_saturating",
    "sum_of_lanes",
    "sums_of_lanes",
    "tally",
    "transpose",
    "unfused_product",
    "weighted_sum",
    "when",
    "where",
]
