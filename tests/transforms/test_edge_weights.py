import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.transforms import reference
from xstt_codec import XSTTError
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.transforms import forward, inverse

AWARE = ["exstt1", "exstt2", "wwsst"]
KINDS = [("u2", "5/3"), ("f8", "5/3"), ("f8", "9/7")]


def noise(shape, dtype="u2", top=4096):
    return np.random.default_rng(0).integers(top, size=shape).astype(dtype)


@pytest.mark.parametrize("name", AWARE)
@pytest.mark.parametrize(("dtype", "wavelet"), KINDS)
def test_planes_and_weights_match_plain_numpy_in_both_directions(name, dtype, wavelet):
    cases = [(0.25, "RGGB", (8, 10)), (0.5, "GRBG", (9, 8)), (1, "GBRG", (7, 9))]
    for gamma, pattern, shape in [*cases, (2, "BGGR", (8, 11))]:
        mosaic = noise(shape, dtype)
        options = {"wavelet": wavelet, "pattern": pattern, "gamma": gamma, "return_weights": True}
        planes, weights = forward(mosaic, name, **options)
        wanted, wanted_weights = reference.edge_aware(mosaic, name, wavelet, pattern, gamma)
        for plane, expected in zip(planes, wanted, strict=True):
            assert_allclose(plane, expected, rtol=0, atol=1e-7)
        back, found = inverse(planes, name, **options)
        assert_allclose(back, mosaic, rtol=0, atol=1e-5)
        assert list(weights) == list(found) == list(wanted_weights)
        for site, expected in wanted_weights.items():
            assert_allclose(weights[site], np.array(expected), atol=1e-9, strict=True)
            assert_allclose(found[site], weights[site], atol=1e-6)


@pytest.mark.parametrize("name", AWARE)
@pytest.mark.parametrize(("dtype", "wavelet"), KINDS)
def test_the_default_gamma_and_asking_for_weights_change_nothing(name, dtype, wavelet):
    mosaic = noise((9, 12), dtype)
    usual = forward(mosaic, name, wavelet=wavelet)
    given = forward(mosaic, name, wavelet=wavelet, gamma=1 if dtype == "u2" else 0.5)
    shown, _ = forward(mosaic, name, wavelet=wavelet, return_weights=True)
    for planes in (given, shown):
        assert [it.tobytes() for it in planes] == [it.tobytes() for it in usual]


@pytest.mark.parametrize("name", AWARE)
def test_a_gamma_of_zero_gives_the_plain_transform(name):
    planes, weights = forward(noise((8, 8)), name, gamma=0, return_weights=True)
    plain, none = forward(noise((8, 8)), reference.BASES[name], return_weights=True)
    assert_array_equal(planes, plain)
    assert (np.unique([*weights.values()]).tolist(), none) == ([0.5], {})


@pytest.mark.parametrize("gamma", [0, 0.1, 0.5, 3, 8])
def test_integers_come_back_exactly_and_flat_grey_has_only_luma(gamma):
    for name in AWARE:
        for shape in [(1, 1), (1, 9), (8, 1), (0, 4), (2, 3), (30, 41)]:
            for mosaic in (noise(shape, top=4), (noise(shape, "i4", 2) * 2 - 1) * 2**20):
                back = inverse(forward(mosaic, name, gamma=gamma), name, gamma=gamma)
                assert_array_equal(back, mosaic)
        assert not np.any(forward(np.full((6, 6), 777), name, gamma=gamma)[1:])


def test_a_low_gamma_does_not_magnify_rounding_errors():
    mosaic, options = simulate_mosaic((64, 64)) // 16, {"wavelet": "9/7", "gamma": 0.1}
    assert_allclose(
        inverse(forward(mosaic, "exstt1", **options), "exstt1", **options), mosaic, atol=1e-4
    )


def test_weights_follow_an_edge():
    rows = np.repeat(noise((16, 1)), 16, axis=1)
    assert forward(rows, "exstt1", return_weights=True)[1]["R"].min() > 0.99
    assert forward(rows.T, "exstt1", return_weights=True)[1]["R"].max() < 0.01


@pytest.mark.parametrize("gamma", [-1, 9, np.nan, True, "1"])
def test_a_bad_gamma_is_refused(gamma):
    with pytest.raises(XSTTError, match="from 0 to 8"):
        forward(noise((4, 4)), "exstt1", gamma=gamma)


def test_a_plain_transform_takes_no_gamma():
    with pytest.raises(XSTTError, match="use one of exstt1, exstt2, wwsst"):
        forward(noise((4, 4)), "xstt1", gamma=1)
