import os
from pathlib import Path

import numpy as np
from PIL import Image

from tests.platforms import needs_any_name
from tests.raw.cameras import noise
from xstt_codec import encode, raw


def test_info_describes_a_stream(xstt):
    stream = encode(noise((2, 48, 60)), pattern="GBRG", metadata={"note": "[red]été"})
    Path("a.xstt").write_bytes(stream)
    lines = [line.split() for line in xstt("info", "a.xstt").out.splitlines()]
    for line in ("shape 2 x 48 x 60", "pattern GBRG", "lossless yes", "note [red]été"):
        assert line.split() in lines
    [record] = xstt("info", "a.xstt", "--json").json["files"]
    assert (record["shape"], record["bytes"]) == ([2, 48, 60], len(stream))


def test_info_describes_camera_files(xstt, shoot):
    assert [record["pattern"] for record in xstt("info", "shoot", "--json").json["files"]] == [
        "GRBG"
    ] * 3


@needs_any_name
def test_names_and_metadata_cannot_steer_the_terminal(xstt):
    name = os.fsdecode(b"\xff\n\x1b[2J.xstt")
    Path(name).write_bytes(encode(noise(), metadata={"note": "\x1b]0;title\a"}))
    shown = xstt("info", name).out
    assert shown.startswith("\\udcff\\n\\x1b[2J.xstt\n")
    assert "\\x1b]0;title\\x07" in shown


def test_previews_of_a_camera_file_and_its_stream_are_alike(xstt, shoot):
    xstt("compress", "shoot/IMG 1.DNG", "-o", "a.xstt")
    assert xstt("preview", "a.xstt", "shoot/IMG 1.DNG", "--size", 40).status == 0
    expected = raw.preview(raw.read("shoot/IMG 1.DNG"), size=40)
    for name in ("a.png", "IMG 1.png"):
        with Image.open(name) as picture:
            np.testing.assert_array_equal(picture, expected)


def test_a_grey_preview_says_why(xstt):
    np.save("a.npy", stack := noise((2, 48, 60)))
    assert "--pattern" in xstt("preview", "a.npy").err
    assert xstt("preview", "a.npy", "--frame", 1, "--pattern", "RGGB", "-f").err == ""
    with Image.open("a.png") as picture:
        np.testing.assert_array_equal(picture, raw.preview(raw.RawFrame(stack[1], "RGGB")))


def test_a_preview_does_not_replace_the_png_it_shows(xstt):
    Image.fromarray(noise()).save("a.png")
    assert "is a source" in xstt("preview", "a.png", "--force").error
    np.testing.assert_array_equal(raw.read("a.png").mosaic, noise())


def test_info_knows_a_file_of_an_unknown_suffix_by_its_content(xstt):
    with Path("mosaic.backup").open("wb") as file:
        np.save(file, np.zeros((6, 8), "u2"))
    assert xstt("compress", "mosaic.backup", "-o", "a.xstt").status == 0
    Path("a.xstt").rename("stream.backup")
    mosaic, stream = xstt("info", "mosaic.backup", "stream.backup", "--json").json["files"]
    assert (mosaic["shape"], "lossless" in mosaic) == ([6, 8], False)
    assert (stream["shape"], stream["lossless"]) == ([6, 8], True)


def test_an_archive_gives_a_preview_of_each_frame(xstt, shoot, contents):
    xstt("archive", "shoot", "a.zarr")
    assert xstt("preview", "a.zarr", "-o", "stored", "--size", 40).status == 0
    xstt("preview", "shoot", "-o", "direct", "--size", 40)
    assert len(contents("stored")) == 3
    assert contents("stored") == contents("direct")
    assert xstt("preview", "a.zarr", "-o", "stored").err.count("--force") == 3


def test_frames_to_preview_are_selected_by_name(xstt, shoot, contents):
    xstt("archive", "shoot", "a.zarr")
    xstt("preview", "a.zarr", "-o", "some", "--name", "day 2")
    assert [*contents("some")] == ["day 2/IMG 1.png"]
    xstt("preview", "a.zarr", "-o", "one.png", "--name", "day 2/*")
    assert Path("one.png").read_bytes() == contents("some")["day 2/IMG 1.png"]
    assert "need a folder" in xstt("preview", "a.zarr", "-o", "all.png").error
    assert "has no z" in xstt("preview", "a.zarr", "--name", "z").error
    assert "no source is one" in xstt("preview", "shoot", "--name", "z").error
    assert "--name" in xstt("preview", "a.zarr", "--frame", 1).error


def test_a_damaged_frame_gets_no_preview_and_stops_no_other(xstt, shoot, contents):
    xstt("archive", "shoot", "a.zarr")
    Path("a.zarr/mosaics_0/c.0.0.0").unlink()
    assert "is missing" in xstt("preview", "a.zarr", "-o", "out").error
    assert len(contents("out")) == 2


def test_an_archive_within_a_folder_is_not_previewed(xstt, shoot):
    xstt("archive", "shoot", "shoot/a.zarr")
    run = xstt("preview", "shoot", "-o", "out", "--json")
    assert (run.status, len(run.json["files"])) == (0, 3)
    assert "shoot/a.zarr" in run.json["skipped_files"]
