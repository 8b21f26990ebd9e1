import exifread
import numpy as np
import pytest
import rawpy

from tests.corpus import CORPUS, each_camera_file
from tests.raw.cameras import QUAD, XTRANS, noise, save_dng
from xstt_codec import XSTTError, raw


def as_libraw_sees(path, **development):
    with rawpy.imread(str(path)) as file:
        facts = {
            "sensor": file.raw_image.copy(),
            "visible": file.raw_image_visible.copy(),
            "colours": file.raw_colors_visible,
            "black": file.black_level_per_channel,
            "white": file.white_level,
        }
        return facts, file.postprocess(**development).astype(int)


def assert_same_to_libraw(source, export, **development):
    facts, picture = as_libraw_sees(source, **development)
    exported_facts, exported_picture = as_libraw_sees(export, **development)
    np.testing.assert_equal(exported_facts, facts)
    differing_columns = (np.abs(exported_picture - picture) > 1).any(axis=(0, 2)).sum()
    # LibRaw reads a DNG's pixel aspect as float32, which can tip one column when it stretches.
    assert differing_columns <= (0 if raw.read(source).metadata["pixel_aspect"] == 1 else 1)


@each_camera_file
@pytest.mark.parametrize("use_camera_wb", [True, False])
def test_real_files_develop_to_the_same_colours(entry, use_camera_wb, tmp_path):
    source, export = CORPUS / entry["raw"], tmp_path / "out.dng"
    raw.write_dng(export, raw.read(source))
    assert_same_to_libraw(source, export, use_camera_wb=use_camera_wb, half_size=True)


@each_camera_file
def test_real_files_keep_their_metadata(entry, tmp_path):
    frame = raw.read(CORPUS / entry["raw"])
    raw.write_dng(tmp_path / "out.dng", frame)
    again = raw.read(tmp_path / "out.dng").metadata
    for key in frame.metadata.keys() - {
        "daylight_white_balance",
        "channel_white_levels",
        "source_tags",
    }:
        value = frame.metadata[key]
        if isinstance(value, dict) or np.asarray(value).dtype.kind == "U":
            assert again[key] == value, key
        else:
            np.testing.assert_allclose(again[key], value, atol=1e-4, err_msg=key)


LEVELS = [(50713, "H", 2, (2, 2)), (50714, "H", 4, (10, 20, 30, 40))]
SENSORS = {
    "even margins": {"active": (2, 4, 46, 58), "tags": LEVELS},
    "odd margins": {"cfa": ["GB", "RG"], "active": (1, 3, 47, 59), "tags": LEVELS},
    "x-trans": {"cfa": XTRANS, "active": (6, 6, 48, 60), "tags": [(50714, "H", 1, 64)]},
    "x-trans, odd margins": {"cfa": XTRANS, "active": (1, 2, 48, 60)},
    "quad": {"cfa": QUAD},
    "four colours": {"cfa": ["GM", "CY"], "channels": "GMCY"},
    "mono": {"cfa": None, "tags": [(50714, "H", 1, 64)]},
    **{f"orientation {n}": {"tags": [(274, "H", 1, n)]} for n in range(2, 9)},
}


@pytest.mark.parametrize("sensor", SENSORS)
def test_other_sensors_develop_to_the_same_colours(tmp_path, sensor):
    source = save_dng(tmp_path / "in.dng", noise(), **SENSORS[sensor])
    frame = raw.read(source)
    raw.write_dng(tmp_path / "out.dng", frame)
    assert_same_to_libraw(
        source,
        tmp_path / "out.dng",
        use_camera_wb=True,
        demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR,
    )
    assert raw.read(tmp_path / "out.dng").metadata["cfa"] == frame.metadata["cfa"]


@pytest.mark.parametrize("dtype", ["uint8", ">u2", "int32"])
def test_a_bare_mosaic_needs_only_a_pattern(tmp_path, dtype):
    mosaic = noise((23, 25), dtype=dtype, high=200).T
    notes = {"black_level": 16, "white_level": 250, "crop": "wheat"}
    raw.write_dng(tmp_path / "a.dng", raw.RawFrame(mosaic, "gbrg", notes))
    frame = raw.read(tmp_path / "a.dng")
    np.testing.assert_array_equal(frame.mosaic, mosaic)
    assert frame.pattern == "GBRG"
    assert frame.metadata["black_level"] == [[16, 16], [16, 16]]
    assert frame.metadata["white_level"] == 250


def test_labels_survive(tmp_path):
    notes = {"raw_version": 1, "artist": "Zoë 写真", "model": "Böx", "lens": "Ø 50", "iso": 400}
    raw.write_dng(tmp_path / "a.dng", raw.RawFrame(noise(), "RGGB", notes))
    found = raw.read(tmp_path / "a.dng").metadata
    assert {key: found.get(key) for key in notes} == notes


