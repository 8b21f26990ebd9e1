import csv
import io
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.raw.cameras import noise, save_dng
from xstt_codec import archive, raw


def test_a_second_card_joins_or_replaces(xstt, shoot):
    xstt("archive", "shoot", "store")
    save_dng(Path("IMG 1.DNG"), noise(seed=9))
    assert "--prefix" in xstt("archive", "IMG 1.DNG", "store").error
    assert xstt("archive", "IMG 1.DNG", "store", "--prefix", "card2/").status == 0
    assert xstt("archive", "IMG 1.DNG", "store", "--replace", "--json").json["replaced"] == 1
    for name in "IMG 1.DNG", "card2/IMG 1.DNG":
        np.testing.assert_array_equal(archive.open("store")[name], noise(seed=9))


def test_remove_can_be_tried_first_and_run_again(xstt, shoot, monkeypatch):
    xstt("archive", "shoot", "store")
    assert xstt("remove", "store", "day 2", "-n").out == "day 2/IMG 1.DNG\nWould remove 1 frame\n"
    assert "has no b.dng" in xstt("remove", "store", "day 2", "b.dng").error
    assert len(archive.open("store")) == 3
    with monkeypatch.context() as patch:
        patch.setattr(archive.write.edits, "finish", None)
        assert xstt("remove", "store", "*.DNG").status == 1
    assert xstt("remove", "store", "*.DNG").out.endswith("Removed 2 frames\n")
    assert archive.open("store").names == ["[bold]été.dng"]


def test_xstt_files_and_clips_go_there_and_back(xstt, shoot, contents):
    np.save("shoot/clip.npy", clip := noise((2, 20, 30)))
    xstt("compress", "shoot", "-o", "small")
    run = xstt("archive", "small", "store")
    assert run.out.startswith("Archived 5 frames")
    assert run.out.endswith(":\n  clip.xstt\n")
    assert xstt("restore", "store", "--name", "*.xstt", "-o", "back").status == 0
    assert contents("back") == {name: contents("shoot")[name] for name in shoot}
    assert xstt("extract", "store", "clip.xstt", "-o", "out", "--format", "npy").status == 0
    np.testing.assert_array_equal(np.load("out/clip.xstt/000001.npy"), clip[1])


def test_the_table_keeps_text_as_text(xstt):
    own = {"=key": 'a,"b"\x1b[2J', "offset": -3, "captured": "2024-05-17T21:30:00"}
    archive.create({"@a": raw.RawFrame(noise(), None, own), "b": noise()}, "store")
    first, second = csv.DictReader(io.StringIO(xstt("table", "store").out))
    assert (first["name"], first["'=key"]) == ("'@a", 'a,"b"\\x1b[2J')
    assert (float(first["offset"]), second["offset"], second["captured"]) == (-3, "", "")
    record = xstt("table", "store", "--json").json["files"][0]
    assert record.items() >= (own | {"name": "@a", "height": 48, "original": False}).items()


@pytest.mark.filterwarnings("default")
def test_a_warning_and_ctrl_c_take_one_plain_line_each(xstt, shoot, monkeypatch):
    def add(*arguments):
        warnings.warn("the Dask cluster has no workers", RuntimeWarning, stacklevel=1)
        arguments[-1](2, 3)
        raise KeyboardInterrupt

    monkeypatch.setattr(archive.write.create, "add", add)
    assert xstt("archive", "shoot", "store").err.splitlines() == [
        "note: the Dask cluster has no workers",
        "error: interrupted: 2 of 3 finished",
    ]
