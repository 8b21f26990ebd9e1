"""Archives as sources: splitting, merging, recoding and publishing."""

import json

import numpy as np
import pytest

from tests.archive.support import assert_zarr_agrees, everything_in, flip_bit, killed_at
from tests.raw.cameras import noise, save_dng
from xstt_codec import XSTTError, archive, raw
from xstt_codec.archive.layout import catalog
from xstt_codec.archive.read import metadata
from xstt_codec.archive.write import copying

NAMES = ["a.dng", "day/b.dng", "day/c.dng"]


@pytest.fixture
def source(tmp_path):
    """An archive of three camera files, each with its original."""
    (tmp_path / "shoot/day").mkdir(parents=True)
    for seed, name in enumerate(NAMES):
        save_dng(tmp_path / "shoot" / name, noise(seed=seed), ["GR", "BG"])
    archive.create(tmp_path / "shoot", path := tmp_path / "source.zarr", metadata={"set": "x"})
    archive.label(path, {"a.dng": {"good": True}})
    return path


def assert_same(copy, source, names=NAMES, prefix=""):
    copy, source = archive.open(copy), archive.open(source)
    assert copy.names == [prefix + name for name in names]
    assert copy.verify() == {}
    for name in names:
        ours, theirs = copy[prefix + name], source[name]
        assert np.array_equal(ours, theirs)
        assert (ours.pattern, ours.metadata) == (theirs.pattern, theirs.metadata)
        assert ours.original == theirs.original


@pytest.mark.parametrize("form", [str, archive.open, lambda it: [*archive.open(it).values()]])
def test_frames_are_copied_and_not_coded_again(source, store, form, tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "stage", None)
    report = archive.create(form(source), store)
    assert (report.stored, report.without_original) == (NAMES, {})
    assert_same(store, source)
    assert_zarr_agrees(store)
    raw.restore(archive.open(store)["day/b.dng"], tmp_path / "back")
    assert (tmp_path / "back/b.dng").read_bytes() == (tmp_path / "shoot/day/b.dng").read_bytes()
    assert archive.create(form(source), store).already_stored == NAMES
    assert archive.create(tmp_path / "shoot", store).already_stored == NAMES


def test_an_archive_is_split_and_merged_again(source, store, tmp_path):
    opened, halves = archive.open(source), [tmp_path / "one", tmp_path / "two"]
    archive.create(opened["a.dng"], halves[0])
    archive.create({name: opened[name] for name in NAMES[1:]}, halves[1])
    assert_same(halves[1], source, NAMES[1:])
    assert archive.create(halves, store, prefix="all/").ok
    assert_same(store, source, prefix="all/")


def test_other_coding_keeps_the_originals(source, store):
    assert archive.create(source, store, coder="rans", chunk_side=64).ok
    assert_same(store, source)
    assert '"rans"' in (store / "mosaics_0/zarr.json").read_text()


def test_loss_drops_the_originals_and_is_never_added_twice(source, store, tmp_path):
    report = archive.create(source, store, max_error=40)
    assert report.lossy == [*report.without_original] == NAMES
    lossy = archive.open(store)
    assert 0 < np.abs(lossy["a.dng"].mosaic.astype(int) - archive.open(source)["a.dng"]).max() <= 40
    for folder, options in ("copied", {}), ("recoded", {"coder": "rans"}):
        assert archive.create(store, tmp_path / folder, **options).lossy == NAMES
        assert_same(tmp_path / folder, store)
        assert not archive.open(tmp_path / folder).lossless


def test_publishing_leaves_out_the_originals(source, store):
    assert archive.create(source, store, originals="no", metadata={"licence": "CC0"}).ok
    public = archive.open(store)
    assert not any(frame.original for frame in public.values())
    assert public.metadata("a.dng").items() >= {"licence": "CC0", "good": True}.items()
    assert public.verify() == {}
    assert len(everything_in(store)) < len(everything_in(source))


def test_damage_is_reported_and_not_copied(source, store):
    flip_bit(source / "mosaics_0/c.1.0.0", 200)
    report = archive.create(source, store)
    assert (report.stored, [*report.failed]) == (["a.dng", "day/c.dng"], ["day/b.dng"])


def test_a_name_that_holds_something_else_is_changed(source, store):
    archive.create({"a.dng": noise(seed=9)}, store)
    archive.create(archive.open(source)["day/b.dng"], store)
    archive.label(source, {"day/b.dng": {"good": False}})
    assert archive.create(source, store).changed == ["a.dng", "day/b.dng"]
    assert archive.create(source, store, replace=True).replaced == ["a.dng", "day/b.dng"]
    assert_same(store, source)


