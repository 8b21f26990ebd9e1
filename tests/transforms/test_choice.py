import numpy as np
import pytest

import xstt_codec
from tests.common import MOSAIC, assert_round_trip, each_coder, each_plane_coder, used
from tests.corpus import each_mosaic, load_mosaic
from xstt_codec.kernels.planes import Planes, green_diagonal
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.transforms.fitted import Fitted
from xstt_codec.transforms.steps import TRANSFORMS


@each_plane_coder
@pytest.mark.parametrize("name", [*TRANSFORMS, "fitted"])
def test_a_named_transform_is_the_one_used(name, coder):
    stream = assert_round_trip(MOSAIC[1:, 1:], transform=name, coder=coder)
    assert used(stream, "transform") == {name}


@pytest.mark.parametrize("name", ["auto", "xstt2", "camra"])
def test_a_named_wavelet_is_the_one_used(name):
    assert used(assert_round_trip(MOSAIC, transform=name, wavelet="haar"), "wavelet") == {"haar"}


@pytest.mark.parametrize(("pattern", "red"), list(zip(PATTERNS, [0, 1, 1, 0], strict=True)))
def test_the_green_diagonal_is_found_from_the_data(pattern, red):
    assert green_diagonal(Planes.split(simulate_mosaic((64, 64), pattern=pattern))) == red


@each_coder
def test_every_phase_compresses_alike_whatever_was_declared(coder):
    mosaic = simulate_mosaic((258, 258))
    crops = [mosaic[y : y + 256, x : x + 256] for y in (0, 1) for x in (0, 1)]
    sizes = [len(xstt_codec.encode(crop, coder=coder, pattern="RGGB")) for crop in crops]
    assert max(sizes) < 1.01 * min(sizes)


def test_auto_leaves_unrelated_planes_alone():
    mosaic = np.random.default_rng(0).normal(500, [[3, 40] * 128, [90, 1] * 128] * 128)
    mosaic = mosaic.astype(np.uint16)
    stream = assert_round_trip(mosaic)
    assert used(stream, "transform") == {"none"}
    assert len(stream) < 0.9 * len(xstt_codec.encode(mosaic, transform="xstt1"))


def test_auto_fits_weights_where_the_sites_have_different_gains():
    texture = np.random.default_rng(0).normal(1000, 100, (128, 128))
    mosaic = np.kron(texture, [[0.5, 1], [1, 2]]).astype(np.uint16)
    stream = assert_round_trip(mosaic)
    assert used(stream, "transform") == {"fitted"}
    assert len(stream) < 0.6 * len(xstt_codec.encode(mosaic, transform="xstt1"))


def test_fitted_is_reversible_even_where_its_sums_overflow():
    rng = np.random.default_rng(0)
    mosaic = rng.integers(65536, size=(20, 22)).astype(np.uint16)
    weights = {site: rng.integers(-(2**15), 2**15, n) for site, n in ((2, 12), (0, 16), (3, 28))}
    planes, transform = Planes.split(mosaic), Fitted(0, weights)
    transform.forward(planes)
    assert 2**17 < np.abs(planes.stack).max() < 2**19
    transform.inverse(planes)
    assert np.array_equal(planes.merge(np.uint16), mosaic)


@each_mosaic
def test_auto_is_never_much_larger_than_xstt1_on_real_frames(entry):
    mosaic = load_mosaic(entry)[:768, :1024]
    assert len(xstt_codec.encode(mosaic)) <= 1.005 * len(
        xstt_codec.encode(mosaic, transform="xstt1")
    )
