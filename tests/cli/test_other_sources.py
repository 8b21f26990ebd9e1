"""Sources that are no plain mosaics: the commands take them rightly, or say why not."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import xstt_codec
from tests.common import MOSAIC
from xstt_codec import archive, raw
from xstt_codec.cli import main

STACK = np.stack([MOSAIC[:40, :52], MOSAIC[2:42, :52]])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_group_is_not_archived_as_nothing(version):
    zarr.create_group("set.zarr", zarr_format=version).create_array("raw", data=STACK)
    assert main(["archive", "set.zarr", "a.zarr"]) == 1
    with pytest.raises(xstt_codec.XSTTError, match="name an array in it"):
        archive.create("set.zarr", "a.zarr")
    assert not Path("a.zarr").exists()
    assert main(["archive", "set.zarr/raw", "a.zarr"]) == 0
    assert np.array_equal([*archive.open("a.zarr").values()], STACK)


def test_compress_names_an_archive_that_it_passes_over(capsys):
    archive.create({"a": STACK[0]}, "in/kept", coder="rans")
    np.save("in/b.npy", STACK[1])
    assert main(["compress", "in", "-o", "out"]) == 0
    assert "kept: skipped, since it is an archive" in capsys.readouterr().err


def test_the_frames_of_a_stream_with_one_channel_are_its_mosaics():
    Path("a.xstt").write_bytes(xstt_codec.encode(STACK[..., None], pattern="RGGB"))
    for rest in (
        ["--frame", "1", "-o", "one.npy"],
        ["-o", "all.npy"],
        ["-o", "D", "--format", "dng"],
    ):
        assert main(["decompress", "a.xstt", *rest]) == 0
    assert np.array_equal(np.load("one.npy"), STACK[1])
    assert np.array_equal(np.load("all.npy"), STACK[..., None])
    assert np.array_equal([raw.read(it) for it in sorted(Path("D").rglob("*.dng"))], STACK)


def test_a_row_of_a_colour_picture_is_not_given_for_a_frame(capsys):
    Path("a.xstt").write_bytes(xstt_codec.encode(np.resize(STACK, (2, 20, 30, 3))))
    assert main(["decompress", "a.xstt", "--frame", "0", "-o", "a.npy"]) == 1
    assert "3 channels" in capsys.readouterr().err
    assert main(["gallery", "a.xstt", "-o", "site"]) == 1
    assert capsys.readouterr().err.count("3 channels is no mosaic") == 2
    assert "3 channels is no mosaic" in xstt_codec.open("a.xstt")[0]._repr_html_()


@pytest.mark.parametrize(("words", "warns"), [({"unit": "um"}, True), (None, False)])
def test_a_dng_that_drops_a_pixel_size_says_so(words, warns, capsys):
    tifffile.imwrite("a.tif", STACK[0], imagej=warns, resolution=(5, 5), metadata=words)
    assert main(["compress", "a.tif", "-o", "a.xstt", "--pattern", "mono"]) == 0
    assert main(["decompress", "a.xstt", "-o", "out"]) == 0
    assert ("--format tif" in capsys.readouterr().err) == warns


def test_an_estimate_tells_of_a_loss_that_would_be_refused(capsys):
    np.save("a.npy", (STACK[0] / 4095).astype("f4"))
    assert main(["estimate", "a.npy", "--coder", "rans", "--max-error", "2", "--json"]) == 0
    [found] = json.loads(capsys.readouterr().out)["warnings"]
    assert "would be refused: max_error" in found["warning"]
