from pathlib import Path

import numpy as np
import pytest

from tests.raw.cameras import noise, save_dng
from xstt_codec import archive, raw
from xstt_codec.raw.folders.search import Found


@pytest.fixture
def stored(xstt, shoot):
    run = xstt("archive", "shoot", "store")
    assert (run.status, run.err) == (0, "")
    assert run.out.startswith("Archived 3 files: ")
    return shoot


def test_a_folder_goes_there_and_back(xstt, stored):
    assert xstt("verify", "store").out.startswith("Verified 3 frames in 1 archive")
    assert xstt("info", "store", "--names", "--json").json["files"][0]["names"] == sorted(stored)
    assert "    [bold]été.dng\n" in xstt("info", "store", "--names").out
    assert xstt("extract", "store", "-o", "back").status == 0
    for name, mosaic in stored.items():
        frame = raw.read(Path("back", name).with_suffix(".dng"))
        np.testing.assert_array_equal(frame.mosaic, mosaic)
        assert frame.pattern == "GRBG"


def test_a_second_run_adds_new_files_and_reports_changed_and_bad_ones(xstt, stored):
    save_dng(Path("shoot/new.dng"), noise(seed=8))
    save_dng(Path("shoot/IMG 1.DNG"), noise(seed=9))
    Path("shoot/bad.nef").touch()
    run = xstt("archive", "shoot", "store")
    assert run.status == 1
    assert run.out.splitlines()[0].endswith(", 2 already stored, 4 skipped, 2 failed")
    assert "bad.nef: the file is empty" in run.err
    assert "IMG 1.DNG: changed" in run.err


def test_options_reach_an_archive_at_a_url(xstt, shoot):
    url = Path("store").absolute().as_uri()
    assert xstt("archive", "shoot", url, "--max-error", 3, "--storage-options", "{}").status == 0
    assert xstt("info", url, "--json").json["files"][0]["lossless"] is False


def test_a_cluster_does_the_work(xstt, shoot):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        assert xstt("archive", "shoot", "store", "--scheduler", cluster.scheduler_address).out
        assert cluster.scheduler.n_tasks > 0
    assert archive.open("store").names == sorted(shoot)


@pytest.mark.parametrize(
    ("wish", "expected"),
    [
        ("[bold]été.dng", {"[bold]été.npy"}),
        ("day 2", {"day 2/IMG 1.npy"}),
        ("*.DNG", {"IMG 1.npy", "day 2/IMG 1.npy"}),
    ],
)
def test_frames_are_chosen_by_name_folder_or_wildcard(xstt, stored, contents, wish, expected):
    assert xstt("extract", "store", wish, "-o", "out", "--format", "npy").status == 0
    assert set(contents("out")) == expected


def test_mistakes_are_named(xstt, stored, contents):
    Path("empty").mkdir()
    before = contents(".")
    assert "has no b.dng" in xstt("extract", "store", "b.dng", "-o", "out").error
    assert "No XSTT archive" in xstt("extract", "shoot", "-o", "out").error
    assert "found no" in xstt("archive", "empty", "other").error
    assert "IMG 1.DNG" in xstt("archive", "shoot/day 2", "shoot/IMG 1.DNG").error
    assert contents(".") == before


def test_a_damaged_frame_is_named_and_not_extracted(xstt, stored, contents):
    shard = max((path for path in Path("store").rglob("*") if path.is_file()), key=_size)
    data = bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    shard.write_bytes(data)
    run = xstt("verify", "store", "--json")
    [name] = run.json["failed"][0]["damaged_frames"]
    assert run.status == 1
    assert f"error: store: {name}: " in run.err
    assert name in xstt("extract", "store", "-o", "out").error
    assert len(contents("out")) == 2


def _size(path):
    return path.stat().st_size


def test_stored_names_never_lead_outside_the_target(xstt, contents, monkeypatch):
    source = save_dng(Path("a.dng"), noise())
    names = ["../up.dng", "b/../../up.dng", str(Path("absolute.dng").absolute()), "fine.dng"]
    found = Found([(name, source) for name in names], [])
    monkeypatch.setattr(
        "xstt_codec.archive.write.sources.paths.find_sources", lambda *_, **__: found
    )
    assert archive.create(source, "store").ok
    before = contents(".")
    run = xstt("extract", "store", "-o", "out", "--force")
    assert (run.status, run.err.count("leads outside")) == (1, 3)
    assert contents(".").keys() - before.keys() == {"out/fine.dng"}


def test_archives_inside_a_folder_are_verified_and_described(xstt, shoot):
    for store in ("backup/2024/store", "backup/.trash/store"):
        assert xstt("archive", "shoot", store).status == 0
    assert xstt("verify", "backup/2024").out.startswith("Verified 3 frames in 1 archive")
    assert xstt("info", "backup/2024", "--json").json["skipped"] == 0
    assert xstt("compress", "shoot", "-o", "backup/files").status == 0
    assert xstt("verify", "backup").out.startswith("Verified 6 frames in 4 sources")

    Path("backup/2024/store/mosaics_0/c.0.0.0").unlink()
    [failure] = xstt("verify", "backup", "--json").json["failed"]
    assert failure["damaged_frames"] == ["IMG 1.DNG"]
    Path("backup/2024/store/zarr.json").unlink()
    assert "No XSTT archive" in xstt("verify", "backup").error
