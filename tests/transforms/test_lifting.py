import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.corpus import CORPUS
from tests.transforms import reference
from xstt_codec import XSTTError
from xstt_codec.kernels.planes import Planes
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.transforms import NAMES, forward, inverse
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import TRANSFORMS

ALL = [(name, wavelet) for name in NAMES for wavelet in TRANSFORMS[name].wavelets]
INTEGER = [(name, wavelet) for name, wavelet in ALL if wavelet != "9/7"]
VECTORS = CORPUS.parent / "vectors" / "integer-transforms.json"


def noise(shape, top=4096):
    return np.random.default_rng(0).integers(top, size=shape).astype(np.uint16)


@pytest.mark.skipif(not VECTORS.exists(), reason="no vectors beside the corpus")
def test_planes_match_the_vectors_of_an_independent_implementation():
    vectors = json.loads(VECTORS.read_text())
    assert vectors["cases"]
    for case in vectors["cases"]:
        planes = forward(
            vectors["mosaic"],
            case["transform"],
            wavelet=case["wavelet"],
            pattern=vectors["pattern"],
        )
        assert_array_equal(planes, case["planes"], err_msg=case["transform"])


@pytest.mark.parametrize(("name", "wavelet"), INTEGER)
def test_integer_planes_match_the_reference_for_every_pattern_and_parity(name, wavelet):
    for pattern in PATTERNS:
        for shape in [(8, 10), (7, 9), (2, 3), (5, 2)]:
            mosaic = noise(shape, 65536)
            planes = forward(mosaic, name, wavelet=wavelet, pattern=pattern)
            expected = reference.forward(mosaic, name, wavelet, pattern)
            for plane, wanted in zip(planes, expected, strict=True):
                assert_array_equal(plane, wanted)


@pytest.mark.parametrize(("name", "wavelet"), ALL)
def test_real_planes_match_the_reference_and_invert(name, wavelet):
    mosaic, options = noise((9, 10)).astype(float), {"wavelet": wavelet, "pattern": "GBRG"}
    planes = forward(mosaic, name, **options)
    for plane, wanted in zip(planes, reference.forward(mosaic, name, **options), strict=True):
        assert_allclose(plane, wanted, atol=1e-7)
    assert_allclose(inverse(planes, name, **options), mosaic, atol=1e-5)


@pytest.mark.parametrize(("name", "wavelet"), INTEGER)
def test_integer_transforms_are_exactly_reversible(name, wavelet):
    for pattern in PATTERNS:
        for shape in [(1, 1), (1, 9), (8, 1), (0, 4), (3, 3), (70, 131)]:
            extremes = (noise(shape, 2).astype(np.int32) * 2 - 1) * 2**20
            options = {"wavelet": wavelet, "pattern": pattern}
            for mosaic in (noise(shape, 65536), extremes):
                assert_array_equal(
                    inverse(forward(mosaic, name, **options), name, **options), mosaic
                )


def test_stt_is_the_six_equations_of_star_tetrix():
    def around(image, *offsets):
        padded = np.pad(image, 1, mode="reflect")
        return sum(padded[1 + y : 11 + y, 1 + x : 13 + x] for y, x in offsets)

    cross, diagonal = [(0, -1), (0, 1), (-1, 0), (1, 0)], [(-1, -1), (-1, 1), (1, -1), (1, 1)]
    r, g1, g2, b = (np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1))
    mosaic = noise((10, 12))
    image = mosaic.astype(int)
    image[b] -= around(image, *cross)[b] // 4
    image[r] -= around(image, *cross)[r] // 4
    image[g1] += around(image, *cross)[g1] // 8
    image[g2] += around(image, *cross)[g2] // 8
    image[g2] -= around(image, *diagonal)[g2] // 4
    image[g1] += around(image, *diagonal)[g1] // 8
    assert_array_equal(forward(mosaic, "stt"), [image[g1], image[g2], image[b], image[r]])


@pytest.mark.parametrize("name", ["xstt1", "xstt2", "wsst-cbcr"])
def test_haar_without_rounding_is_the_papers_matrix(name):
    matrix = [[1 / 4] * 4, [-1, 1, 0, 0], [-1 / 2, -1 / 2, 1, 0], [-1 / 2, -1 / 2, 0, 1]]
    mosaic = noise((6, 8)).astype(float)
    expected = np.tensordot(matrix, forward(mosaic, "none"), 1)
    assert_array_equal(forward(mosaic, name, wavelet="haar"), expected)


@pytest.mark.parametrize(("name", "plain"), [("exstt1", "xstt1"), ("wwsst", "wsst")])
def test_equal_weights_give_the_plain_transform(name, plain):
    mosaic = noise((8, 8))
    assert_array_equal(reference.forward(mosaic, name, "5/3", gamma=0), forward(mosaic, plain))
    planes, lifting = Planes.split(mosaic, np.float64), Lifting(name, "9/7", eps=1e14)
    lifting.forward(planes)
    assert_allclose(
        planes.stack[list(lifting.outputs)], forward(mosaic, plain, wavelet="9/7"), atol=1e-5
    )


@pytest.mark.parametrize(("name", "wavelet"), [case for case in INTEGER if case[0] != "none"])
def test_flat_grey_has_no_green_difference_and_no_chroma(name, wavelet):
    luma, *others = forward(np.full((6, 6), 777), name, wavelet=wavelet)
    assert (luma == 777).all()
    assert not np.any(others)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forward(noise((4, 4)), "auto"), "use one of none, xstt1"),
        (lambda: forward(noise((4, 4)), "msst", wavelet="5/3"), "use haar"),
        (lambda: forward(noise((4, 4)), pattern="RGBG"), "use one of RGGB"),
        (lambda: forward(noise((4, 4, 3))), "2-D"),
        (lambda: forward(np.full((4, 4), 2**21)), r"within 2\^20"),
        (lambda: inverse(forward(noise((4, 4)))[:3]), "four planes"),
        (lambda: inverse(forward(noise((5, 5))), pattern="GRBG"), "do not make up"),
    ],
)
def test_bad_arguments_say_what_to_pass(call, message):
    with pytest.raises(XSTTError, match=message):
        call()
