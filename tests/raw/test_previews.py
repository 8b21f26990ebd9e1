import numpy as np
import pytest

from tests.raw.cameras import QUAD, XTRANS, noise
from xstt_codec import XSTTError, raw


def red_left_blue_right(rows):
    letters = np.array([list(row) for row in rows])
    sites = np.tile(letters, (48 // len(rows), 96 // len(rows[0])))
    lit = np.where(np.arange(96) < 48, sites == "R", sites == "B")
    return np.where(lit, 3000, 100).astype("uint16")


@pytest.mark.parametrize("rows", [["RG", "GB"], ["GR", "BG"], ["GB", "RG"], ["BG", "GR"], XTRANS])
@pytest.mark.parametrize("scale", [1, 1000])
def test_colours_land_where_they_belong(rows, scale):
    mosaic = red_left_blue_right(rows).astype("int32") * scale
    picture = raw.preview(raw.RawFrame(mosaic, None, {"cfa": rows, "white_balance": [1, 1, 1]}))
    assert (picture.shape, picture.dtype) == ((48, 96, 3), np.uint8)
    red, blue = picture[24, 24].astype(int), picture[24, 72].astype(int)
    assert red[0] > 2 * max(red[1:])
    assert blue[2] > 2 * max(blue[:2])


def test_the_picture_is_upright_and_fits_the_size():
    frame = raw.RawFrame(noise((48, 96)), "RGGB", {"raw_version": 1, "orientation": 6})
    assert raw.preview(frame).shape == (96, 48, 3)
    assert raw.preview(frame, size=32).shape == (32, 16, 3)


@pytest.mark.parametrize("metadata", [{}, {"cfa": ["W"]}, {"cfa": QUAD}])
def test_without_a_usable_pattern_the_picture_is_grey(metadata):
    ramp = np.tile(np.arange(60, dtype="uint16") * 60, (48, 1))
    picture = raw.preview(raw.RawFrame(ramp, None, metadata))
    assert (picture == picture[..., :1]).all()
    assert picture[0, 0, 0] < picture[0, 20, 0] < picture[0, 59, 0]


def test_a_single_pixel_has_a_preview():
    assert raw.preview(raw.RawFrame(np.zeros((1, 1), "uint8"), "RGGB")).tolist() == [[[0, 0, 0]]]


def test_a_stack_is_refused():
    with pytest.raises(XSTTError, match="one frame"):
        raw.preview(raw.RawFrame(noise((2, 48, 60))))
