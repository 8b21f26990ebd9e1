"""The reader in the real napari. These need napari and a screen: run `make napari`."""

import subprocess
import sys

import napari
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QLabel

import xstt_codec
from xstt_codec import archive
from xstt_codec.simulate import simulate_mosaic

CLIP = np.stack([simulate_mosaic((128, 192), seed=seed) for seed in range(3)])
PLANES = np.stack([CLIP[:, y::2, x::2] for y in (0, 1) for x in (0, 1)], -1)


@pytest.fixture
def viewer():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


def test_the_manifest_is_valid():
    command = [sys.executable, "-m", "npe2", "validate", "--imports", "xstt-codec"]
    assert "valid!" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("array", "shape"),
    [
        (CLIP.astype(">u2"), CLIP.shape),
        (CLIP[0].astype("i4") - 2000, CLIP.shape[1:]),
        (np.where(CLIP > 2500, np.nan, CLIP / 4096).astype("f2"), CLIP.shape),
        (CLIP / 1e9, CLIP.shape),
        (PLANES, (3, 4, 64, 96)),
        (PLANES[..., :3], (3, 64, 96, 3)),
    ],
)
def test_a_file_is_drawn_with_contrast(viewer, tmp_path, array, shape):
    (path := tmp_path / "a.xstt").write_bytes(xstt_codec.encode(array))
    [layer] = viewer.open(path, plugin=None)
    assert (layer.source.reader_plugin, layer.data.shape) == ("xstt-codec", shape)
    assert len(np.unique(viewer.screenshot(flash=False)[..., 1])) > 100


def test_the_slider_goes_through_an_archives_frames(viewer, tmp_path):
    archive.create({"clip": CLIP, "small": CLIP[0, :64]}, tmp_path / "a.zarr")
    layer, _ = viewer.open(tmp_path / "a.zarr", plugin="xstt-codec")
    for number, frame in enumerate(CLIP):
        viewer.dims.set_current_step(0, number)
        assert_array_equal(layer.get_value((number, 5, 7)), frame[5, 7])


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)>", "a&lt;b"])
def test_qt_takes_no_name_for_html(viewer, tmp_path, name):
    (path := tmp_path / f"{name}.xstt").write_bytes(xstt_codec.encode(CLIP[0]))
    [layer] = viewer.open(path, plugin=None)
    assert layer.name.replace("\N{WORD JOINER}", "") == name
    texts = name, layer.name, layer.get_source_str()
    assert [*map(Qt.mightBeRichText, texts)] == [True, False, False]
    viewer.status = layer.get_status((5, 5))
    labels = [it for it in QApplication.allWidgets() if isinstance(it, QLabel)]
    assert {it.textFormat() for it in labels if name in it.text()} == {Qt.TextFormat.PlainText}
