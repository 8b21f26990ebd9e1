"""A TIFF's pixel size and description, from its source to its export."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile

from tests.raw.cameras import noise
from xstt_codec import raw
from xstt_codec.raw.formats.tiff.scale import Scale

STACK = noise((2, 3, 20, 30))
OME_SIZE = {"PhysicalSizeX": 0.108, "PhysicalSizeY": 216.0, "PhysicalSizeYUnit": "nm"}
KINDS = {
    "imagej": {"imagej": True, "resolution": (1 / 0.108, 1 / 0.216)},
    "ome": {"ome": True},
    "plain": {"resolution": ((92593, 7), (46296, 7)), "resolutionunit": "CENTIMETER"},
}
WORDS = {"imagej": {"unit": "um", "spacing": 0.5}, "ome": OME_SIZE | {"PhysicalSizeZ": 0.5}}


def save(kind, array=STACK, axes="TZYX", **words):
    metadata = {"axes": axes} | WORDS.get(kind, {}) | words
    tifffile.imwrite("a.tif", array, photometric="minisblack", metadata=metadata, **KINDS[kind])


def scale(path):
    with tifffile.TiffFile(path) as tiff:
        tags = tiff.pages.first.tags
        found = [tags.valueof(name) for name in ("XResolution", "YResolution", "ResolutionUnit")]
        words = tiff.imagej_metadata or {}
        if tiff.is_ome:
            words = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        return found, {key: words.get(key) for key in (*WORDS["imagej"], *WORDS["ome"])}


def description(path):
    return tifffile.tiffcomment(path)


def assert_holds(path, array, axes):
    with tifffile.TiffFile(path) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), array, strict=True)
        assert tiff.series[0].axes == axes


def export(xstt, *options, frame=()):
    assert xstt("compress", "a.tif", "-o", "a.xstt", *options).status == 0
    assert xstt("decompress", "a.xstt", "-o", "b.tif", *frame).status == 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("array", "axes"), [(STACK, "TZYX"), (STACK[0], "CYX"), (STACK[0, 0], "YX")]
)
def test_a_whole_file_keeps_both(xstt, kind, array, axes):
    save(kind, array, axes)
    export(xstt, "--pattern", "GRBG", "--metadata", '{"who": "Zoë"}')
    assert_holds("b.tif", array, axes)
    assert scale("b.tif") == scale("a.tif")
    assert kind == "plain" or description("b.tif") == description("a.tif")
    again, stored = raw.read("b.tif", stack=True), raw.read("a.xstt", stack=True)
    assert (again.pattern, again.metadata) == ("GRBG", stored.metadata)


@pytest.mark.parametrize("kind", KINDS)
def test_one_frame_of_a_stack_keeps_only_the_scale(xstt, kind):
    save(kind)
    export(xstt, frame=("--frame", 4))
    assert xstt("archive", "a.tif", "a.zarr").status == 0
    assert xstt("extract", "a.zarr", "-o", "out").status == 0
    for path in "b.tif", "out/a.tif/000004.tif":
        assert_holds(path, STACK[1, 1], "YX")
        assert scale(path) == scale("a.tif")
        assert not any(it in description(path) for it in ("slices", 'SizeZ="3"'))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_single_picture_keeps_its_description_through_an_archive(xstt, kind):
    save(kind, STACK[0, 0], "YX", Name="cell")
    assert xstt("archive", "a.tif", "a.zarr").status == 0
    assert xstt("extract", "a.zarr", "-o", "b.tif").status == 0
    assert (scale("b.tif"), description("b.tif")) == (scale("a.tif"), description("a.tif"))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_private_description_goes_and_the_scale_stays(xstt, kind):
    save(kind, Name="serial number K4711")
    assert "K4711" in description("a.tif")
    export(xstt, "--originals", "no")
    assert b"K4711" not in Path("b.tif").read_bytes()
    assert_holds("b.tif", STACK, "TZYX")
    assert scale("b.tif") == scale("a.tif")


def test_ome_never_declares_another_type_than_the_pixels_have(xstt):
    save("ome", STACK.astype("f4"))
    export(xstt)
    stored = raw.read("a.xstt", stack=True).mosaic
    assert_holds("b.tif", stored, "TZYX")
    assert ('Type="float"' in description("b.tif")) == (stored.dtype.kind == "f")
    assert scale("b.tif") == scale("a.tif")


def test_an_ome_export_does_not_point_to_its_source(xstt):
    save("ome", Name="cell")
    link = '><UUID FileName="a.tif">urn:uuid:1</UUID></TiffData>'
    text = description("a.tif").replace('PlaneCount="6"/>', f'PlaneCount="6"{link}')
    tifffile.tiffcomment("a.tif", text.replace("cell", "5 µm").encode())
    export(xstt)
    Path("a.tif").unlink()
    assert_holds("b.tif", STACK, "TZYX")
    assert "5 µm" in description("b.tif")
    assert "a.tif" not in description("b.tif")


def test_ome_of_several_images_becomes_a_plain_stack_with_a_resolution(xstt):
    with tifffile.TiffWriter("a.tif", ome=True) as writer:
        for image in STACK:
            writer.write(image, photometric="minisblack", metadata={"axes": "ZYX"} | OME_SIZE)
    export(xstt)
    assert_holds("b.tif", STACK.reshape(6, 20, 30), "QYX")
    (x, y, unit), _ = scale("b.tif")
    assert unit == tifffile.RESUNIT.CENTIMETER
    assert (1e4 * x[1] / x[0], 1e4 * y[1] / y[0]) == pytest.approx((0.108, 0.216))


@pytest.mark.parametrize("value", ["1", '{"x": [1, 0], "unit": [], "ome": {"PhysicalSizeX": 1}}'])
def test_a_malformed_scale_is_passed_over(xstt, value):
    save("plain")
    export(xstt, "--metadata", f'{{"tiff_scale": {value}}}')
    assert scale("b.tif")[0] == [(1, 1), (1, 1), 1]


@pytest.mark.parametrize("options", [(), ("--originals", "no"), ("--bpp", "6")])
@pytest.mark.parametrize("kind", KINDS)
def test_what_was_stored_without_a_scale_is_still_stored(xstt, kind, options):
    save(kind)
    commands = ["compress", "a.tif", "-o", "a.xstt"], ["archive", "a.tif", "a.zarr"]
    with mock.patch.object(Scale, "as_metadata", return_value={}):
        assert [xstt(*it, *options).status for it in commands] == [0, 0]
    Path("a.tif").write_bytes(Path("a.tif").read_bytes())  # So that it is read again.
    assert xstt(*commands[0], *options, "--json").json["already_done"] == 1
    assert xstt(*commands[1], *options, "--json").json["already_stored"] == 6
    assert xstt("decompress", "a.xstt", "-o", "b.tif").status == 0
    assert scale("b.tif")[1]["unit"] is None  # With no resolution, it would be a wrong size.


def test_a_result_with_another_scale_is_not_done(xstt):
    save("imagej")
    export(xstt, "--originals", "no", "--metadata", '{"tiff_scale": {}}')
    assert "other options" in xstt("compress", "a.tif", "-o", "a.xstt", "--originals", "no").error
