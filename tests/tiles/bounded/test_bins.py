"""`max_error`, `noise` and `estimate_noise`."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import xstt_codec
from tests.common import MOSAIC, each_coder, errors
from xstt_codec import NoiseModel, XSTTError, decode, encode, estimate_noise
from xstt_codec.raw import RawFrame
from xstt_codec.simulate import SENSOR, simulate_mosaic
from xstt_codec.tiles.bounded.bins import quantise

MODELS = [
    SENSOR,
    NoiseModel(0.01, 0, 0),
    NoiseModel(16, 40, 2048, sigmas=1),
    NoiseModel(2, 300, -50, sigmas=4),
    NoiseModel(1e-9, 5, 0),
]


def sigma(model, values):
    return np.sqrt(model.gain * np.maximum(values - model.black_level, 0) + model.read_noise**2)


def all_values(dtype):
    limits = np.iinfo(dtype)
    ends = np.r_[limits.min : limits.min + 99, limits.max - 99 : limits.max + 1]
    return np.r_[np.linspace(limits.min, limits.max, 2**16).round(), ends].astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", "u4", ">i4"])
@pytest.mark.parametrize("bound", [1, 2, 7, 100, 40000, 2**70, *MODELS], ids=str)
def test_every_value_stays_within_its_bound_and_then_stays_put(bound, dtype):
    values = all_values(dtype)
    rounded = quantise(values, bound)
    allowed = bound if isinstance(bound, int) else bound.sigmas * sigma(bound, values * 1.0)
    assert (np.abs(rounded - values.astype(float)) <= allowed).all()
    assert np.array_equal(quantise(rounded, bound), rounded)


@pytest.mark.parametrize("bound", [1, 2, 3, 8, SENSOR, NoiseModel(2, 5, 512)], ids=str)
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_rounding_keeps_the_bit_depth(bits, bound):
    assert quantise(np.arange(2**bits, dtype=np.uint16), bound).max() < 2**bits


@each_coder
@pytest.mark.parametrize("options", [{"max_error": 3}, {"noise": SENSOR}], ids=str)
def test_streams_are_smaller_bounded_and_stable(options, coder):
    stream = encode(MOSAIC, coder=coder, **options)
    allowed = options.get("max_error") or 0.5 * sigma(SENSOR, MOSAIC)
    assert (np.abs(errors(MOSAIC, stream)) <= allowed).all()
    assert len(stream) < 0.7 * len(encode(MOSAIC, coder=coder))
    assert not xstt_codec.info(stream).lossless
    assert encode(decode(stream), coder=coder, **options) == stream


@each_coder
def test_a_bound_pays_on_32_bit_data_too(coder):
    mosaic = simulate_mosaic((256, 256), bits=16).astype(np.uint32) * 3
    mosaic += np.arange(256, dtype=np.uint32) % 3
    stream = encode(mosaic, max_error=30, coder=coder)
    assert np.abs(errors(mosaic, stream)).max() == 30
    assert len(stream) < 0.6 * len(encode(mosaic, coder=coder))


def test_max_error_of_zero_is_lossless():
    assert encode(MOSAIC, max_error=0) == encode(MOSAIC)


def test_a_dict_serves_as_a_noise_model():
    as_dict = {"gain": 0.5, "read_noise": 2, "black_level": 64}
    assert encode(MOSAIC, noise=as_dict) == encode(MOSAIC, noise=SENSOR)


@pytest.mark.parametrize("sigmas", [0.25, 0.5, 0.7, 1, 5])
@pytest.mark.parametrize("read_noise", [0.8, 2, 3, 7, 20])
@pytest.mark.parametrize("gain", [0.01, 0.1, 0.5, 2, 8, 30])
def test_a_flat_noisy_patch_keeps_its_mean_at_every_level(gain, read_noise, sigmas):
    model, values = NoiseModel(gain, read_noise, 256, sigmas), np.arange(7000, dtype=np.uint16)
    error = quantise(values, model) - values.astype(float)
    levels = 255 + np.geomspace(1, 4500, 300)[:, None]
    chances = np.exp(-0.5 * ((values - levels) / sigma(model, levels)) ** 2)
    bias = (chances * error).sum(axis=1) / chances.sum(axis=1)
    assert np.abs(bias / sigma(model, levels[:, 0])).max() < 0.05


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gain", "read_noise", "bits"), [(0.1, 1, 10), (0.5, 2, 12), (6, 12, 14)])
def test_the_gain_is_measured_from_one_textured_frame(gain, read_noise, bits, seed):
    sensor = NoiseModel(gain, read_noise, 64)
    model = estimate_noise(simulate_mosaic(noise=sensor, bits=bits, seed=seed))
    assert model.gain == pytest.approx(gain, rel=0.15)
    assert sigma(model, 2**bits / 4) == pytest.approx(sigma(sensor, 2**bits / 4), rel=0.05)


def test_a_known_black_level_gives_the_read_noise():
    mosaic = simulate_mosaic(noise=NoiseModel(0.5, 12, 200))
    model = estimate_noise(mosaic, black_level=200, sigmas=1)
    assert (model.black_level, model.sigmas) == (200, 1)
    assert model.read_noise == pytest.approx(12, rel=0.15)


RNG = np.random.default_rng(0)
RAMP = np.add.outer(np.arange(400) * 4, np.arange(400) * 2) + 100
GRAIN = 1 + 0.7 * gaussian_filter(np.random.default_rng(1).normal(size=RAMP.shape), 2)
WHITE_GRAIN = np.random.default_rng(2).normal(size=RAMP.shape)


@pytest.mark.parametrize("grain", [GRAIN, 1 + 0.012 * WHITE_GRAIN], ids=["texture", "sensitivity"])
def test_grain_all_over_the_frame_does_not_raise_the_gain(grain):
    """It takes about a megapixel to tell uneven sensitivity from shot noise."""
    frame = np.random.default_rng(0).poisson(np.tile(RAMP * grain, (4, 4))).astype(np.uint16)
    assert estimate_noise(frame).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (MOSAIC[:64, :64], "too small"),
        (MOSAIC[:1], "too small"),
        (RAMP * 0, "constant"),
        (RAMP, "no noise"),
        (RNG.normal(500, 9, RAMP.shape), "single brightness"),
        (RNG.normal(RAMP, 9), "does not clearly grow"),
        (RNG.poisson(RAMP * (1 + 0.1 * WHITE_GRAIN)), "texture hides"),
        ((MOSAIC[None])[None], "one frame"),
    ],
)
def test_a_frame_that_cannot_support_a_fit_is_refused(frame, cause):
    with pytest.raises(XSTTError, match=cause):
        estimate_noise(frame.astype(np.uint16))


def photographs(scene, count, black=64):
    """With a gain of 2 and a read noise of 5."""
    random = np.random.default_rng(1)
    shots = 2 * random.poisson(scene / 2, (count, *scene.shape))
    return np.rint(shots + random.normal(black, 5, shots.shape)).astype("u2")


@pytest.mark.parametrize("count", [2, 3, 6])
def test_frames_of_a_still_scene_need_no_smooth_areas(count):
    grain = np.random.default_rng(0).uniform(0.5, 1.5, (384, 512))
    frames = photographs(grain * np.geomspace(5, 2000, 512), count)
    with pytest.raises(XSTTError, match="cannot estimate the noise"):
        estimate_noise(frames[0], black_level=64)
    for given in frames, [*frames]:
        model = estimate_noise(given, black_level=64)
        assert (model.gain, model.read_noise) == pytest.approx((2, 5), rel=0.05)
    with pytest.raises(XSTTError, match="no noise beyond rounding"):
        estimate_noise([frames[0]] * 2)


def test_each_site_is_measured_from_its_own_black_level():
    grid = [[100, 400], [700, 1000]]
    scene = np.ones((2048, 1)) * np.geomspace(5, 600, 512)
    [mosaic] = photographs(scene, 1, np.tile(grid, (1024, 256)))
    frame = RawFrame(mosaic, "RGGB", {"black_level": grid})
    assert (model := estimate_noise(frame)) == estimate_noise(mosaic, black_level=grid)
    assert (model.gain, model.read_noise, model.black_level) == pytest.approx(
        (2, 5, 1000), rel=0.06
    )
