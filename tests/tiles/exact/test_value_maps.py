import numpy as np

import xstt_codec
from tests.common import assert_round_trip, each_coder, used
from xstt_codec.simulate import simulate_mosaic

DENSE = simulate_mosaic((384, 384), bits=8)


def check(mosaic, coder, kind, allowance):
    stream = assert_round_trip(mosaic, coder=coder)
    assert used(stream, "value_map") == {kind}
    assert len(stream) < allowance * len(xstt_codec.encode(DENSE, coder=coder))


@each_coder
def test_dense_values_need_no_map(coder):
    assert used(assert_round_trip(DENSE, coder=coder), "value_map") == {"none"}


@each_coder
def test_shifted_bits_and_tone_curves_cost_next_to_nothing(coder):
    check(DENSE << 6, coder, "shared", 1.01)
    check((DENSE**1.9).astype(np.uint16), coder, "shared", 1.01)


@each_coder
def test_each_site_can_have_its_own_gain(coder):
    check((DENSE * np.tile([[7.3, 4], [5, 9.1]], (192, 192))).astype("u2"), coder, "per-site", 1.03)


@each_coder
def test_stray_pixels_do_not_spoil_the_map(coder):
    rng = np.random.default_rng(0)
    strays = (rng.random(DENSE.shape) < 0.001) * rng.integers(1, 4, DENSE.shape)
    check((DENSE * 4 + strays).astype(np.uint16), coder, "shared", 1.02)


@each_coder
def test_values_spread_over_32_bits_are_mapped_too(coder):
    check(DENSE.astype(np.uint32) * 12_345_677, coder, "shared", 1.01)


def test_a_stray_can_lie_any_distance_above_its_rank():
    mosaic = np.random.default_rng(0).integers(2, size=(64, 64)).astype(np.uint16) * 65535
    mosaic[5, 5] = 65534
    assert used(assert_round_trip(mosaic), "value_map") == {"shared"}
