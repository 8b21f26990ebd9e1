"""What a TIFF keeps beside its pixels. Its layouts are in ../test_reading.py."""

import struct
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import tifffile

from tests.raw import handmade
from tests.raw.cameras import XTRANS, noise
from tests.raw.recordings import assert_comes_back
from xstt_codec import XSTTError, archive, raw
from xstt_codec.raw.formats.tiff import pages, reading
from xstt_codec.raw.formats.tiff.writing import write_tiff
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.storing.privacy import for_publishing

STACK = noise((2, 3, 20, 30))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def write_pages(path, frames, *, bigtiff=False, **options):
    with tifffile.TiffWriter(path, bigtiff=bigtiff) as writer:
        for frame in frames:
            writer.write(frame, metadata=None, **options)


@pytest.mark.parametrize(("rows", "pattern"), [(["GB", "RG"], "GBRG"), (XTRANS, None)])
def test_pattern_description_and_date(path, rows, pattern):
    codes = ["RGB".index(letter) for letter in "".join(rows)]
    tags = [(33421, "H", 2, (len(rows), len(rows))), (33422, "B", len(codes), codes)]
    labels = {"description": "Flat field", "datetime": "2015:01:18 15:33:49"}
    tifffile.imwrite(path, noise(), extratags=tags, metadata=None, **labels)
    frame = raw.read(path)
    assert frame.pattern == pattern
    expected = {"description": "Flat field", "captured": "2015-01-18T15:33:49"}
    assert frame.metadata == expected | {"cfa": rows, "channels": "RGB"}


@pytest.mark.parametrize("most_pages", [1, 100])
@pytest.mark.parametrize(
    "kind", [{"ome": True}, {"imagej": True}, {}, {"imagej": True, "truncate": True}]
)
def test_axes_in_and_out(path, kind, most_pages, monkeypatch):
    monkeypatch.setattr(reading, "_MOST_PAGES_TO_HOLD", most_pages)
    tifffile.imwrite(path, STACK, metadata={"axes": "TZYX"}, photometric="minisblack", **kind)
    assert_comes_back(path, STACK)
    frame = raw.read(path, stack=True)
    with path.open("wb") as file:
        write_tiff(file, Clip.of(replace(frame, pattern="GRBG")))
    with tifffile.TiffFile(path) as tiff:
        assert frame.metadata["axes"] == tiff.series[0].axes == "TZYX"
        assert tiff.pages[0].tags.valueof("CFAPattern") == bytes([1, 0, 2, 1])
        np.testing.assert_array_equal(tiff.asarray(), STACK)
    assert raw.read(path, stack=True).metadata == frame.metadata


@pytest.mark.parametrize(
    ("old", "new"), [(b'SizeT="2"', b'SizeT="9"'), (b'<TiffData IFD="0"', b'<TiffData IFD="3"')]
)
def test_ome_planes_that_are_elsewhere_or_out_of_order_stay_a_plain_stack(path, old, new):
    tifffile.imwrite(path, STACK, metadata={"axes": "TZYX"}, photometric="minisblack", ome=True)
    path.write_bytes(path.read_bytes().replace(old, new))
    assert raw.read(path, stack=True).mosaic.shape == (6, 20, 30)


def test_a_description_with_a_serial_number_is_not_published(path):
    tifffile.imwrite(path, noise(), description='<Detector SerialNumber="4711"/>')
    assert "4711" in str(raw.read(path).metadata)
    assert for_publishing(raw.read(path).metadata) == {}


@pytest.mark.parametrize("lost", [1, 20_000])
def test_a_cut_file_is_refused_before_its_pages_are_parsed(path, lost):
    write_pages(path, noise((100, 16, 16)))
    path.write_bytes(path.read_bytes()[:-lost])
    with (
        mock.patch.object(pages, "check_page", wraps=pages.check_page) as check,
        pytest.raises(XSTTError, match="cut short"),
    ):
        raw.read(path, stack=True)
    assert check.call_count <= 2


def link_last_page(path, number):
    """Make the last page lead on to an earlier one."""
    with tifffile.TiffFile(path) as tiff:
        pointer = struct.pack(tiff.tiff.offsetformat, tiff.pages[number].offset)
        position = tiff.pages.next_page_offset
    with path.open("r+b") as file:
        file.seek(position)
        file.write(pointer)


@pytest.mark.parametrize("options", [{}, {"bigtiff": True}, {"subfiletype": 1}])
@pytest.mark.parametrize(("count", "number"), [(1, 0), (3, 1), (150, 0), (150, 37), (150, 149)])
def test_pages_in_a_circle_are_refused(path, count, number, options):
    write_pages(path, noise((count, 4, 6)), **options)
    link_last_page(path, number)
    with pytest.raises(XSTTError, match="damaged: its pages run in a circle"):
        raw.read(path, stack=True)


def test_a_dng_whose_page_leads_to_itself_is_refused(path):
    path.write_bytes(handmade.dng(handmade.scene()))
    link_last_page(path, 0)
    with pytest.raises(XSTTError, match="the DNG is damaged: its pages run in a circle"):
        raw.read(path)


def test_a_cut_after_a_value_that_looks_like_the_first_pages_place_is_refused(path):
    write_pages(path, noise((150, 4, 6)).astype("uint8"))
    with tifffile.TiffFile(path) as tiff:
        assert tiff.pages.first.offset == 8
        end = tiff.pages[-1].tags["BitsPerSample"].valueoffset + 4
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(XSTTError, match="cut short or damaged after page 149"):
        raw.read(path, stack=True)


def test_an_old_scanimage_file_gives_every_frame(path):
    frames = noise((9, 16, 16))
    write_pages(path, frames, description="state.configPath=''")
    np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, frames, strict=True)


@pytest.mark.parametrize("tile", [None, (16, 16, 16)])
@pytest.mark.parametrize("shape", [(5, 32, 30), (2, 5, 32, 30)])
def test_pages_that_are_volumes(path, shape, tile):
    tifffile.imwrite(path, noise(shape), volumetric=True, tile=tile)
    np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, noise(shape), strict=True)
    assert not raw.compress(path, path.with_suffix(".xstt")).original


def test_a_mosaic_with_a_colour_page_after_it_is_not_skipped_as_a_picture(path):
    tifffile.imwrite(path, noise((16, 16)))
    tifffile.imwrite(path, noise((16, 16, 4)), photometric="rgb", append=True)
    report = archive.create(path.parent, path.parent / "store.zarr")
    assert not report.skipped
    assert "2 images that differ" in report.failed[path.name]


@pytest.mark.parametrize("tag", ["StripOffsets", "StripByteCounts", "ImageWidth", "ImageLength"])
def test_a_size_or_offset_that_claims_to_be_a_float_is_refused(path, tag):
    tifffile.imwrite(path, STACK[0], imagej=True, truncate=True)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        found = tiff.pages.first.tags[tag]
        found.overwrite(float(np.ravel(found.value)[0]), dtype="f")
    with pytest.raises(XSTTError, match="damaged"):
        raw.read(path, stack=True)
