"""Each vector operation against NumPy. `tests/compatibility` runs these for other CPUs too."""

from operator import lshift, rshift, sub

import numpy as np
import pytest

from xstt_codec.kernels import vectors as v
from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.records import Record, field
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


@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
@pytest.mark.parametrize("shift", [lshift, rshift])
def test_each_lane_shifts_by_its_own_amount_up_to_16(shift, dtype):
    a, amounts = RNG.integers(2**16, size=17 * 64).astype(dtype), np.arange(17 * 64) % 17
    found = each_vector(shift, a, amounts.astype(dtype))
    assert np.array_equal(found, shift(a.astype(int), amounts).astype(dtype))


@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
def test_the_high_half_of_a_product(dtype):
    a, b = RNG.integers(2**16, size=(2, 256)).astype(dtype)
    assert np.array_equal(each_vector(v.multiply_high, a, b), a.astype(int) * b >> 16)


def test_halves_undo_a_pair():
    a, b = RNG.integers(2**16, size=(2, 256)).astype(np.uint16)
    assert np.array_equal(each_vector(lambda a, b: sub(*v.halves(v.pair(a, b))), a, b), a - b)


def test_words_are_packed_and_dealt_in_the_order_of_the_lanes():
    @lanewise
    def step(values, masks, words, dealt) -> v.Single:
        mask = v.load(masks, 0) != 0
        start = v.compress(words, 2 * LANES, mask, v.load(values, 0))
        spread, end = v.expand(words, start, mask, v.splat(7, np.uint16))
        v.store(dealt, 0, spread)
        return v.where(v.any_lane(mask), end - start, -1)

    both_ways = kernel(lambda *arrays: step(arrays[0], arrays[1], arrays[2], arrays[3]))
    patterns = np.arange(256)[:, None] >> np.arange(LANES) % 8 & 1
    for mask in np.vstack([patterns, RNG.integers(2, size=(256, LANES)), np.eye(LANES)]) > 0:
        values, words, dealt = RNG.integers(2**16, size=(3, 3 * LANES)).astype(np.uint16)
        after = words[2 * LANES :].copy()
        assert both_ways(values, mask.astype(np.int16), words, dealt) == (mask.sum() or -1)
        assert np.array_equal(words[2 * LANES - mask.sum() :], [*values[:LANES][mask], *after])
        assert np.array_equal(dealt[:LANES], np.where(mask, values[:LANES], 7))


@pytest.mark.parametrize("length", [1, 31, 32, 33, 70])
def test_a_row_is_read_and_written_up_to_its_end_alone(length):
    @lanewise
    def copy(source, target) -> v.Single:
        total = v.Variable(v.single(0))
        for at in v.repeat(0, source.size, LANES):
            vector = v.load_within(source, at, v.splat(0))
            v.store_within(target, at, vector)
            total.value += v.sum_of_lanes(vector)
        return total.value

    source, target = np.arange(1, 129, dtype=np.int32), np.zeros(128, np.int32)
    assert kernel(lambda a, b: copy(a, b))(source[:length], target[:length]) == sum(
        range(length + 1)
    )
    assert np.array_equal(target, np.where(source <= length, source, 0))


def test_a_record_has_one_layout_for_numpy_kernels_and_vector_code():
    class Inner(Record):
        flag: int = field("u1")
        rows: np.ndarray = field("i2", 2, LANES)

    class Outer(Record):
        count: int = field("i8")
        inner: Inner = field(Inner.dtype)

    @lanewise
    def fill(outer) -> None:
        v.store(outer.inner.rows[1], 0, v.lane_numbers(np.int16) + outer.count)
        outer.inner.flag = 9

    def start(outers):
        outers[0].count = 5
        fill(outers[0])

    kernel(start)(outers := Outer.new())
    assert (outers[0].count, outers[0].inner.flag) == (5, 9)
    assert outers[0].inner.rows[1].tolist() == list(range(5, 5 + LANES))
    assert outers[0].inner.rows.ctypes.data % 64 == 0


def test_saturating_sums():
    a, b = RNG.integers(-(2**15), 2**15, (2, 256)).astype(np.int16)
    assert np.array_equal(
        each_vector(v.add_saturating, a, b), (a.astype(int) + b).clip(-32768, 32767)
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda a, b: a + b, "cannot mix int16 and int32"),
        (lambda a, b: [a, b][a[0]], "repeat"),
        (lambda a, b: a if a > 0 else -a, "where"),
    ],
)
def test_what_cannot_be_vector_code_is_refused(formula, message):
    with pytest.raises(Exception, match=message):
        each_vector(formula, np.zeros(LANES, np.int16), np.zeros(LANES, np.int32))
