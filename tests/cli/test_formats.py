"""The commands on clips, dumps and planes, and what they say of the files that they pass over."""

import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import xstt_codec
from tests.raw.cameras import noise
from tests.raw.recordings import packed, ser
from xstt_codec import raw

CLIP = np.stack([noise(seed=seed, high=high) for seed, high in enumerate((200, 4096, 900))])


@pytest.mark.parametrize(
    ("output", "first"), [("out --format dng", "out/a/a_000000.dng"), ("b.dng", "b_000000.dng")]
)
def test_a_clip_becomes_numbered_dngs_that_do_not_flicker(xstt, output, first):
    Path("a.ser").write_bytes(ser(CLIP, colour=9))
    assert xstt("compress", "a.ser", "-o", "a.xstt", "--coder", "rans").status == 0
    [record] = xstt("decompress", "a.xstt", "--json", "-o", *output.split()).json["files"]
    assert record["output"] == record["outputs"][0] == first
    frames = list(map(raw.read, record["outputs"]))
    np.testing.assert_array_equal([frame.mosaic for frame in frames], CLIP)
    assert [it.metadata["captured"][-2:] for it in frames] == ["25", "26", "27"]
    [shared] = {
        (it.pattern, it.metadata["white_level"], *it.metadata["white_balance"]) for it in frames
    }
    assert shared[:2] == ("GRBG", 4095)
    Path(first).unlink()
    assert "already exists" in xstt("decompress", "a.xstt", "-o", *output.split()).error
    assert not Path(first).exists()


def test_a_recordings_own_exposures_reach_every_export(xstt):
    with Path("a.xstt").open("wb") as file, xstt_codec.Writer(file, coder="rans") as writer:
        for number, frame in enumerate(CLIP):
            writer.append(frame, metadata={"exposure_time": number + 1})
    for name in ("a.dng", "a.tif", "a.fits"):
        assert xstt("decompress", "a.xstt", "-o", name, "--pattern", "mono").status == 0
    assert raw.read("a_000002.dng").metadata["exposure_time"] == 3
    assert raw.read("a.tif", stack=True).frame_metadata[2] == {"exposure_time": 3}
    assert fits.getheader("a.fits", 3)["EXPTIME"] == 3


def test_every_command_takes_the_layout_of_a_dump(xstt):
    Path("in").mkdir()
    Path("in/a.raw12").write_bytes(b"HEAD" + packed(CLIP[1], "mipi12", 96))
    layout = ("--shape", "48x60", "--packing", "mipi12", "--stride", 96, "--offset", 4)
    assert xstt("info", "in", *layout, "--json").json["files"][0]["shape"] == [48, 60]
    assert xstt("preview", "in", *layout).status == 0
    assert xstt("archive", "in", "a.zarr", *layout, "--coder", "rans").status == 0
    assert (
        xstt("compress", "in", "-o", ".", *layout, "--pattern", "mono", "--coder", "rans").status
        == 0
    )
    assert xstt("decompress", "a.xstt", "-o", ".").status == 0
    np.testing.assert_array_equal(raw.read("a.dng").mosaic, CLIP[1])
    assert "with stride 96" in xstt("info", "in", *layout[:4], "--offset", 4).error
    assert xstt("compress", "in", "-o", "b", "--packing", "mipi12").status == 2


@pytest.mark.parametrize(
    ("shape", "flags"), [((24, 30, 4), []), ((4, 24, 30), ["--channel-axis", -3])]
)
def test_planes_come_back_as_planes_and_are_shown_as_their_mosaic(xstt, shape, flags):
    np.save("a.npy", noise(shape))
    assert xstt("compress", "a.npy", "-o", "a.xstt", "--coder", "rans", *flags).status == 0
    assert xstt("decompress", "a.xstt", "-o", "out").status == 0
    assert Path("out/a.npy").read_bytes() == Path("a.npy").read_bytes()
    for name in ("b.dng", "b.fits", "b.tif"):
        assert xstt("decompress", "a.xstt", "-o", name).status == 0
        assert raw.read(name).mosaic.shape == (shape if name == "b.tif" else (48, 60))
    assert xstt("preview", "a.xstt").err == ""
    assert Image.open("a.png").size == (60, 48)


@pytest.mark.parametrize(
    "command", ["compress {} -o out", "archive {} a.zarr", "preview {} -o out", "info {}"]
)
def test_a_colour_picture_is_skipped_in_a_folder_but_fails_by_name(xstt, shoot, command):
    Image.new("RGB", (9, 9), "red").save("shoot/edit.png")
    result = xstt(*command.format("shoot").split(), "--json").json
    assert (result["ok"], result["skipped"], len(result["files"])) == (True, 5, 3)
    assert "shoot/edit.png" in result["skipped_files"]
    assert result["skipped_by_suffix"] == dict.fromkeys([".db", ".dng", ".jpg", ".png", ".xmp"], 1)
    assert "channels differ" in xstt(*command.format("shoot/edit.png").split()).error


def test_the_summary_counts_skipped_files_by_suffix(xstt, shoot):
    for name in ("README", "b.jpg"):
        Path("shoot", name).touch()
    lines = xstt("compress", "shoot", "-o", "out", "--coder", "rans").out.splitlines()
    assert lines[1] == "Skipped 2 .jpg, 1 without a suffix, 1 .db, 1 .dng, 1 .xmp"


def test_bad_metadata_is_an_error_of_the_command_line(xstt, shoot):
    run = xstt("compress", "shoot", "-o", "out", "--metadata", '{"black_level": "64"}')
    assert (run.status, "black_level must be a number" in run.error) == (2, True)


def test_without_astropy_only_fits_files_fail(xstt, shoot, monkeypatch):
    fits.writeto("shoot/a.fits", noise())
    for name in [
        name for name in sys.modules if name.startswith(("astropy", "xstt_codec.raw.formats.fits."))
    ]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "astropy", None)
    run = xstt("info", "shoot", "--json")
    assert "install xstt-codec[fits]" in run.error
    assert len(run.json["files"]) == 3
