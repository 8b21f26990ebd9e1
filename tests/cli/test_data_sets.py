"""The commands on .mat and .fits.gz files."""

import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy.io import savemat

import xstt_codec.raw.formats.mat
from tests.raw.cameras import noise
from tests.raw.matlab import save_v73
from xstt_codec import decode


def test_double_suffixes_in_any_case(xstt, contents):
    Path("in").mkdir()
    for name in ("a.fits.gz", "b.1.FIT.GZ", "c.fits.gz", "c.fits", "d.tar.gz"):
        fits.writeto(made := Path(name.lower()), noise())
        made.rename(f"in/{name}")
    run = xstt("compress", "in", "-o", "out", "--json").json
    assert set(contents("out")) == {"a.xstt", "b.1.xstt", "c.fits.gz.xstt", "c.fits.xstt"}
    np.testing.assert_array_equal(decode("out/b.1.xstt"), noise())
    assert run["skipped_files"] == ["in/d.tar.gz"]
    assert "gzip" in run["files"][0]["reason"]
    assert xstt("compress", "in", "-o", "out", "--json").json["already_done"] == 4
    keep = xstt("verify", "out", "--against", "in", "--json").json["keep"]
    assert keep["in/a.fits.gz"] == keep["in/b.1.FIT.GZ"] == "pixels only"
    Path("out/a.xstt").rename("in/a.xstt")  # A copy beside its source is no second frame.
    assert xstt("archive", "in", "a.zarr").status == 0
    assert xstt("extract", "a.zarr", "-o", "back", "--format", "npy").status == 0
    assert set(contents("back")) == {"a.npy", "b.1.npy", "c.fits.gz.npy", "c.fits.npy"}


def test_array_name(xstt):
    savemat("a.mat", {"clean": noise(), "noisy": noise(seed=1)}, do_compression=True)
    assert "--array-name" in xstt("compress", "a.mat", "-o", "a.xstt").error
    for command in ("compress a.mat -o a.xstt", "info a.mat", "archive a.mat a.zarr"):
        assert xstt(*command.split(), "--array-name", "noisy").status == 0
    assert xstt("repair", "a.zarr", "a.mat", "--array-name", "noisy").status == 0
    run = xstt("compress", "a.mat", "-o", "a.xstt", "--array-name", "clean")
    assert "a different picture" in run.error
    np.testing.assert_array_equal(decode("a.xstt"), noise(seed=1))


@pytest.mark.parametrize(("library", "save"), [("h5py", save_v73), ("scipy.io", savemat)])
def test_without_the_extra_only_mat_files_fail(xstt, shoot, monkeypatch, library, save):
    save(Path("shoot/a.mat"), {"x": noise()})
    for name in ("version5", "version73"):
        monkeypatch.delitem(sys.modules, f"xstt_codec.raw.formats.mat.{name}", raising=False)
        monkeypatch.delattr(xstt_codec.raw.formats.mat, name, raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    run = xstt("info", "shoot", "--json")
    assert "install xstt-codec[mat]" in run.error
    assert len(run.json["files"]) == 3
