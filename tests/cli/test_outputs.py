import os
import signal
from pathlib import Path

import numpy as np
import pytest

from tests.platforms import HAS_LINKS, needs_links
from tests.raw.cameras import noise, save_dng
from xstt_codec import XSTTError, decode, encode
from xstt_codec.cli.outputs import Outputs


def test_only_force_replaces_a_file(xstt):
    np.save("a.npy", noise())
    Path("a.xstt").write_bytes(b"old")
    assert "--force" in xstt("compress", "a.npy", "-o", "a.xstt").error
    assert Path("a.xstt").read_bytes() == b"old"
    assert xstt("compress", "a.npy", "-o", "a.xstt", "--force").status == 0
    np.testing.assert_array_equal(decode("a.xstt"), noise())


@pytest.mark.parametrize("twin", ["a.npy", "A.npy"])
def test_sources_that_differ_only_in_suffix_both_keep_it(xstt, twin):
    save_dng(Path("a.DNG"), noise(seed=1))
    np.save(twin, noise(seed=2))
    assert xstt("compress", ".", "-o", "out", "--force").status == 0
    np.testing.assert_array_equal(decode("out/a.DNG.xstt"), noise(seed=1))
    np.testing.assert_array_equal(decode(f"out/{twin}.xstt"), noise(seed=2))


def test_not_even_force_lets_one_result_replace_another(xstt):
    save_dng(Path("a.dng"), noise(seed=1))
    np.save("a.npy", noise(seed=2))
    np.save("a.dng.npy", noise(seed=3))
    assert "another source" in xstt("compress", ".", "-o", "out", "--force").error
    np.testing.assert_array_equal(decode("out/a.dng.xstt"), noise(seed=1))


@pytest.mark.parametrize("link", [pytest.param(os.symlink, marks=needs_links), os.link])
def test_not_even_force_replaces_a_source(xstt, contents, link):
    np.save("a.npy", noise())
    link("a.npy", "a.xstt")
    before = contents(".")
    assert "is a source" in xstt("compress", "a.npy", "-o", "a.xstt", "--force").error
    assert contents(".") == before


def test_an_export_replaces_an_earlier_export_but_no_camera_file(xstt):
    original = save_dng(Path("a.dng"), noise()).read_bytes()
    xstt("compress", "a.dng", "-o", ".")
    assert "is an original" in xstt("decompress", "a.xstt", "-o", ".", "--force").error
    assert Path("a.dng").read_bytes() == original
    for _ in range(2):
        assert xstt("decompress", "a.xstt", "-o", "b.dng", "--force").status == 0


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["shoot", "-o", "all.xstt"], "need a folder"),
        (["shoot", "-o", "shoot/IMG 1.DNG"], "not a folder"),
        (["shoot/IMG 1.DNG", "-o", "a.zip"], "must end in .xstt"),
        (["shoot", "-o", ""], "empty"),
        (["", "-o", "out"], "empty"),
        (["shoot", "gone", "-o", "out"], "gone: No such file"),
    ],
)
def test_unclear_paths_are_refused(xstt, shoot, contents, args, message):
    before = contents(".")
    assert message in xstt("compress", *args, "--force").error
    assert contents(".") == before


def test_a_final_slash_means_a_folder(xstt, shoot, contents):
    assert xstt("compress", "shoot/IMG 1.DNG", "-o", "2024.05/").status == 0
    assert list(contents("2024.05")) == ["IMG 1.xstt"]


@pytest.mark.parametrize(
    "name",
    [
        "../a.dng",
        "b/../../a.dng",
        "{root}/a.dng",
        pytest.param("link/a", marks=needs_links),
        "a\0.dng",
    ],
)
def test_no_name_leads_outside_the_folder(tmp_path, name):
    (tmp_path / "out").mkdir()
    if HAS_LINKS:
        (tmp_path / "out/link").symlink_to(tmp_path)
    name = name.format(root=tmp_path)
    outputs = Outputs(
        str(tmp_path / "out"), names=[name], sources=[], suffixes=[], single=True, force=True
    )
    with pytest.raises(XSTTError, match="outside"):
        outputs.path(name, ".dng")


@pytest.mark.parametrize(
    "command",
    [
        "compress a.npy -o old.xstt",
        "decompress a.xstt -o old.dng",
        "decompress a.xstt -o old.tif",
        "decompress a.xstt -o old.npy",
        "preview a.xstt -o old.png",
    ],
)
def test_running_out_of_room_leaves_the_old_file_whole(xstt, contents, command):
    resource = pytest.importorskip("resource")
    np.save("a.npy", noise())
    Path("a.xstt").write_bytes(encode(noise(), pattern="RGGB"))
    assert xstt(*command.split()).status == 0
    before, limits = contents("."), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        run = xstt(*command.split(), "--force")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert f"{command.split()[-1]}: File too large" in run.error
    assert contents(".") == before
