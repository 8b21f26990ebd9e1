"""Our own files and archives as the sources of `compress` and `archive`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import xstt_codec
from tests.raw.cameras import noise
from xstt_codec import archive


def test_compress_codes_a_file_again_and_passes_on_its_original(xstt, shoot, contents):
    xstt("compress", "shoot", "-o", "old")
    again = "compress", "old", "-o", "new", "--coder", "rans", "--json"
    assert [it["original"] for it in xstt(*again).json["files"]] == [True] * 3
    assert {it.coder for it in xstt_codec.info("new/IMG 1.xstt").tiles} == {"rans"}
    assert xstt(*again).json["already_done"] == 3
    assert xstt("restore", "new", "-o", "back").status == 0
    assert contents("back") == {name: contents("shoot")[name] for name in shoot}


@pytest.mark.parametrize("axis", [None, -1, -3])
def test_a_stack_keeps_its_shape_and_original(xstt, axis):
    stack = np.stack([noise(seed=seed) for seed in range(8)]).reshape(2, 4, *noise().shape)
    np.save("a.npy", np.moveaxis(stack, 1, axis or 1).copy())
    xstt("compress", "a.npy", "-o", "a.xstt", *["--channel-axis", axis] * bool(axis))
    assert xstt("compress", "a.xstt", "-o", "b.xstt", "--coder", "rans").status == 0
    assert xstt("restore", "b.xstt", "-o", "b.npy").status == 0
    assert Path("b.npy").read_bytes() == Path("a.npy").read_bytes()


def test_earlier_loss_stays_on_record(xstt):
    Path("a.xstt").write_bytes(xstt_codec.encode(noise(), max_error=30, metadata={"iso": 100}))
    result = xstt("compress", "a.xstt", "-o", "b.xstt")
    assert "with loss" in result.out
    assert (xstt_codec.info("b.xstt").lossless, xstt_codec.info("b.xstt").metadata) == (
        False,
        {"iso": 100},
    )
    assert np.array_equal(xstt_codec.decode("b.xstt"), xstt_codec.decode("a.xstt"))
    assert xstt("compress", "a.xstt", "-o", "b.xstt", "--json").json["already_done"] == 1
    assert xstt("verify", "b.xstt").status == 0


@pytest.mark.parametrize("output", ["shoot", "shoot/small"])
def test_a_run_does_not_take_its_own_results_for_sources(xstt, shoot, contents, output):
    xstt("compress", "shoot", "-o", output)
    before = contents("shoot")
    assert xstt("compress", "shoot", "-o", output, "--json").json["already_done"] == 3
    assert contents("shoot") == before


def test_a_file_beside_a_source_is_skipped_only_if_it_is_its_result(xstt, shoot, contents):
    xstt("compress", "shoot", "-o", "shoot")
    shutil.copy("shoot/IMG 1.xstt", "shoot/day 2/IMG 1.xstt")
    assert xstt("compress", "shoot", "-o", "out").status == 0
    names = ["IMG 1.xstt", "[bold]été.xstt", "day 2/IMG 1.xstt", "day 2/IMG 1.xstt.xstt"]
    assert sorted(contents("out")) == names


@pytest.mark.parametrize("output", ["a.xstt", "."])
def test_a_file_is_not_coded_over_itself(xstt, output):
    Path("a.xstt").write_bytes(xstt_codec.encode(noise()))
    assert "is a source" in xstt("compress", "a.xstt", "-o", output, "--force").error


def test_archive_copies_the_frames_that_are_named(xstt, shoot):
    xstt("archive", "shoot", "all.zarr")
    result = xstt("archive", "all.zarr", "some.zarr", "--name", "day 2", "--name", "*té.dng")
    assert result.out.startswith("Archived 2 frames")
    assert archive.open("some.zarr").names == ["[bold]été.dng", "day 2/IMG 1.DNG"]
    assert xstt("archive", "all.zarr", "some.zarr", "--json").json["already_stored"] == 2
    assert xstt("verify", "some.zarr", "--against", "shoot", "--json").json["safe"][2:]
    assert "has no nope" in xstt("archive", "all.zarr", "none.zarr", "--name", "nope").error
    assert "no source is one" in xstt("archive", "shoot", "none.zarr", "--name", "day 2").error
    assert not Path("none.zarr").exists()