def test_exposure_data_is_where_exif_readers_look(tmp_path):
    notes = {"raw_version": 1, "captured": "2024-03-09T17:05:01", "lens": "50 mm", "f_number": 2.8}
    raw.write_dng(tmp_path / "a.dng", raw.RawFrame(noise(), "RGGB", notes))
    with (tmp_path / "a.dng").open("rb") as file:
        tags = exifread.process_file(file)
    found = [str(tags[f"EXIF {name}"]) for name in ("DateTimeOriginal", "LensModel", "FNumber")]
    assert found == ["2024:03:09 17:05:01", "50 mm", "14/5"]


OUTSIDE = {"top": 2, "left": 0, "height": 48, "width": 60}


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (raw.RawFrame(noise()), "colour pattern"),
        (raw.RawFrame(noise(), "RGBG"), "RGGB"),
        (raw.RawFrame(noise((2, 48, 60)), "RGGB"), "one frame"),
        (raw.RawFrame(noise((8, 60)), "RGGB"), "22x22"),
        (raw.RawFrame(noise(dtype="int16") - 9, "RGGB"), "0 to 65535"),
        (raw.RawFrame(noise(dtype="uint32") << 8, "RGGB"), "0 to 65535"),
        (raw.RawFrame(noise(dtype="float32"), "RGGB"), "float32"),
        (raw.RawFrame(noise(), None, {"cfa": "RGGB"}), "cfa"),
        (raw.RawFrame(noise(), "RGGB", {"cfa": ["GR", "BG"]}), "contradicts"),
        (raw.RawFrame(noise(), None, {"cfa": ["GM", "CY"]}), "channels"),
        (raw.RawFrame(noise(), "RGGB", {"black_level": "dark"}), "black_level"),
        (raw.RawFrame(noise(), "RGGB", {"white_level": -1}), "white_level"),
        (raw.RawFrame(noise(), "RGGB", {"white_balance": [2, 0, 1]}), "white_balance"),
        (raw.RawFrame(noise(), "RGGB", {"raw_version": 1, "visible_area": OUTSIDE}), "outside"),
        (raw.RawFrame(noise(), "RGGB", {"raw_version": 2}), "upgrade"),
    ],
)
def test_what_a_dng_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, frame, message):
    target = tmp_path / "a.dng"
    target.write_bytes(b"old")
    with pytest.raises(XSTTError, match=message):
        raw.write_dng(target, frame)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("shape", [(22, 22), (33, 32), (48, 64), (257, 33), (40, 384), (300, 601)])
@pytest.mark.parametrize("cfa", [["RG", "GB"], XTRANS, ["W"]])
def test_lossless_jpeg_is_exact_to_libraw_and_to_us(tmp_path, shape, cfa):
    mosaic = noise(shape, high=65536)
    mosaic[0, :6] = 0, 0, 32768, 65535, 0, 0  # The largest differences have a code of their own.
    raw.write_dng(tmp_path / "a.dng", raw.RawFrame(mosaic, None, {"cfa": cfa}), lossless_jpeg=True)
    with rawpy.imread(str(tmp_path / "a.dng")) as file:
        np.testing.assert_array_equal(file.raw_image.copy(), mosaic)
    np.testing.assert_array_equal(raw.read(tmp_path / "a.dng").mosaic, mosaic)


def test_metadata_as_release_0_1_0_wrote_it_exports_and_previews(tmp_path):
    metadata = {
        "raw_version": 1,
        "visible_area": {"top": 2, "left": 4, "height": 46, "width": 56},
        "crop": {"top": 4, "left": 8, "height": 40, "width": 48},
        "orientation": 6,
        "pixel_aspect": 1.0,
        "cfa": ["RG", "GB"],
        "channels": "RGB",
        "black_level": [[128, 128], [127, 128]],
        "white_level": 4095,
        "iso": 640.0,
        "exposure_time": 0.0025,
        "captured": "2009-07-21T13:03:20",
        "white_balance": [2.173828, 1.0, 1.450195],
        "xyz_to_camera": [[0.62, -0.03, -0.1], [-0.78, 1.56, 0.23], [-0.17, 0.19, 0.7]],
        "make": "Acme",
        "model": "Box 1",
    }
    frame = raw.RawFrame(noise(), "RGGB", metadata)
    raw.write_dng(tmp_path / "a.dng", frame)
    assert raw.read(tmp_path / "a.dng").metadata.items() >= metadata.items()
    assert raw.preview(frame).shape == (56, 46, 3)
