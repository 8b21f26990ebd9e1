"""Reruns with `originals="no"` over frames that have no original, but private metadata."""

import numpy as np
import pytest

import xstt_codec
from tests.archive.support import assert_holds, everything_in, flip_bit, small_mosaics, snapshot
from tests.raw.tagged import EXIF, GPS, dng
from xstt_codec import CorruptDataError, archive, raw
from xstt_codec.archive.layout import catalog
from xstt_codec.archive.write import worker
from xstt_codec.raw.model import tag_text

CLIP = np.stack(list(small_mosaics(3, (24, 32)).values()))
NAMES = ["a.xstt/000000", "a.xstt/000001", "a.xstt/000002"]
PRIVATE = {"gain": 2, "serial": "BODY-4711"}
CAUSE = "it was stored earlier with private metadata, such as GPS data: replace it to drop that"


def record(path, frames=CLIP, shared=PRIVATE, own=lambda number: {"number": number}):
    with path.open("wb") as file, xstt_codec.Writer(file, metadata=shared) as writer:
        for number, frame in enumerate(frames):
            writer.append(frame, metadata=own(number))
    return path


def stored_tags(store, name):
    return tag_text.decode(archive.open(store).metadata(name)["source_tags"])


@pytest.fixture
def camera_file(tmp_path):
    (tmp_path / "a.dng").write_bytes(dng(ExifTag=EXIF, GPSTag=GPS, Copyright="Someone"))
    return tmp_path / "a.dng"


@pytest.mark.parametrize("touched", [False, True])
def test_a_lossy_frame_fails_until_it_is_replaced(touched, camera_file, store, monkeypatch):
    def rerun(**options):
        if touched:
            camera_file.touch()
        return archive.create(camera_file, store, max_error=200, originals="no", **options)

    assert archive.create(camera_file, store, max_error=200).ok
    report = rerun()
    assert (report.failed, report.already_stored) == ({"a.dng": CAUSE}, [])
    assert b"SECRET-DATUM" in stored_tags(store, "a.dng")
    pixels = archive.open(store)["a.dng"][...]

    report = rerun(replace=True)
    assert (report.ok, report.replaced) == (True, ["a.dng"])
    tags = stored_tags(store, "a.dng")
    assert (b"SECRET-DATUM" in tags, b"BODY-4711" in tags, b"Someone" in tags) == (
        False,
        False,
        True,
    )
    assert_holds(archive.open(store), {"a.dng": pixels})

    monkeypatch.setattr(worker, "open_mosaics", None)
    assert rerun().already_stored == rerun(replace=True).already_stored == ["a.dng"]


@pytest.mark.parametrize("touched", [False, True])
def test_a_clip_fails_until_it_is_replaced(touched, tmp_path, store, monkeypatch):
    def rerun(**options):
        if touched:
            path.touch()
        return archive.create(path, store, originals="no", **options)

    monkeypatch.setattr(catalog, "PAGE_FRAMES", 2)
    path = record(tmp_path / "a.xstt")
    assert archive.create(path, store).ok
    report = rerun()
    assert (report.failed, report.changed) == (dict.fromkeys(NAMES, CAUSE), [])

    report = rerun(replace=True)
    assert (report.ok, sorted(report.replaced)) == (True, NAMES)
    assert_holds(opened := archive.open(store), dict(zip(NAMES, CLIP, strict=True)))
    assert list(map(opened.metadata, NAMES)) == [{"gain": 2, "number": n} for n in range(3)]
    assert b"BODY-4711" not in everything_in(store)
    if not touched:
        monkeypatch.setattr(worker, "_parts", None)
    assert rerun().already_stored == rerun(replace=True).already_stored == NAMES


def test_only_the_private_frames_of_a_clip_are_replaced(tmp_path, store):
    path = record(
        tmp_path / "a.xstt", shared={}, own=lambda it: {"gps": [48, 2]} if it == 1 else {}
    )
    archive.create(path, store)
    report = archive.create(path, store, originals="no", replace=True)
    assert (report.replaced, report.already_stored) == ([NAMES[1]], NAMES[::2])
    assert archive.open(store).metadata(NAMES[1]) == {}


def test_tags_that_a_frame_adds_to_its_clip_are_dropped_too(camera_file, tmp_path, store):
    tags = {"source_tags": raw.read(camera_file).metadata["source_tags"]}
    path = record(tmp_path / "a.xstt", shared={"raw_version": 1}, own=lambda _: tags)
    archive.create(path, store)
    assert archive.create(path, store, originals="no", replace=True).ok
    tags = stored_tags(store, NAMES[1])
    assert (b"SECRET-DATUM" in tags, b"Someone" in tags) == (False, True)


def test_an_array_fails_until_it_is_replaced_and_other_values_are_still_a_change(store):
    archive.create(dict.fromkeys("ab", raw.RawFrame(CLIP[0], None, PRIVATE)), store)
    frames = {"a": raw.RawFrame(CLIP[0], None, PRIVATE), "b": raw.RawFrame(CLIP[1], None, PRIVATE)}
    report = archive.create(frames, store, originals="no")
    assert (report.failed, report.changed) == ({"a": CAUSE}, ["b"])
    assert sorted(archive.create(frames, store, originals="no", replace=True).replaced) == [
        "a",
        "b",
    ]
    assert archive.open(store).metadata("a") == {"gain": 2}
    assert archive.create(frames, store, originals="no").already_stored == ["a", "b"]


@pytest.mark.parametrize("replace", [False, True])
def test_frames_with_nothing_private_are_left_alone(replace, folder, store, monkeypatch):
    (folder / "plain.dng").write_bytes(dng())
    names = sorted(archive.create(folder, store, max_error=200, metadata={"gain": 2}).stored)
    before = snapshot(store / "mosaics_0/catalog")
    monkeypatch.setattr(worker, "open_mosaics", None)
    report = archive.create(folder, store, max_error=200, originals="no", replace=replace)
    assert (report.ok, report.already_stored, len(names)) == (True, names, 6)
    assert snapshot(store / "mosaics_0/catalog") == before


def test_what_the_caller_asks_to_publish_is_no_fault(tmp_path, store):
    np.save(path := tmp_path / "a.npy", CLIP[0])
    options = {"max_error": 200, "originals": "no"}
    archive.create(path, store, max_error=200, metadata={"serial": "A"})
    assert archive.create(path, store, metadata={"serial": "A"}, **options).ok
    assert archive.create(path, store, metadata={"serial": "B"}, **options).failed == {
        "a.npy": CAUSE
    }
    assert archive.create(path, store, metadata={"serial": "B"}, replace=True, **options).ok
    assert archive.create(path, store, replace=True, **options).already_stored == ["a.npy"]
    assert archive.open(store).metadata("a.npy") == {"serial": "B"}


def test_tags_that_cannot_be_read_do_not_pass(store):
    frames = {"a": CLIP[0]}
    unreadable = {"raw_version": 1, "source_tags": tag_text.encode(b"no TIFF file")}
    assert archive.create(frames, store, metadata=unreadable).ok
    assert archive.create(frames, store, originals="no").failed == {"a": CAUSE}


def test_a_damaged_page_does_not_pass(store):
    archive.create(frames := {"a": CLIP[0]}, store)
    flip_bit(store / "mosaics_0/catalog/full-0.json.gz", 30)
    with pytest.raises(CorruptDataError, match="full-0"):
        archive.create(frames, store, originals="no")
