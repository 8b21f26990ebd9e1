import numpy as np
import pytest

import xstt_codec
from tests.common import assert_round_trip
from xstt_codec import NoiseModel
from xstt_codec.coders import rans
from xstt_codec.coders.rans import tables
from xstt_codec.kernels.planes import Planes
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.stream.fields import Cursor

LARGE = simulate_mosaic((402, 402))


def size(mosaic):
    return len(assert_round_trip(mosaic, coder="rans"))


@pytest.mark.parametrize("shape", [(2, 2), (2, 6), (4, 2), (6, 14), (2, 70000), (402, 402)])
def test_planes_of_any_values_come_back_where_the_codec_would_store_them(shape):
    rng = np.random.default_rng(0)
    noise, bits = rng.integers(65536, size=shape), rng.integers(2, size=shape)
    for mosaic in (noise, bits * 65535, bits * 32768, noise * (noise > 65000), noise * 0):
        planes = Planes(shape)
        rans.decode(Cursor(rans.encode(Planes.split(mosaic), ())), planes)
        assert np.array_equal(planes.merge(int), mosaic)


def test_reciprocals_divide_exactly_up_to_the_largest_state():
    for frequency in range(1, 4097):
        reciprocal, shift = int(tables._RECIPROCALS[frequency]), int(tables._SHIFTS[frequency])
        for state in (
            frequency - 1,
            frequency,
            (frequency << 51) - 1,
            (frequency << 51) - frequency,
        ):
            assert 2 * state * reciprocal >> 64 + shift == state // frequency


def test_it_is_smaller_than_jpeg_2000():
    assert size(LARGE) < 0.97 * len(xstt_codec.encode(LARGE))


def test_a_clipped_area_costs_next_to_nothing():
    clipped = LARGE.copy()
    clipped[:200] = 4095
    assert size(clipped) < 1.04 * size(LARGE[200:])


def test_hot_pixels_do_not_spoil_the_prediction():
    hot = np.where(np.random.default_rng(0).random(LARGE.shape) < 0.001, 4095, LARGE)
    assert size(hot) < 1.04 * size(LARGE)


def test_limits_pay_where_the_noise_is_low(monkeypatch):
    quiet = simulate_mosaic((402, 402), bits=7, noise=NoiseModel(0.001, 0.2, 0))
    with_limits = size(quiet)
    monkeypatch.setattr(rans.model, "_QUIET_SIZE", 0)
    assert with_limits < 0.97 * size(quiet)
