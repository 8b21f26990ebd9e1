"""`xstt extract` of several frames into one file."""

from pathlib import Path

import numpy as np
import pytest
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal

from tests.raw.recordings import ser
from xstt_codec import XSTT, archive, raw
from xstt_codec.archive.read.clips import clip_of
from xstt_codec.archive.read.frames import StoredFrame

CLIP = np.random.default_rng(0).integers(4096, size=(4, 32, 48)).astype(np.uint16)
RGGB = 8  # Its number in a SER file.


def store_clip(xstt, stamps=True):
    Path("clip.ser").write_bytes(ser(CLIP, colour=RGGB, stamps=stamps))
    np.save("other.npy", CLIP[0, :16])
    assert xstt("archive", "clip.ser", "other.npy", "a.zarr").status == 0


@pytest.mark.parametrize("suffix", ["fits", "tif", "npy", "dng"])
def test_an_archived_clip_leaves_as_decompress_gives_it(xstt, contents, suffix):
    store_clip(xstt)
    assert xstt("extract", "a.zarr", "clip.ser", "-o", f"ours/a.{suffix}").status == 0
    assert xstt("compress", "clip.ser", "-o", "clip.xstt").status == 0
    assert xstt("decompress", "clip.xstt", "-o", f"theirs/a.{suffix}").status == 0
    assert contents("ours").keys() == contents("theirs").keys()
    found = [raw.read(it, stack=True) for it in sorted(Path("ours").iterdir())]
    assert_array_equal(np.reshape([it.mosaic for it in found], CLIP.shape), CLIP)
    if suffix == "tif":
        source = raw.read("clip.ser", stack=True)
        for ours, theirs in zip(found[0].frame_metadata, source.frame_metadata, strict=True):
            assert found[0].metadata | ours == source.metadata | theirs
    else:
        assert contents("ours") == contents("theirs")


def test_frames_with_the_same_metadata_make_a_fits_cube(xstt):
    store_clip(xstt, stamps=False)
    assert xstt("extract", "a.zarr", "clip.ser", "-o", "cube.fits").status == 0
    assert_array_equal(fits.getdata("cube.fits"), CLIP)
    assert fits.getheader("cube.fits")["BAYERPAT"] == "RGGB"
    assert "already exists" in xstt("extract", "a.zarr", "clip.ser", "-o", "cube.fits").error


def test_a_selection_goes_in_numeric_order_with_each_frames_metadata(xstt):
    numbers = [10, 9, 100, 2]
    frames = {
        f"f{n}": raw.RawFrame(it, "GRBG", {"n": n, "site": "Teide", "flag": n == 2 or 1})
        for n, it in zip(numbers, CLIP, strict=True)
    }
    archive.create(frames, "a.zarr")
    assert xstt("extract", "a.zarr", "f1*", "f9", "f2", "-o", "a.tif").status == 0
    back = raw.read("a.tif", stack=True)
    assert_array_equal(back.mosaic, CLIP[[3, 1, 0, 2]])
    assert (back.pattern, back.metadata["site"]) == ("GRBG", "Teide")
    assert [it["n"] for it in back.frame_metadata] == [2, 9, 10, 100]
    assert [repr(it["flag"]) for it in back.frame_metadata] == ["True", "1", "1", "1"]


@pytest.mark.parametrize(
    ("other", "kind"),
    [
        (raw.RawFrame(CLIP[1, :16], "RGGB"), "16 x 48 uint16 RGGB"),
        (raw.RawFrame(CLIP[1].astype("i2"), "RGGB"), "32 x 48 int16 RGGB"),
        (raw.RawFrame(CLIP[1]), "32 x 48 uint16 without a pattern"),
    ],
)
def test_unlike_frames_are_named_and_nothing_is_written(xstt, other, kind):
    archive.create({"a": raw.RawFrame(CLIP[0], "RGGB"), "b": other}, "a.zarr")
    error = xstt("extract", "a.zarr", "-o", "all.npy").error
    assert f"a is 32 x 48 uint16 RGGB, but b is {kind}" in error
    assert [it.name for it in Path().iterdir()] == ["a.zarr"]


def test_a_lost_frame_is_named_and_leaves_no_file(xstt):
    archive.create({"clip": CLIP}, "a.zarr")
    Path("a.zarr/mosaics_0/c.2.0.0").unlink()
    assert "clip/000002: " in xstt("extract", "a.zarr", "-o", "all.tif").error
    assert [it.name for it in Path().iterdir()] == ["a.zarr"]


def test_only_the_frames_that_are_asked_for_are_decoded(tmp_path, monkeypatch):
    archive.create({"clip": CLIP}, tmp_path / "a.zarr")
    decoded, read = [], StoredFrame._read
    monkeypatch.setattr(StoredFrame, "_read", lambda *it: decoded.append(1) or read(*it))
    clip = clip_of(archive.open(tmp_path / "a.zarr"))
    assert_array_equal(clip.frames(range(1, 3)), CLIP[1:3])
    assert len(decoded) == 2


def test_a_plain_array_keeps_its_axes_and_a_selection_of_it_is_a_stack(xstt):
    data = CLIP.reshape(2, 2, 32, 48).astype(">u2")
    zarr.create_array("a.zarr", data=data, zarr_format=2, compressors=XSTT())
    assert xstt("extract", "a.zarr", "-o", "all.npy").status == 0
    assert_array_equal(np.load("all.npy"), data)
    assert xstt("extract", "a.zarr", "*3", "*1", "-o", "some.npy").status == 0
    assert_array_equal(np.load("some.npy"), CLIP[[1, 3]])
