import json

import numpy as np
import pytest
import tifffile

from tests.raw.cameras import MATRIX, QUAD, XTRANS, fractions, noise, save_dng
from tests.raw.tagged import EXIF, dng, opaque, rationals, shorts, signed
from xstt_codec import raw
from xstt_codec.raw.formats.dng.metadata import describe

TUNGSTEN = [[0.95, -0.38, 0.03], [-0.38, 1.15, 0.27], [-0.03, 0.08, 0.8]]
TWO_LIGHTS = {
    "ColorMatrix1": signed(TUNGSTEN),
    "CalibrationIlluminant1": shorts(17),
    "ColorMatrix2": signed(MATRIX[:3]),
    "CalibrationIlluminant2": shorts(21),
}


@pytest.fixture(params=["<", ">"])
def described(request, tmp_path):
    def read(**tags):
        (tmp_path / "a.dng").write_bytes(dng(order=request.param, **tags))
        metadata = raw.read(tmp_path / "a.dng").metadata
        assert json.loads(json.dumps(metadata, allow_nan=False)) == metadata
        return metadata

    return read


@pytest.mark.parametrize(
    ("origin", "size", "crop"),
    [
        ((0, 20), (56, 20), (22, 4, 20, 56)),
        ((0, 0), (56, 44), (2, 4, 44, 56)),
        ((1.75, 2.25), (40, 30), (4, 6, 30, 40)),
        ((8, 8), (500, 500), (10, 12, 36, 48)),
        (None, (40, 30), (2, 4, 30, 40)),
    ],
)
def test_the_crop_counts_from_the_first_pixel(described, origin, size, crop):
    found = described(
        ActiveArea=shorts(2, 4, 46, 60),
        DefaultCropOrigin=origin and rationals(origin),
        DefaultCropSize=rationals(size),
    )
    assert found["crop"] == dict(zip(("top", "left", "height", "width"), crop, strict=True))


def test_black_levels_keep_their_fractions_and_their_grid(described):
    levels = [[64.25, 65, 66, 67], [68, 69, 70, 71.5]]
    found = described(
        BlackLevelRepeatDim=shorts(2, 4),
        BlackLevel=rationals(levels),
        ActiveArea=shorts(1, 1, 48, 60),
    )
    assert found["black_level"] == [[71.5, 68, 69, 70], [67, 64.25, 65, 66]]


def test_offsets_of_rows_count_by_their_mean(described):
    found = described(BlackLevel=shorts(64), BlackLevelDeltaV=signed([1, 2] * 24))
    assert found["black_level"] == [[65.5, 65.5], [65.5, 65.5]]


@pytest.mark.parametrize("cfa", [QUAD, XTRANS])
def test_equal_black_levels_are_equal_under_any_pattern(tmp_path, cfa):
    levels = [(50713, "H", 2, (2, 2)), (50714, "H", 4, (256,) * 4)]
    found = raw.read(save_dng(tmp_path / "a.dng", noise(), cfa, tags=levels)).metadata
    assert found["black_level"] == [[256] * len(cfa)] * len(cfa)


def test_a_white_point_becomes_gains(described):
    matrix = [[0.7, -0.15, -0.07], [-0.45, 1.25, 0.22], [-0.08, 0.17, 0.62]]
    found = described(
        ColorMatrix1=signed(matrix), AsShotNeutral=None, AsShotWhiteXY=rationals([0.42, 0.4])
    )
    assert found["white_balance"] == pytest.approx([1.583559, 1, 2.40137])
    assert found["xyz_to_camera"] == matrix


@pytest.mark.parametrize(
    ("x", "y", "tungsten_share"), [(0.4476, 0.4074, 1), (0.3127, 0.329, 0), (0.3805, 0.3768, 0.488)]
)
def test_a_white_point_takes_the_matrix_for_its_temperature(described, x, y, tungsten_share):
    found = described(**TWO_LIGHTS, AsShotNeutral=None, AsShotWhiteXY=rationals([x, y]))
    matrix = tungsten_share * np.array(TUNGSTEN) + (1 - tungsten_share) * np.array(MATRIX[:3])
    neutral = matrix @ [x, y, 1 - x - y]
    assert found["white_balance"] == pytest.approx(neutral[1] / neutral, rel=2e-3)


def test_the_matrix_is_for_daylight_or_else_names_its_light(described):
    both = described(**TWO_LIGHTS)
    assert (both["xyz_to_camera"], both.get("matrix_illuminant")) == (MATRIX[:3], None)
    one = described(ColorMatrix1=signed(TUNGSTEN), CalibrationIlluminant1=shorts(17))
    assert (one["xyz_to_camera"], one["matrix_illuminant"]) == (TUNGSTEN, 17)


def test_the_matrix_includes_the_cameras_own_calibration(described):
    tags = {"AnalogBalance": rationals([2, 1, 1]), "CameraCalibration1": signed(np.diag([1, 1, 3]))}
    matrix = np.array(MATRIX[:3])
    np.testing.assert_allclose(described(**tags)["xyz_to_camera"], [[2], [1], [3]] * matrix)
    foreign = described(**tags, CameraCalibrationSignature="someone else")
    np.testing.assert_allclose(foreign["xyz_to_camera"], [[2], [1], [1]] * matrix)


def test_exposure_data(described):
    found = described(ExifTag=EXIF | {34855: 65535, 34866: 102400, 37378: 4.0})
    assert (found["iso"], found["exposure_time"], found["f_number"]) == (102400, 0.004, 4)
    assert found["captured"] == "2024-05-06T07:08:09"


def test_tags_that_make_no_sense_are_passed_over(described):
    found = described(
        Orientation=shorts(9),
        DefaultScale=rationals([0, 1]),
        AsShotNeutral=rationals([0, 1, 1]),
        ColorMatrix1=signed([1, 2]),
        DefaultCropSize=shorts(0, 0),
        WhiteLevel=None,
        DateTime="0000:00:00 00:00:00",
    )
    assert not {"white_balance", "xyz_to_camera", "crop", "captured"} & found.keys()
    assert (found["orientation"], found["pixel_aspect"], found["white_level"]) == (1, 1, 65535)


def test_a_makers_large_data_does_not_swell_the_metadata(described):
    data = np.random.default_rng(0).bytes(40_000)
    found = described(DNGPrivateData=opaque(data), ExifTag={37500: b"FUJIFILM" + data[:9000]})
    assert len(json.dumps(found)) < 2000


@pytest.mark.parametrize("bigtiff", [False, True])
def test_tags_come_from_the_first_directory_and_from_the_sensors(tmp_path, bigtiff):
    first = [(50706, "B", 4, (1, 4, 0, 0)), (274, "H", 1, 6), fractions(50728, [0.5, 1, 0.25])]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1)), (50714, "H", 1, 9)]
    with tifffile.TiffWriter(tmp_path / "a.dng", bigtiff=bigtiff) as tiff:
        tiff.write(np.zeros((8, 8, 3), "u1"), subfiletype=1, subifds=1, extratags=first)
        tiff.write(noise(), photometric="cfa", extratags=sensor)
    with tifffile.TiffFile(tmp_path / "a.dng") as tiff:
        found = describe(tiff, tiff.pages.first.pages[0])
    assert (found["orientation"], found["white_balance"]) == (6, [2, 1, 4])
    assert (found["cfa"], found["black_level"]) == (["GR", "BG"], [[9, 9], [9, 9]])
