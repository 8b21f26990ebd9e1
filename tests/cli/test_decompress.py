from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.raw.cameras import noise
from tests.raw.tagged import GPS, dng, tags_of
from xstt_codec import encode, raw


@pytest.mark.parametrize(
    ("name", "load"), [("b.npy", np.load), ("b.TIF", tifffile.imread), ("b.dng", tifffile.imread)]
)
def test_the_suffix_chooses_the_format(xstt, name, load):
    Path("a.xstt").write_bytes(encode(noise(), pattern="RGGB"))
    assert xstt("decompress", "a.xstt", "-o", name).status == 0
    np.testing.assert_array_equal(load(name), noise(), strict=True)


@pytest.mark.parametrize(
    ("store", "export"),
    [("compress a.dng -o a.xstt", "decompress"), ("archive a.dng a.zarr", "extract")],
)
def test_exports_keep_the_sources_tags_and_can_be_compressed(xstt, store, export):
    Path("a.dng").write_bytes(source := dng(GPSTag=GPS))
    assert xstt(*store.split()).status == 0
    assert xstt(export, store.split()[-1], "-o", "b.dng", "--lossless-jpeg").status == 0
    tags = tags_of(Path("b.dng").read_bytes())
    assert (tags["Compression"], tags["GPSTag"]) == (7, tags_of(source)["GPSTag"])
    np.testing.assert_array_equal(raw.read("b.dng").mosaic, noise())


def test_by_default_each_file_gets_a_format_that_holds_it(xstt, contents):
    Path("in").mkdir()
    Path("in/bayer.xstt").write_bytes(encode(noise(), pattern="RGGB"))
    Path("in/unknown.xstt").write_bytes(encode(noise()))
    Path("in/stack.xstt").write_bytes(encode(noise((3, 48, 60)), pattern="RGGB"))
    Path("in/vector.xstt").write_bytes(encode(noise(9)))
    assert xstt("decompress", "in", "-o", "out").status == 0
    assert set(contents("out")) == {"bayer.dng", "unknown.tif", "stack.tif", "vector.npy"}
    np.testing.assert_array_equal(tifffile.imread("out/stack.tif"), noise((3, 48, 60)))
    assert xstt("decompress", "in", "-o", "arrays", "--format", "npy").status == 0
    assert {Path(name).suffix for name in contents("arrays")} == {".npy"}


@pytest.mark.parametrize(("pattern", "cfa"), [("bggr", ["BG", "GR"]), ("mono", ["W"])])
def test_one_frame_of_a_stack_becomes_a_dng_given_a_pattern(xstt, pattern, cfa):
    Path("a.xstt").write_bytes(encode(stack := noise((3, 48, 60))))
    assert xstt("decompress", "a.xstt", "-o", "a.dng", "--frame", 1, "--pattern", pattern).out
    np.testing.assert_array_equal(raw.read("a.dng").mosaic, stack[1])
    assert raw.read("a.dng").metadata["cfa"] == cfa


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o a.dng", "colour pattern"),
        ("-o a.dng --frame 0", "colour pattern"),
        ("-o a.tif --frame 3", "no frame 3"),
        ("-o a.jpg", "must end in .dng"),
        ("-o a.tif --format npy", "contradicts"),
        ("-o a.tif --lossless-jpeg", "for DNG files"),
        ("-o out --format jpg", "dng, tif, fits or npy"),
        ("-o out --pattern RGB", "RGGB"),
        ("-o out --max-pixels 99", "limit"),
    ],
)
def test_what_cannot_be_done_is_said(xstt, contents, flags, message):
    Path("a.xstt").write_bytes(encode(noise((3, 48, 60))))
    assert message in xstt("decompress", "a.xstt", *flags.split()).error
    assert list(contents(".")) == ["a.xstt"]
