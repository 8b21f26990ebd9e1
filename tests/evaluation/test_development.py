import math

import numpy as np
import pytest

from tests.corpus import CORPUS, each_camera_file
from xstt_codec import XSTTError, raw
from xstt_codec.evaluation import develop
from xstt_codec.evaluation.development import psnr
from xstt_codec.raw import RawFrame
from xstt_codec.support.bayer import PATTERNS

GREY = np.full((64, 64), 500, np.uint16)


def flat(pattern, counts, shape=(64, 64)):
    cell = np.reshape([counts["RGB".index(letter)] for letter in pattern], (2, 2))
    return np.tile(cell, (shape[0] // 2, shape[1] // 2)).astype(np.uint16)


def srgb(light):
    return 1.055 * np.power(light, 1 / 2.4) - 0.055


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_flat_colour_develops_to_its_value_up_to_the_border(pattern):
    levels = {"black_level": 100, "white_level": 1100, "white_balance": [4, 2, 3]}
    picture = develop(RawFrame(flat(pattern, (200, 600, 700), (300, 64)), pattern, levels))
    assert picture.shape == (300, 64, 3)
    assert abs(picture - srgb([0.2, 0.5, 0.9])).max() < 1e-5


def test_a_bright_red_pixel_spreads_by_malvars_weights_across_strips():
    mosaic = np.full((256, 64), 200, np.uint16)
    mosaic[128, 32] += 160
    levels = {"white_level": 1000, "white_balance": [1, 1, 1]}
    picture = develop(RawFrame(mosaic, "RGGB", levels))
    assert picture[128, 32] == pytest.approx(srgb(0.2 + 0.16 * np.array([1, 4 / 8, 6 / 8])), 1e-5)
    assert picture[126, 32] == pytest.approx(srgb(0.2 - 0.16 * np.array([0, 1 / 8, 1.5 / 8])), 1e-5)


def test_without_levels_the_scene_is_grey_and_white_tops_the_bit_depth():
    picture = develop(RawFrame(flat("GRBG", (300, 800, 500)), "GRBG"))
    assert abs(picture - srgb(800 / 1023)).max() < 1e-5


@pytest.mark.parametrize("black", [[10, 20, 30, 40], [[10, 20], [30, 40], [50, 60]]])
def test_odd_margins_are_cut_off_and_black_keeps_its_phase(black):
    grid = np.reshape(black, (-1, 2))
    mosaic = (flat("RGGB", (100, 200, 400), (72, 72)) + np.tile(grid, (72 // len(grid), 36))).copy()
    mosaic[:3], mosaic[:, :5] = 0, 0
    metadata = {
        "raw_version": 1,
        "visible_area": {"top": 3, "left": 5, "height": 69, "width": 67},
        "black_level": black,
        "white_level": 1000 + grid.mean(),
        "white_balance": [1, 1, 1],
    }
    picture = develop(RawFrame(mosaic.astype(">u2"), "RGGB", metadata))
    assert picture.shape == (68, 66, 3)
    assert abs(picture - srgb([0.1, 0.2, 0.4])).max() < 1e-5


def test_values_beyond_black_and_white_clip():
    levels = {"black_level": 600, "white_level": 700}
    assert develop(RawFrame(GREY, "RGGB", levels)).max() == 0
    picture = develop(RawFrame(2 * GREY, "RGGB", levels))
    assert 1 - 1e-6 < picture.min() <= picture.max() <= 1


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (GREY, "raw.RawFrame"),
        (RawFrame(GREY), "records no pattern"),
        (RawFrame(GREY, None, {"cfa": ["W"]}), "need a Bayer sensor"),
        (RawFrame(GREY[:62], "RGGB"), "64 visible pixels"),
        (RawFrame(np.stack([GREY] * 2), "RGGB"), "one frame"),
        (RawFrame(GREY / 2, "RGGB"), "integer values, not float64"),
        (RawFrame(GREY.astype("u4") << 12, "RGGB"), "at most 20 bits"),
        (RawFrame(GREY, "RGGB", {"black_level": "dark"}), "black_level must be"),
        (RawFrame(GREY, "RGGB", {"white_level": math.nan}), "white_level must be"),
        (RawFrame(GREY, "RGGB", {"black_level": 9, "white_level": 9}), "not above the black"),
        (RawFrame(GREY, "RGGB", {"white_balance": [1, 0, 1]}), "white_balance must be"),
        (RawFrame(GREY, "RGGB", {"white_balance": [1, 2]}), "white_balance must be"),
    ],
)
def test_a_frame_that_cannot_be_developed_names_the_cause(frame, cause):
    with pytest.raises(XSTTError, match=cause):
        develop(frame)


def test_psnr_counts_from_white():
    assert psnr(np.zeros((2, 2, 3)), np.full((2, 2, 3), 0.01)) == pytest.approx(40)
    assert psnr(GREY, GREY) == math.inf


def test_the_import_leaves_numpy_printing_as_it_was():
    assert np.get_printoptions()["legacy"] is False


@each_camera_file
def test_a_camera_file_develops_with_its_own_levels(entry):
    frame = raw.read(CORPUS / entry["raw"])
    middle = {"top": 401, "left": 401, "height": 200, "width": 200}
    part = RawFrame(frame.mosaic, frame.pattern, frame.metadata | {"visible_area": middle})
    assert 0.02 < develop(part).mean() < 0.98
