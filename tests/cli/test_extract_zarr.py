"""`xstt extract --format zarr`. tests/packaging_checks.py reads its result without our package."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from xstt_codec import XSTT, archive, raw, zarr_options
from xstt_codec.archive.exporting import writing

STACK = np.random.default_rng(0).integers(4096, size=(4, 32, 48)).astype(np.uint16)
STACK[1] = 0
FLOATS = np.array([[np.nan, -0.0, np.inf, 1e-40] * 4] * 8, np.float32)
FRAMES = {
    "a/<b>é": raw.RawFrame(STACK[0], "GRBG", {"iso": 100, "captured": "2024-05-17T21:30:00"}),
    "a/dark": raw.RawFrame(STACK[1], "GRBG", {"lens": "50 mm", "../up": 1, "deep": {"a": [1]}}),
    "b": raw.RawFrame(STACK[2], "GRBG", {"iso": 400, "metadata": "mine", "frame_1": 2}),
    "floats": raw.RawFrame(FLOATS, None, {"iso": 50}),
}


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    store = tmp_path_factory.mktemp("master") / "a.zarr"
    assert archive.create(FRAMES, store).ok
    return store


@pytest.fixture
def stored(xstt, master):
    shutil.copytree(master, "a.zarr")


def here():
    return sorted(it.name for it in Path().iterdir())


@pytest.mark.filterwarnings("error")
def test_stacks_leave_in_the_default_codec_with_names_patterns_and_metadata(xstt, stored):
    run = xstt("extract", "a.zarr", "-o", "out", "--format", "zarr")
    assert (run.status, run.err, here()) == (0, "", ["a.zarr", "out"])
    assert run.out.startswith("Extracted 4 frames: ")
    assert not any("xstt" in it.read_text() for it in Path("out").rglob("zarr.json"))
    default = zarr.create_array({}, shape=(1,), dtype="u2")
    assert zarr.open_array("out/mosaics_0").compressors == default.compressors
    data = xr.open_zarr("out")
    assert list(data) == ["mosaics_0", "mosaics_1"]
    assert_array_equal(data.mosaics_0, STACK[:3], strict=True)
    assert data.mosaics_1.sel(frame_1="floats").values.tobytes() == FLOATS.tobytes()
    assert (data.mosaics_0.attrs, data.mosaics_1.attrs) == ({"pattern": "GRBG"}, {})
    names = [*data.frame.values, *data.frame_1.values]
    texts = [*data.metadata.values, *data.metadata_1.values]
    assert dict(zip(names, map(json.loads, texts), strict=True)) == {
        name: it.metadata for name, it in FRAMES.items()
    }
    assert_array_equal(data.iso, [100, np.nan, 400])
    assert_array_equal(data.captured, np.array(["2024-05-17T21:30", "NaT", "NaT"], "M8[ns]"))
    assert (data.lens.values.tolist(), data.iso_1.values.tolist()) == (["", "50 mm", ""], [50])


def test_names_select_and_a_pattern_fills_in(xstt, stored):
    assert xstt("extract", "a.zarr", "b", "a/d*", "-o", "out.zarr").status == 0
    data = xr.open_zarr("out.zarr")
    assert (list(data), data.frame.values.tolist()) == (["mosaics_0"], ["a/dark", "b"])
    assert_array_equal(data.mosaics_0, STACK[1:3])
    assert "not RGGB" in xstt("extract", "a.zarr", "-o", "b.zarr", "--pattern", "RGGB").error
    assert xstt("extract", "a.zarr", "floats", "-o", "b.zarr", "--pattern", "RGGB").status == 0
    assert zarr.open_array("b.zarr/mosaics_1").attrs["pattern"] == "RGGB"


def test_the_summary_says_that_originals_stay_behind(xstt, shoot):
    assert xstt("archive", "shoot", "a.zarr").status == 0
    assert "originals of 3 frames stay behind" in xstt("extract", "a.zarr", "-o", "b.zarr").out
    [record] = xstt("extract", "a.zarr", "day 2", "-o", "c.zarr", "--json").json["files"]
    assert (record["frames"], record["originals_left_behind"]) == (1, 1)


def test_lossy_frames_are_marked(xstt):
    archive.create({"a": STACK[0]}, "a.zarr", max_error=2)
    assert xstt("extract", "a.zarr", "-o", "out.zarr").status == 0
    out = zarr.open_array("out.zarr/mosaics_0")
    assert out.attrs["lossless"] is False
    assert_array_equal(out[0], archive.open("a.zarr")["a"])


@pytest.mark.parametrize("layout", [{"chunks": (1, 2, 16, 48)}, {"zarr_format": 2}])
def test_a_plain_array_keeps_its_axes_and_attributes(xstt, layout):
    source = xr.DataArray(STACK.reshape(2, 2, 32, 48), dims=[*"tzvh"], attrs={"units": "DN"})
    archive.to_zarr(source, "a.zarr", pattern="BGGR", metadata={"iso": 200}, **layout)
    assert xstt("extract", "a.zarr", "-o", "all.zarr").status == 0
    expected = source.rename("mosaics_0").assign_attrs(pattern="BGGR", iso=200)
    xr.testing.assert_identical(xr.open_zarr("all.zarr").mosaics_0, expected)
    assert xstt("extract", "a.zarr", "*3", "*0", "-o", "some.zarr").status == 0
    some = xr.open_zarr("some.zarr").mosaics_0
    assert (some.dims, some.frame.values.tolist()) == (("frame", "v", "h"), ["000000", "000003"])
    assert_array_equal(some, STACK[[0, 3]])
    max(it for it in Path("a.zarr").rglob("[0-9]*") if it.is_file()).unlink()
    assert "is missing" in xstt("extract", "a.zarr", "-o", "lost.zarr").error


def test_packed_planes_big_endian_values_and_gaps_of_a_plain_array(xstt):
    planes = STACK.reshape(2, 4, 16, 48)
    zarr.create_array("p.zarr", data=planes, **zarr_options(planes.shape, channel_axis=-3))
    assert xstt("extract", "p.zarr", "*1", "-o", "planes.zarr").status == 0
    out = xr.open_zarr("planes.zarr").mosaics_0
    assert (out.dims, out.attrs) == (("frame", "plane", "y", "x"), {"channel_axis": -3})
    assert_array_equal(out, planes[1:])
    layout = {"chunks": (1, 32, 48), "zarr_format": 2, "compressors": XSTT()}
    zarr.create_array("a.zarr", data=STACK.astype(">u2"), **layout)
    run = xstt("extract", "a.zarr", "-o", "out.zarr")
    assert (run.status, "it lacks 1 chunk" in run.err) == (0, True)
    assert_array_equal(zarr.open_array("out.zarr/mosaics_0"), STACK)


def test_only_force_replaces_and_a_failed_run_keeps_the_old_result(xstt, stored, contents):
    Path("out.zarr").mkdir()
    assert xstt("extract", "a.zarr", "floats", "-o", "out.zarr").status == 0
    assert "use --force" in xstt("extract", "a.zarr", "b", "-o", "out.zarr").error
    assert xstt("extract", "a.zarr", "b", "-o", "out.zarr", "--force").status == 0
    assert list(xr.open_zarr("out.zarr")) == ["mosaics_0"]
    before = contents("out.zarr")
    Path("a.zarr/mosaics_0/c.1.0.0").unlink()
    assert "c.1.0.0 is missing" in xstt("extract", "a.zarr", "-o", "out.zarr", "--force").error
    assert (contents("out.zarr"), here()) == (before, ["a.zarr", "out.zarr"])


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("a.zarr", "overlaps the source"),
        ("a.zarr/new", "overlaps the source"),
        (".", "overlaps the source"),
        ("copy.zarr", "not replaced"),
        ("array.zarr", "holds XSTT data"),
        ("mixed.zarr", "holds notes.txt"),
        ("folder", "is no Zarr data"),
        ("folder/1", "is a file"),
        ("memory://out.zarr", "is a URL"),
        ("out.tif", "contradicts"),
    ],
)
def test_even_force_spares_the_source_and_other_data(xstt, stored, contents, output, message):
    shutil.copytree("a.zarr", "copy.zarr")
    zarr.create_array("array.zarr", shape=(8, 8), dtype="u2", **zarr_options((8, 8)))
    zarr.create_group("mixed.zarr")
    Path("folder").mkdir()
    for name in ("mixed.zarr/notes.txt", "folder/1"):
        Path(name).write_text("mine")
    before, source = contents("."), Path("a.zarr").absolute().as_uri()
    assert message in xstt("extract", source, "-o", output, "--format", "zarr", "--force").error
    assert contents(".") == before


def test_a_value_that_reads_back_wrong_fails_the_run(xstt, stored, monkeypatch):
    write = zarr.Array.__setitem__

    def faulty(array, window, block):
        write(array, window, block ^ 1 if block.dtype == np.uint16 else block)

    monkeypatch.setattr(zarr.Array, "__setitem__", faulty)
    assert "mosaics_0 reads back otherwise" in xstt("extract", "a.zarr", "-o", "out.zarr").error
    assert here() == ["a.zarr"]


def test_nothing_unfinished_can_be_opened_and_a_newcomer_stays(xstt, stored, monkeypatch):
    write, seen = writing._ReadingBack.__setitem__, []

    def watching(self, window, block):
        write(self, window, block)
        if block.dtype == np.uint16:
            [scratch] = Path().glob(".xstt-*.partial")
            places = Path("out.zarr"), scratch / "zarr.json", scratch / "mosaics_0/zarr.json"
            seen.extend(it.exists() for it in places)
            zarr.create_group("out.zarr", attributes={"from": "another run"})

    monkeypatch.setattr(writing._ReadingBack, "__setitem__", watching)
    assert "already exists" in xstt("extract", "a.zarr", "b", "-o", "out.zarr").error
    assert (seen, here()) == ([False] * 3, ["a.zarr", "out.zarr"])
    assert zarr.open_group("out.zarr").attrs["from"] == "another run"
