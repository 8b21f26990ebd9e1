"""Each vector operation against NumPy. The fixtures cover the other CPUs' instructions."""

import numpy as np
import pytest

from xstt_codec.kernels import vectors as v
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import LANES, lanewise

RNG = np.random.default_rng(0)


def each_vector(formula, *arrays):
    """Apply a formula to the vectors of two arrays."""

    @lanewise
    def step(a, b, out, at) -> None:
        v.store(out, at, formula(v.load(a, at), v.load(b, at)))

    def loop(a, b, out):
        for at in range(0, len(out), LANES):
            step(a, b, out, at)

    out = np.empty(len(arrays[0]), np.int64)
    kernel(loop)(*arrays, out)
    return out


def test_divide_is_exact_beside_every_multiple():
    divisors = RNG.integers(1, 2 ** RNG.integers(1, 24, 2**16)).astype(np.int32)
    multiples = RNG.integers(1, 2**24, 2**16) // divisors * divisors
    dividends = (multiples + RNG.integers(-1, 1, 2**16)).clip(0).astype(np.int32)
    assert np.array_equal(each_vector(v.divide, dividends, divisors), dividends // divisors)


def test_log2_is_its_integer_formula_and_exp2_undoes_it():
    numbers = RNG.integers(1, 1 + 2 ** RNG.integers(1, 25, 2**14)).astype(np.int32)
    octaves = np.array([number.bit_length() - 1 for number in numbers.tolist()])
    top = numbers.astype(np.int64) << 5 >> octaves
    assert np.array_equal(
        each_vector(lambda a, _: v.log2(a, 5), numbers, numbers), 32 * (octaves - 1) + top
    )
    undone = each_vector(lambda a, _: v.exp2(v.log2(a, 5), 5), numbers, numbers)
    assert np.array_equal(undone, top << octaves >> 5)


def test_pairs_are_weighed_and_narrowed_in_the_right_lanes():
    a, b = RNG.integers(-(2**15), 2**15, (2, 256)).astype(np.int16)
    found = each_vector(lambda a, b: v.narrow(v.dot(v.pair(a, b), 3 - (5 << 16)) >> 1), a, b)
    assert np.array_equal(found, (3 * a.astype(int) - 5 * b.astype(int) >> 1).clip(-32768, 32767))


def test_saturating_sums():
    a, b = RNG.integers(-(2**15), 2**15, (2, 256)).astype(np.int16)
    assert np.array_equal(
        each_vector(v.add_saturating, a, b), (a.astype(int) + b).clip(-32768, 32767)
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda a, b: a + b, "cannot mix int16 and int32"),
        (lambda a, b: a if a > 0 else -a, "where"),
    ],
)
def test_what_cannot_be_vector_code_is_refused(formula, message):
    with pytest.raises(Exception, match=message):
        each_vector(formula, np.zeros(LANES, np.int16), np.zeros(LANES, np.int32))
