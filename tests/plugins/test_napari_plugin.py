"""What napari is handed. tests/napari_checks.py runs the real program."""

import subprocess
import sys

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import xstt_codec
from xstt_codec import CorruptDataError, archive, raw
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_plugins.napari_plugin import get_reader


def noise(*shape):
    return np.random.default_rng(0).integers(1000, 2000, shape).astype(np.uint16)


def layer_of(folder, array, **options):
    (path := folder / "a.XSTT").write_bytes(xstt_codec.encode(array, **options))
    [(data, keywords, kind)] = get_reader(str(path))(str(path))
    assert kind == "image"
    return data, keywords


@pytest.mark.parametrize(
    ("array", "options", "moved", "rgb"),
    [
        (noise(32, 48), {}, None, False),
        (noise(2, 3, 32, 48).astype(">u2"), {}, None, False),
        (noise(32, 48, 3), {}, None, True),
        (noise(2, 32, 48, 3), {}, None, True),
        (noise(32, 48, 2), {}, -1, False),
        (noise(2, 32, 48, 4), {}, -1, False),
        (noise(2, 32, 48, 4), {"channel_axis": -1}, -1, False),
        (noise(2, 4, 32, 3), {"channel_axis": -3}, None, False),
    ],
)
def test_a_file_gives_its_values_with_the_picture_last(tmp_path, array, options, moved, rgb):
    data, keywords = layer_of(tmp_path, array, **options)
    expected = np.moveaxis(array, moved, -3) if moved else array
    assert_array_equal(data, expected)
    assert_array_equal(data[-1, ..., 1:3], expected[-1, ..., 1:3])
    assert (keywords["name"], keywords["rgb"], data.dtype.isnative) == ("a", rgb, True)
    assert keywords["contrast_limits"] == pytest.approx((1000, 2000), abs=8)


def test_opening_decodes_three_frames_and_showing_one_more(tmp_path, monkeypatch):
    decoded, frames = [], StreamDecoder.frames
    monkeypatch.setattr(StreamDecoder, "frames", lambda *it: decoded.extend(it[1]) or frames(*it))
    data, _ = layer_of(tmp_path, noise(20, 32, 48))
    data[7].compute()
    assert decoded == [10, 0, 19, 7]


def test_contrast_limits_leave_out_hot_pixels_and_what_is_not_finite(tmp_path):
    image = noise(64, 64) / np.float32(1000)
    image[0, :3], image[1] = (1e30, np.inf, -np.inf), np.nan
    assert layer_of(tmp_path, image)[1]["contrast_limits"] == pytest.approx((1, 2), abs=0.01)
    for value, limits in [(np.nan, (0, 1)), (0, (0, 1)), (7, (0, 7)), (-7, (-7, 0))]:
        assert layer_of(tmp_path, np.full((8, 8), value, "f4"))[1]["contrast_limits"] == limits


def test_an_archive_has_a_layer_for_each_stack_and_a_lost_frame_is_never_zeros(tmp_path):
    clip, store = noise(3, 32, 48), tmp_path / "shoot.zarr"
    archive.create({"clip": raw.RawFrame(clip, "GRBG"), "small": clip[0, :8]}, store)
    (store / "mosaics_0/c.1.0.0").unlink()
    (first, one, _), (second, two, _) = get_reader([str(store)])([str(store)])
    assert [(it["name"], it["visible"]) for it in (one, two)] == [
        ("shoot mosaics_0", True),
        ("shoot mosaics_1", False),
    ]
    assert (one["metadata"]["pattern"], two["metadata"]["names"]) == ("GRBG", ["small"])
    assert_array_equal(first[2], clip[2])
    assert_array_equal(second, clip[:1, :8])
    with pytest.raises(CorruptDataError, match="is missing"):
        first[1].compute()


def test_other_data_is_declined_without_importing_the_codec(tmp_path):
    zarr.create_group(tmp_path / "group.zarr")
    zarr.create_array(tmp_path / "array.zarr", data=noise(8, 8))
    (tmp_path / "zarr.json").write_text("[")
    (tmp_path / "a.xstt").touch()
    code = (
        "import sys; from xstt_plugins.napari_plugin import get_reader\n"
        "others = 'group.zarr', 'array.zarr', '.', 'zarr.json', 'b.xstt', [], ['a.xstt', '.']\n"
        "assert not any(map(get_reader, others)) and get_reader('a.xstt')\n"
        "assert not {'dask', 'numpy', 'xstt_codec', 'zarr'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
