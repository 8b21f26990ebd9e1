import io

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image

from tests.raw.cameras import QUAD, XTRANS, noise
from tests.raw.tagged import tags_of
from xstt_codec import raw

BAYER = ["GR", "BG"]


def scene(rows, shape=(96, 144), **levels):
    letters = np.tile([list(row) for row in rows], shape)[: shape[0], : shape[1]]
    return sum(np.where(letters == letter, level, 0) for letter, level in levels.items())


def exported(mosaic, **metadata):
    raw.write_dng(file := io.BytesIO(), raw.RawFrame(mosaic.astype("u2"), None, metadata))
    return file.getvalue()


def gains(export):
    terms = np.array(tags_of(export)["AsShotNeutral"])
    return terms[1::2] / terms[::2]


def embedded(export):
    with rawpy.imread(io.BytesIO(export)) as file:
        return np.array(Image.open(io.BytesIO(file.extract_thumb().data)), int)


@pytest.mark.parametrize("rows", [BAYER, XTRANS, QUAD])
def test_the_estimate_ignores_black_margins_and_clipped_light(rows):
    mosaic = 100 + scene(rows, R=500, G=1000, B=800)
    mosaic[:, 100:], mosaic[:3] = 4095, 3000
    lit = {"top": 3, "left": 1, "height": 90, "width": 140}
    export = exported(mosaic, raw_version=1, cfa=rows, black_level=100, visible_area=lit)
    assert gains(export) == pytest.approx([2, 1, 1.25])


@pytest.mark.parametrize("level", [0, 4095])
def test_a_frame_that_shows_nothing_is_balanced_for_daylight(level):
    export = exported(np.full((48, 48), level), cfa=BAYER, white_level=4095)
    assert gains(export) == pytest.approx([1, 1, 1], abs=1e-5)


def test_a_recorded_white_balance_stays():
    export = exported(noise(), cfa=BAYER, white_balance=[2, 1, 4])
    assert gains(export).tolist() == [2, 1, 4]


@pytest.mark.parametrize("rows", [BAYER, XTRANS, QUAD])
def test_the_preview_shows_the_crop_in_its_colours(rows):
    red, grey = scene(rows, R=1000, G=100, B=50), scene(rows, R=500, G=1000, B=250)
    mosaic = np.where(np.arange(144) < 72, red, grey)
    mosaic[:25] = scene(rows, B=1000)[:25]
    crop = {"top": 25, "left": 1, "height": 60, "width": 132}
    known = {"raw_version": 1, "cfa": rows, "crop": crop, "white_balance": [2, 1, 4]}
    picture = embedded(exported(mosaic, **known, white_level=4095))
    assert picture.shape[1] / picture.shape[0] == pytest.approx(132 / 60, rel=0.05)
    assert picture[0, 2, 0] > 2 * picture[0, 2, 1:].max()
    assert np.ptp(picture[0, -2]) < 8 < picture[0, -2].min()


def test_the_preview_is_small_and_has_square_pixels():
    export = exported(noise((300, 2400)), raw_version=1, cfa=["W"], pixel_aspect=2)
    with tifffile.TiffFile(io.BytesIO(export)) as tiff:
        [preview] = tiff.pages.first.pages
        assert preview.is_reduced
        assert preview.asarray().shape == (64, 1024, 3)
