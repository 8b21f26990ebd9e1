import hashlib
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.raw import layouts
from tests.raw.handmade import cr2, scene
from tests.raw.recordings import ser
from tests.raw.storing.test_restore import forged
from xstt_codec import archive
from xstt_codec.raw.folders.search import Found

STORING = [("compress", "shoot", "-o", "stored"), ("archive", "shoot", "stored")]
each_store = pytest.mark.parametrize("store", STORING, ids=lambda words: words[0])


@each_store
def test_a_folder_comes_back(xstt, shoot, contents, store):
    os.utime("shoot/IMG 1.DNG", (0, 86400))
    assert [file["original"] for file in xstt(*store, "--json").json["files"]] == [True] * 3
    assert all(file["original"] for file in xstt("info", "stored", "--json").json["files"])
    assert all(file["original"] for file in xstt("verify", "stored", "--json").json["files"])
    assert xstt("restore", "stored", "-o", "back").out.startswith("Restored 3 files")
    assert contents("back") == {name: contents("shoot")[name] for name in shoot}
    assert Path("back/IMG 1.DNG").stat().st_mtime == 86400


@each_store
def test_sources_that_must_be_kept_or_that_grew_are_named(xstt, shoot, store):
    layouts.save(Path("shoot"), "grey.png")
    np.save("shoot/tiny.npy", np.eye(2, dtype="u1"))
    lines = [line.replace("shoot/", "") for line in xstt(*store).out.splitlines()]
    assert lines[-2].startswith("Keep each source below. It cannot be restored, because")
    assert lines[-1] == "  grey.png"
    assert lines[-3] == "  tiny.npy"
    assert any(line.endswith(" grew:") for line in lines)
    run = xstt("restore", "stored", "-o", "back")
    assert "grey" in run.error
    assert {"compress": "xstt decompress", "archive": "xstt extract"}[store[0]] in run.error
    assert Path("back/tiny.npy").exists()


@each_store
def test_require_fails_a_file_and_goes_on(xstt, shoot, store):
    layouts.save(Path("shoot"), "grey.png")
    run = xstt(*store, "--originals", "require", "--json")
    assert "grey.png: its original is required" in run.error
    assert len(run.json["files"]) == 3
    assert xstt(*store, "--originals", "yes").status == 2


@each_store
@pytest.mark.parametrize("flags", [("--originals", "no"), ("--max-error", 200)])
def test_without_originals_every_source_must_be_kept(xstt, shoot, store, flags):
    assert "Keep every source" in xstt(*store, *flags).out
    assert not any(file["original"] for file in xstt("info", "stored", "--json").json["files"])


def test_info_describes_the_original(xstt, shoot):
    xstt("compress", "shoot/IMG 1.DNG", "-o", "a.xstt")
    lines = [line.split(maxsplit=1) for line in xstt("info", "a.xstt").out.splitlines()]
    sha256 = hashlib.sha256(Path("shoot/IMG 1.DNG").read_bytes()).hexdigest()
    for line in (["original", "yes"], ["name", "IMG 1.DNG"], ["sha256", sha256]):
        assert line in lines
    assert dict(line for line in lines if line[1:])["source_tags"].endswith("B, for exports")


def test_a_damaged_original_is_found_and_its_pixels_are_not_lost(xstt, shoot):
    xstt("compress", "shoot/IMG 1.DNG", "-o", "a.xstt")
    data = Path("a.xstt").read_bytes()
    Path("a.xstt").write_bytes(data.replace(b"IMG 1.DNG", b"IMG 2.DNG"))
    assert "pixels are sound, but not its original" in xstt("verify", "a.xstt").error
    assert "checksum" in xstt("info", "a.xstt").error
    assert "checksum" in xstt("restore", "a.xstt", "-o", "back").error
    assert xstt("decompress", "a.xstt", "-o", "a.npy").status == 0


def test_verify_rebuilds_the_original(xstt, tmp_path):
    Path("a.xstt").write_bytes(forged(tmp_path, lambda mosaic: mosaic ^ 1))
    assert "SHA-256" in xstt("verify", "a.xstt").error


def test_force_replaces_no_other_picture(xstt):
    data = layouts.save(Path(), "sliced.cr2").read_bytes()
    xstt("compress", "sliced.cr2", "-o", "a.xstt")
    assert xstt("restore", "a.xstt", "-o", "b.CR2").status == 0
    Path("b.CR2").write_bytes(data[:-99])
    assert "--force" in xstt("restore", "a.xstt", "-o", "b.CR2").error
    for content in (data, data[:-99]):
        Path("b.CR2").write_bytes(content)
        assert xstt("restore", "a.xstt", "-o", "b.CR2", "--force").status == 0
        assert Path("b.CR2").read_bytes() == data
    Path("b.CR2").write_bytes(other := cr2(scene((48, 64), seed=1), None))
    assert "is an original" in xstt("restore", "a.xstt", "-o", "b.CR2", "--force").error
    assert Path("b.CR2").read_bytes() == other


@pytest.mark.parametrize("name", ["light.fits", "jupiter.ser", "P1.RAW"])
def test_force_replaces_no_other_recording_but_a_cut_one(xstt, name):
    def record(seed):
        mosaic = scene((48, 64), seed=seed)
        if name.endswith(".fits"):
            fits.writeto(name, mosaic.astype("u2"), overwrite=True)
        elif name.endswith(".ser"):
            Path(name).write_bytes(ser(mosaic[None].astype("u2")))
        else:
            Path(name).write_bytes(cr2(mosaic, None))
        return Path(name).read_bytes()

    stored = record(seed=0)
    assert xstt("compress", name, "-o", "a.xstt").status == 0
    other = record(seed=1)
    assert "is an original" in xstt("restore", "a.xstt", "-o", ".", "--force").error
    assert Path(name).read_bytes() == other
    Path(name).write_bytes(stored[: len(stored) // 2])
    assert xstt("restore", "a.xstt", "-o", ".", "--force").status == 0
    assert Path(name).read_bytes() == stored


def test_info_names_an_archives_frames_without_an_original(xstt, shoot):
    layouts.save(Path("shoot"), "grey.png")
    xstt("archive", "shoot", "stored")
    assert xstt("info", "stored", "--names").out.endswith("  without original\n    grey.png\n")


def test_names_select_from_an_archive(xstt, shoot, contents):
    xstt("archive", "shoot", "stored")
    xstt("restore", "stored", "--name", "day 2", "-o", "back")
    assert list(contents("back")) == ["day 2/IMG 1.DNG"]


def test_a_name_in_an_archive_cannot_lead_outside(xstt, monkeypatch):
    found = Found([("../escaped.npy", layouts.save(Path(), "plain.npy"))], [])
    monkeypatch.setattr(
        "xstt_codec.archive.write.sources.paths.find_sources", lambda *_, **__: found
    )
    assert archive.create("plain.npy", "stored").ok
    assert "leads outside" in xstt("restore", "stored", "-o", "back").error
    assert not Path("escaped.npy").exists()
