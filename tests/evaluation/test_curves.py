import math

import bjontegaard
import numpy as np
import pytest

from xstt_codec import XSTTError
from xstt_codec.evaluation import Curve, bd_psnr
from xstt_codec.evaluation.rates import RATES, at_rates


def line(rates, offset, slope):
    return Curve(rates, [offset + slope * math.log(rate) for rate in rates])


def test_straight_lines_differ_by_their_gap_in_the_middle_of_the_shared_range():
    anchor, test = line([1, 2, 3, 5], 30, 10), line([8, 4, 3, 2], 31, 12)
    assert bd_psnr(anchor, test) == pytest.approx(1 + 2 * math.log(math.sqrt(2 * 5)))
    assert bd_psnr(test, anchor) == -bd_psnr(anchor, test)


@pytest.mark.parametrize("seed", range(5))
def test_bd_psnr_agrees_with_the_bjontegaard_package(seed):
    rng = np.random.default_rng(seed)
    rates = np.array([2, 3, 4, 5]) + rng.uniform(-0.1, 0.1, (2, 4))
    psnrs = 35 + np.cumsum(rng.uniform(3, 7, (2, 4)), axis=1)
    expected = bjontegaard.bd_psnr(rates[0], psnrs[0], rates[1], psnrs[1], method="pchip")
    assert bd_psnr(*map(Curve, rates, psnrs)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("bpp", "psnr"),
    [([2], [40]), ([2, 2], [40, 41]), ([2, 3], [40]), ([0, 3], [40, 45]), ([2, 3], [40, math.inf])],
)
def test_points_that_make_no_curve_are_refused(bpp, psnr):
    with pytest.raises(XSTTError, match="a curve needs"):
        Curve(bpp, psnr)


def test_curves_without_shared_rates_are_refused():
    with pytest.raises(XSTTError, match="no range of rates in common"):
        bd_psnr(line([1, 2], 30, 10), line([2, 3], 30, 10))


@pytest.mark.parametrize("slope", [0.4, 1, 3])
@pytest.mark.parametrize("guess", [-3, 12])
def test_the_search_reaches_each_rate_from_a_poor_guess(slope, guess):
    def code(rmse):
        return bytes(round(500 * math.log2(1 + (256 / rmse) ** (2 * slope))) + 1)

    found = list(at_rates(code, 8000, guess))
    assert [bpp for bpp, _ in found] == pytest.approx(RATES, abs=0.1)
    assert all(bpp == len(body) / 1000 for bpp, body in found)


def test_the_search_ends_when_no_rate_can_be_reached():
    assert [bpp for bpp, _ in at_rates(lambda rmse: b"x", 8, 0)] == [1] * 4