def test_a_killed_copy_is_finished(source, tmp_path):
    step = 0
    while killed_at(step, lambda at=step: archive.create(source, tmp_path / str(at), threads=1)):
        assert archive.create(source, tmp_path / str(step)).ok
        assert_same(tmp_path / str(step), source)
        step += 3
    assert step > 8


def test_an_archive_is_not_its_own_source(source):
    with pytest.raises(XSTTError, match="both a source and the store"):
        archive.create(source, source)


def test_an_archive_goes_to_s3_and_back(source, store, s3, url):
    assert archive.create(source, url, storage_options=s3).stored == NAMES
    assert archive.create(url, store, storage_options=s3).stored == NAMES
    assert_same(store, source)


def test_frames_in_any_order_keep_it_and_read_each_page_once(store, tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "PAGE_FRAMES", 2)
    frames = {f"{it:02}": np.full((8, 8), it, "u2") for it in range(12)}
    archive.create(frames, tmp_path / "all", metadata=lambda name: {"of": name})
    opened, names = archive.open(tmp_path / "all"), [*frames][::2] + [*frames][1::2]
    pages, read = [], metadata.current_page
    monkeypatch.setattr(metadata, "current_page", lambda *it: pages.append(it[-1]) or read(*it))
    assert archive.create((opened[name] for name in names), store).ok
    assert pages == [*range(6)]
    copy = archive.open(store)
    assert copy.stacks == {"mosaics_0": names}
    assert [copy.metadata(name)["of"] for name in names] == names
    pages.clear()
    assert archive.create(tmp_path / "all", store).already_stored == [*frames]
    assert pages == [*range(6)] * 2


def test_a_copy_that_is_mended_keeps_its_labels_and_its_pattern(store, tmp_path):
    archive.create({"a": noise()}, tmp_path / "source")
    archive.create(tmp_path / "source", store, pattern="BGGR")
    archive.label(store, {"a": {"set": "test"}})
    (store / "mosaics_0/c.0.0.0").unlink()
    assert archive.create(tmp_path / "source", store).stored == ["a"]
    frame = archive.open(store)["a"]
    assert (frame.pattern, frame.metadata) == ("BGGR", {"set": "test"})
    assert np.array_equal(frame, noise())


def test_a_label_that_the_source_has_lost_is_a_change_and_the_copys_own_stay(source, store):
    archive.create(source, store)
    archive.label(store, {"a.dng": {"score": 3}})
    archive.label(source, {"a.dng": {"good": None}})
    assert archive.create(source, store).changed == ["a.dng"]
    assert archive.create(source, store, replace=True).replaced == ["a.dng"]
    expected = archive.open(source).metadata("a.dng") | {"score": 3}
    assert archive.open(store).metadata("a.dng") == expected
    assert archive.create(source, store).already_stored == NAMES


def test_parts_that_overlap_merge_if_they_agree(source, store, tmp_path):
    frames = archive.open(source)
    for part, names in ("one", NAMES[:2]), ("two", NAMES[1:]):
        archive.create([frames[name] for name in names], tmp_path / part)
    parts = [tmp_path / "one", tmp_path / "two"]
    report = archive.create(parts, store)
    assert (report.ok, report.stored, report.already_stored) == (True, NAMES, NAMES[1:2])
    assert_same(store, source)
    archive.label(parts[1], {NAMES[1]: {"set": "y"}})
    [cause] = archive.create(parts, tmp_path / "other", replace=True).failed.values()
    assert cause.endswith("two")
    assert_same(tmp_path / "other", source)


def test_a_folder_may_hold_an_earlier_archive_of_itself(store, tmp_path):
    (shoot := tmp_path / "shoot").mkdir()
    save_dng(shoot / "a.dng", noise())
    archive.create(shoot, shoot / "earlier.zarr")
    assert all(archive.create(shoot, store).ok for _ in range(2))
    assert archive.open(store).names == ["a.dng"]


def test_only_what_release_0_2_would_garble_raises_the_version(source, tmp_path):
    def version(store):
        return json.loads((store / "zarr.json").read_text())["attributes"]["xstt_archive"]

    archive.create(archive.open(source)["day/b.dng"], unlabelled := tmp_path / "unlabelled")
    archive.create({"a": raw.RawFrame(noise(), lossless=False)}, lossy := tmp_path / "lossy")
    archive.remove(source, "day/b.dng")
    assert [*map(version, (unlabelled, lossy, source))] == [2, 3, 3]
    (source / "zarr.json").unlink()
    assert archive.repair(source).ok
    assert version(source) == 3
