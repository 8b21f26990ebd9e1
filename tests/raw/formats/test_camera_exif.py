import io
import time

import pytest

from tests.corpus import CORPUS, each_camera_file
from tests.raw.cameras import noise
from tests.raw.tagged import EXIF, GPS, crw, opaque, other_raws, shorts, tags_of, tiff_block
from xstt_codec import raw
from xstt_codec.raw.formats.camera.exif import describe_exif

RAWS = other_raws()


def exported_tags(data):
    frame = raw.RawFrame(noise(), "RGGB", {"raw_version": 1} | describe_exif(data))
    raw.write_dng(file := io.BytesIO(), frame)
    return tags_of(file.getvalue())


@pytest.mark.parametrize("kind", RAWS)
def test_exif_and_gps_are_found_in_each_wrapper(kind):
    found = describe_exif(RAWS[kind])
    assert (found["make"], found["model"], found["iso"]) == ("Acme", "Box 1", 400)
    tags, expected = exported_tags(RAWS[kind]), tags_of(tiff_block(ExifTag=EXIF, GPSTag=GPS))
    assert tags["GPSTag"] == expected["GPSTag"]
    assert tags["ExifTag"].items() >= expected["ExifTag"].items()


def test_only_labels_are_taken_from_the_first_directory():
    source = tiff_block(Copyright="Someone", DNGPrivateData=opaque(b"\0\1\0\0"), Flash=shorts(24))
    tags = exported_tags(source)
    assert (tags["Copyright"], tags["ExifTag"]["Flash"]) == ("Someone", 24)
    assert "DNGPrivateData" not in tags  # Sony keeps an offset there.


@pytest.fixture
def set_zone(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("needs tzset")

    def to(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()

    yield to
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("order", "<>")
def test_a_crw_gives_the_cameras_clock(set_zone, order):
    set_zone("JST-9")
    expected = {"make": "Acme", "model": "Box 1", "captured": "2001-09-09T01:46:40"}
    assert describe_exif(crw(10**9, order)) == expected
    assert describe_exif(b"II\x1a\0\0\0HEAPCCDR" + b"\xff" * 40) == {}


@each_camera_file
def test_real_files_read_the_same_in_any_time_zone(set_zone, entry):
    set_zone("JST-9")
    east = raw.read(CORPUS / entry["raw"]).metadata
    set_zone("PST8")
    assert raw.read(CORPUS / entry["raw"]).metadata == east
