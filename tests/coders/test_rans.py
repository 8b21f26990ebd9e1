import numpy as np
import pytest
from scipy.stats import norm

import xstt_codec
from tests.common import assert_round_trip, x_trans
from tests.corpus import each_mosaic, load_mosaic
from xstt_codec.coders import rans
from xstt_codec.coders.rans import encoder
from xstt_codec.kernels.jit import Kernel
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.stream.fields import Cursor

LARGE = simulate_mosaic((402, 402))


def size(mosaic, **options):
    return len(assert_round_trip(mosaic, coder="rans", **options))


def awkward_mosaics(shape):
    rng = np.random.default_rng(0)
    noise, bits = rng.integers(65536, size=shape), rng.integers(2, size=shape)
    one_plane = noise * (np.indices(shape) % 2).all(axis=0)
    mosaics = noise, bits, bits * 65535, bits * 32768, noise * (noise > 65000), one_plane, noise * 0
    return [mosaic.astype(np.uint16) for mosaic in mosaics]


def decoded(payload, shape):
    mosaic = np.empty(shape, np.uint16)
    rans.decode(Cursor(payload), mosaic)
    return mosaic


@pytest.mark.parametrize(
    "shape", [(2, 2), (2, 6), (4, 2), (6, 14), (2, 9000), (3000, 4), (402, 402)]
)
def test_any_values_come_back_even_where_the_codec_would_store_them(shape):
    for mosaic in awkward_mosaics(shape):
        assert np.array_equal(decoded(rans.encode(mosaic, "fast"), shape), mosaic)


@pytest.mark.parametrize("units", [4, 16, 32])
@pytest.mark.parametrize("shape", [(2, 4), (6, 14), (70, 150)])
def test_they_come_back_through_a_network_too(shape, units):
    for mosaic in awkward_mosaics(shape):
        mosaic.flags.writeable = False
        tile = encoder.new_tile(shape, for_network=True)
        encoder.encode(mosaic, tile, trellis=False)
        assert np.array_equal(decoded(encoder.encode_with_network(tile, units), shape), mosaic)


@pytest.mark.parametrize("sigma", [0.4, 1.5, 5, 40, 3000])
def test_white_noise_costs_little_more_than_its_entropy(sigma):
    mosaic = np.rint(np.random.default_rng(0).normal(30000.3, sigma, (512, 1024)))
    upper, lower = (norm.cdf(mosaic + edge, 30000.3, sigma) for edge in (0.5, -0.5))
    excess = 8 * size(mosaic.astype(np.uint16)) / mosaic.size + np.log2(upper - lower).mean()
    assert 0 < excess < 0.035


def test_x_trans_costs_little_more_than_with_a_network():
    mosaic = x_trans(simulate_mosaic((800, 800)))
    assert size(mosaic) < 1.06 * size(mosaic, effort="max")


def test_it_is_smaller_than_jpeg_2000_and_max_is_smaller_still():
    assert size(LARGE, effort="max") < size(LARGE) < 0.97 * len(xstt_codec.encode(LARGE))


def test_max_is_never_larger_than_fast():
    for mosaic in (LARGE[:40, :40], LARGE[:90, :90], LARGE // 900, *awkward_mosaics((128, 128))):
        assert size(mosaic, effort="max") <= size(mosaic, effort="fast") == size(mosaic)


def test_the_network_finds_banding():
    rng = np.random.default_rng(0)
    banded = rng.normal(500, 4, (512, 512)) + rng.normal(0, 4, (512, 1)) + rng.normal(0, 4, 512)
    assert size(banded.astype(np.uint16), effort="max") < 0.985 * size(banded.astype(np.uint16))


def test_a_clipped_area_costs_next_to_nothing():
    clipped = LARGE.copy()
    clipped[:200] = 4095
    assert size(clipped) < 1.04 * size(LARGE[200:])


def test_noise_that_is_half_clipped_costs_far_less_than_whole():
    noise = np.random.default_rng(0).normal(0, 30, (400, 400))
    assert size(noise.clip(0).astype(np.uint16)) < 0.6 * size((noise + 500).astype(np.uint16))


@pytest.mark.parametrize("value", [0, 65535])
def test_a_constant_plane_costs_next_to_nothing_at_either_end_of_16_bits(value):
    mosaic = simulate_mosaic((402, 402), bits=16)
    whole = size(mosaic)
    mosaic[::2, ::2], mosaic[1, 1], mosaic[1, 3] = value, 0, 65535
    assert size(mosaic) < 0.8 * whole


def test_hot_pixels_do_not_spoil_the_prediction():
    hot = np.where(np.random.default_rng(0).random(LARGE.shape) < 0.001, 4095, LARGE)
    assert size(hot) < 1.04 * size(LARGE)


@pytest.mark.parametrize("sigma", [1, 3])
def test_hot_pixels_in_a_dark_frame_cost_little_more_than_their_own_bits(sigma):
    rng = np.random.default_rng(0)
    dark = np.rint(rng.normal(512, sigma, (512, 1024))).astype(np.uint16)
    is_hot = rng.random(dark.shape) < 0.001
    hot = np.where(is_hot, rng.integers(2**14, size=dark.shape), dark).astype(np.uint16)
    own_bits = 10 + 14  # To say which pixel in a thousand it is, and its value.
    assert 8 * (size(hot) - size(dark)) < 3 * own_bits * is_hot.sum()


@each_mosaic
def test_max_gives_real_frames_back(entry):
    assert_round_trip(load_mosaic(entry)[:256, :384], coder="rans", effort="max")


def test_the_bytes_depend_on_neither_threads_nor_memory_layout():
    mosaic = np.tile(LARGE, (4, 3))
    stream = xstt_codec.encode(mosaic, coder="rans", threads=1)
    wider = np.pad(mosaic, ((0, 0), (3, 4)))
    assert len(xstt_codec.info(stream).tiles) > 1
    assert xstt_codec.encode(mosaic, coder="rans", threads=3) == stream
    assert xstt_codec.encode(wider[:, 3:-4], coder="rans") == stream
    xstt_codec.decode(stream, out=wider[:, 1:-6])
    assert np.array_equal(wider[:, 1:-6], mosaic)
    assert np.array_equal(wider[:, -6:-4], mosaic[:, -2:])


@pytest.mark.parametrize(("gain", "most"), [(1, [3, 1]), (3, [4, 2])], ids=["plain", "mapped"])
def test_a_chunk_takes_a_few_kernel_calls(gain, most, monkeypatch):
    calls, call = [], Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda *given: calls.append(1) or call(*given))
    stream = xstt_codec.encode((LARGE * gain)[:256, :256], coder="rans")
    encoding = len(calls)
    xstt_codec.decode(stream)
    assert [encoding, len(calls) - encoding] == most
