import numpy as np
import pytest

from tests.display.pages import XTRANS
from xstt_codec.display.histograms import histogram
from xstt_codec.raw import RawFrame


def test_each_colour_is_counted_in_its_own_bins():
    found = histogram(RawFrame(np.tile(np.array([[5, 6], [6, 8]], "u2"), (3, 2)), "BGGR"))
    assert (found.low, found.high, found.sampled) == (5, 8, False)
    assert found.counts == {"B": [6, 0, 0, 0], "G": [0, 12, 0, 0], "R": [0, 0, 0, 6]}


def test_x_trans_has_its_share_of_each_colour():
    found = histogram(RawFrame(np.ones((6, 6), "u1"), None, {"cfa": XTRANS}))
    assert found.counts == {"G": [20], "R": [8], "B": [8]}


@pytest.mark.parametrize("count", [256, 384, 128 * 49, 128 * 103])
def test_evenly_spread_integers_give_even_bins(count):
    found = histogram(RawFrame(np.arange(-7, count - 7, dtype="i4")[None]))
    assert (found.low, found.high, found.counts) == (-7, count - 8, {"W": [count // 128] * 128})


def test_floats_are_counted_without_nan_and_infinities():
    found = histogram(RawFrame(np.array([[-1.7e308, np.nan, np.inf, 1e300, 1.7e308]])))
    assert np.flatnonzero(found.counts["W"]).tolist() == [0, 64, 127]
    assert histogram(RawFrame(np.full((2, 2), np.nan))) is None


def test_a_large_frame_is_sampled_but_its_extremes_are_exact():
    mosaic = np.full((1200, 1200), 9, "u2")
    mosaic[1, 1] = 700
    found = histogram(RawFrame(mosaic))
    assert (found.sampled, found.most, sum(found.counts["W"])) == (True, 700, 400 * 400)
