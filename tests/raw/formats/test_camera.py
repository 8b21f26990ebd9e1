import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.corpus import CORPUS, each_camera_file, load_mosaic
from tests.platforms import POSIX
from tests.raw.cameras import MATRIX, QUAD, XTRANS, fractions, noise, save_dng
from xstt_codec import XSTTError, archive, raw


def visible(frame):
    area = frame.metadata["visible_area"]
    return frame.mosaic[area["top"] :, area["left"] :][: area["height"], : area["width"]]


@each_camera_file
def test_real_files_give_their_mosaic_and_camera(entry):
    frame = raw.read(CORPUS / entry["raw"])
    np.testing.assert_array_equal(visible(frame), load_mosaic(entry))
    assert frame.pattern == entry["pattern"]
    assert np.ravel(frame.metadata["black_level"]).tolist() == entry["black_level"]
    assert frame.metadata["model"].split()[1] in entry["camera"]
    assert json.loads(json.dumps(frame.metadata, allow_nan=False)) == frame.metadata


@each_camera_file
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
def test_real_files_cut_short_are_refused(entry, share, tmp_path):
    data = (CORPUS / entry["raw"]).read_bytes()
    path = tmp_path / (CORPUS / entry["raw"]).name
    path.write_bytes(data[: int(len(data) * share)])
    with pytest.raises(XSTTError, match=r"cut short|damaged"):
        raw.read(path)


@pytest.mark.parametrize(
    ("active", "pattern", "black"),
    [
        ((0, 0, 48, 60), "RGGB", [[10, 20], [30, 40]]),
        ((4, 6, 46, 58), "RGGB", [[10, 20], [30, 40]]),
        ((1, 2, 47, 58), "GBRG", [[30, 40], [10, 20]]),
        ((1, 3, 47, 59), "BGGR", [[40, 30], [20, 10]]),
    ],
)
def test_margins_are_kept_and_grids_start_at_the_first_pixel(tmp_path, active, pattern, black):
    levels = [(50713, "H", 2, (2, 2)), (50714, "H", 4, (10, 20, 30, 40))]
    frame = raw.read(save_dng(tmp_path / "a.dng", noise(), active=active, tags=levels))
    np.testing.assert_array_equal(frame.mosaic, noise())
    assert frame.pattern == pattern
    assert frame.metadata["black_level"] == black


def test_the_mosaic_outlives_libraw(tmp_path):
    assert raw.read(save_dng(tmp_path / "a.dng", noise()), stack=True).mosaic.flags.owndata


def test_colour_and_exposure_data(tmp_path):
    tags = [
        (271, "s", 0, "Acme"),
        (272, "s", 0, "Box 1"),
        (274, "H", 1, 6),
        (306, "s", 0, "2024:03:09 17:05:01"),
        (42036, "s", 0, "50 mm [macro]"),
        fractions(33434, 0.004),
        fractions(33437, 2.8),
        fractions(37386, 50),
    ]
    found = raw.read(save_dng(tmp_path / "a.dng", noise(), tags=tags)).metadata
    np.testing.assert_allclose(found["xyz_to_camera"], MATRIX[:3], atol=1e-5)
    expected = {
        "make": "Acme",
        "model": "Box 1",
        "lens": "50 mm [macro]",
        "orientation": 6,
        "captured": "2024-03-09T17:05:01",
        "exposure_time": 0.004,
        "f_number": 2.8,
        "focal_length": 50,
        "white_balance": [2, 1, 1.6],
        "white_level": 4095,
    }
    assert {key: found[key] for key in expected} == expected


def test_unknown_values_are_left_out(tmp_path):
    found = raw.read(save_dng(tmp_path / "a.dng", noise(), tags=[(33437, "2I", 1, (0, 0))]))
    assert not {"iso", "captured", "lens", "artist", "f_number"} & found.metadata.keys()


@pytest.mark.parametrize(
    ("cfa", "channels"),
    [(XTRANS, "RGB"), (QUAD, "RGB"), (["GM", "CY"], "GMCY"), (["RG", "CB"], "RGBC"), (None, "W")],
)
def test_sensors_that_are_not_bayer(tmp_path, cfa, channels):
    path = save_dng(tmp_path / "a.dng", noise(), cfa, channels=channels, active=(12, 12, 48, 60))
    frame = raw.read(path)
    np.testing.assert_array_equal(frame.mosaic, noise())
    assert frame.pattern is None
    assert frame.metadata["cfa"] == (cfa or ["W"])
    assert frame.metadata["channels"] == channels


def test_a_demosaiced_raw_says_so(tmp_path):
    path = save_dng(tmp_path / "a.dng", noise((48, 60, 3)), None, planarconfig="contig")
    with pytest.raises(XSTTError, match=r"unsupported.*already demosaiced"):
        raw.read(path)
    report = archive.create(tmp_path, tmp_path / "store.zarr")
    assert (report.skipped, report.failed) == ([path], {})
    assert list(archive.create(path, tmp_path / "store.zarr").failed) == ["a.dng"]


@pytest.mark.parametrize("dtype", ["float32", "float16", "uint32", "int16"])
def test_values_that_libraw_would_change_are_refused(tmp_path, dtype):
    with pytest.raises(XSTTError, match=dtype):
        raw.read(save_dng(tmp_path / "a.dng", noise(dtype=dtype)))


def test_no_shot_of_a_burst_is_dropped(tmp_path):
    shots = noise((3, 48, 60))
    path = save_dng(tmp_path / "a.dng", list(shots))
    np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, shots)
    with pytest.raises(XSTTError, match="3 frames"):
        raw.read(path)


@pytest.mark.parametrize("layout", [{}, {"tile": (16, 16)}, {"rowsperstrip": 8}])
def test_a_dng_that_lacks_its_last_byte_is_refused(tmp_path, layout):
    path = save_dng(tmp_path / "a.dng", noise(), **layout)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(XSTTError, match="cut short"):
        raw.read(path)


@pytest.mark.parametrize("name", ["Été [1].DNG", "a.tif", "a.raw", *(["\udcff.dng"] * POSIX)])
def test_any_file_name_will_do(tmp_path, name):
    path = save_dng(tmp_path / "plain.dng", noise()).rename(tmp_path / name)
    assert raw.read(path).pattern == "RGGB"


def test_threads_read_at_once(tmp_path):
    paths = [save_dng(tmp_path / f"{seed}.dng", noise(seed=seed)) for seed in range(16)]
    with ThreadPoolExecutor(8) as pool:
        for seed, frame in enumerate(pool.map(raw.read, paths)):
            np.testing.assert_array_equal(frame.mosaic, noise(seed=seed))
