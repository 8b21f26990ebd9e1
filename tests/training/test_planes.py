from dataclasses import replace

import numpy as np
import pytest

from tests.training.frames import BLACK, assert_flat, flat, frame_of
from xstt_codec import XSTTError
from xstt_codec.raw import RawFrame
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.training import from_planes, to_planes


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("black", [BLACK, [[70]], [[60, 70, 80], [90, 100, 110]] * 2 + [[75] * 3]])
def test_planes_have_the_colours_in_order_between_black_and_white(pattern, black):
    planes = to_planes(frame_of(pattern, flat, black))
    assert planes.shape == (4, 20, 28)
    assert_flat(planes)


def test_four_black_levels_in_a_row_are_the_four_sites():
    frame = frame_of("GBRG", flat)
    assert_flat(
        to_planes(replace(frame, metadata=frame.metadata | {"black_level": [60, 62, 64, 66]}))
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2"])
def test_the_inverse_gives_back_every_value(dtype):
    limits = np.iinfo(dtype)
    mosaic = np.resize(np.arange(limits.min, limits.max + 1), (259, 261)).astype(dtype)
    frame = RawFrame(mosaic, "GRBG", {"black_level": [[3, 7.5], [1, 2]], "white_level": 251})
    blank = replace(frame, mosaic=np.zeros_like(mosaic))
    back = from_planes(to_planes(frame), blank)
    assert np.array_equal(back[:258, :260], mosaic[:258, :260])
    assert (back.dtype, back.pattern, back.metadata) == (dtype, "GRBG", frame.metadata)
    assert not blank.mosaic.any()


def test_the_inverse_keeps_the_margins_and_does_not_wrap_around():
    frame, planes = frame_of("RGGB", flat), np.full((4, 20, 28), -5.0)
    planes[3] = np.inf
    assert {*from_planes(planes, frame)[3:43, 5:61].flat} == {0, 65535}
    assert np.array_equal(from_planes(planes, frame)[43:], frame[43:])
    with pytest.raises(XSTTError, match="NaN"):
        from_planes(planes * np.nan, frame)
    with pytest.raises(XSTTError, match=r"shape \(4, 20, 28\), not \(1, 4, 20, 28\)"):
        from_planes(planes[None], frame)


@pytest.mark.parametrize(
    ("pattern", "metadata", "cause"),
    [
        (None, {}, "no Bayer pattern and no black_level and no white_level: pass raw.RawFrame"),
        ("RGGB", {"black_level": 0}, r'has no white_level: .*metadata=\{"white_level": 4095\}'),
        ("RGGB", {"black_level": 9, "white_level": 9}, "not above its black_level"),
        (None, {"cfa": ["W"]}, "from no Bayer sensor"),
    ],
)
def test_a_frame_without_pattern_or_levels_is_refused(pattern, metadata, cause):
    with pytest.raises(XSTTError, match=cause):
        to_planes(RawFrame(np.zeros((4, 6), "u2"), pattern, metadata))
