"""Reruns that differ, replacing and removing."""

import gzip
import json
import shutil
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.archive.support import assert_holds, assert_zarr_agrees, everything_in, snapshot
from tests.compatibility.fixtures import FOLDER
from tests.raw import handmade
from xstt_codec import CorruptDataError, XSTTError, archive, raw
from xstt_codec.archive.layout import catalog
from xstt_codec.archive.write import worker
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((40, 48))
LAYOUT = {"shape": (40, 48), "dtype": "<u2", "pattern": "RGGB"}
# Their shards are of one size, so nothing but their content tells them apart.
FLAT = {name: np.full((8, 8), ord(name), "u1") for name in "abcd"}


@pytest.fixture
def dump(tmp_path):
    MOSAIC.tofile(tmp_path / "a.bin")
    return tmp_path / "a.bin"


@pytest.mark.parametrize(
    ("mistake", "difference"),
    [
        ({"shape": (48, 40)}, "its shape is (40, 48), not (48, 40) as stored"),
        ({"dtype": "<i2"}, "its dtype is uint16, not int16 as stored"),
        ({"pattern": "BGGR"}, "its pattern is RGGB, not BGGR as stored"),
        ({"dtype": ">u2"}, "other values"),
        ({"shape": (20, 48)}, "read as one frame, but was stored as several"),
    ],
)
def test_another_reading_is_reported_and_replaces_on_request(mistake, difference, dump, store):
    assert archive.create(dump, store, **LAYOUT | mistake).ok
    wrong = archive.open(store).names
    report = archive.create(dump, store, **LAYOUT)
    assert (report.changed, report.stored, report.ok) == (["a.bin"], [], False)
    assert difference in report.differences["a.bin"]
    report = archive.create(dump, store, replace=True, **LAYOUT)
    assert (report.stored, report.replaced, report.ok) == (["a.bin"], wrong, True)
    assert_holds(opened := archive.open(store), {"a.bin": MOSAIC})
    assert (opened.pattern("a.bin"), opened.to_dask().shape) == ("RGGB", (1, 40, 48))
    assert_zarr_agrees(store)
    assert archive.create(dump, store, replace=True, **LAYOUT).already_stored == ["a.bin"]


def test_another_packing_is_reported(dump, store):
    archive.create(dump, store, shape=(40, 64), packing="mipi12")
    assert archive.create(dump, store, shape=(40, 64), packing="12p").changed == ["a.bin"]


@pytest.mark.parametrize("loss", [{"max_error": 2}, {"bpp": 4}], ids=str)
def test_a_lossy_frame_is_compared_too(loss, dump, store):
    archive.create(dump, store, **LAYOUT, **loss)
    assert archive.create(dump, store, **LAYOUT | {"dtype": ">u2"}, **loss).changed == ["a.bin"]
    assert archive.create(dump, store, **LAYOUT | {"pattern": None}, **loss).ok


def test_a_source_is_read_only_once_to_confirm_another_wording(dump, store, monkeypatch):
    archive.create(dump, store, **LAYOUT)
    assert archive.create(dump, store, **LAYOUT | {"pattern": None}).already_stored == ["a.bin"]
    monkeypatch.setattr(worker, "open_mosaics", None)
    assert archive.create(dump, store, **LAYOUT | {"pattern": None}).already_stored == ["a.bin"]


@pytest.mark.parametrize("loss", [{}, {"max_error": 1}, {"rmse": 2}, {"bpp": 6}], ids=str)
def test_a_camera_file_that_the_first_release_misread_is_reported(loss, tmp_path, monkeypatch):
    def misreading(path, clip, terms):
        taken = take_from(path, clip, terms)
        mosaic = taken.frame.mosaic[::-1] if path.name == "bad.DNG" else taken.frame.mosaic
        return replace(taken, frame=replace(taken.frame, mosaic=mosaic))

    folder, store, take_from = tmp_path / "card", tmp_path / "store", worker.take_from
    folder.mkdir()
    for name in "bad.DNG", "good.dng":
        (folder / name).write_bytes(handmade.dng(scene := handmade.scene()))
    with monkeypatch.context() as first_release:
        first_release.setattr(worker, "take_from", misreading)
        first_release.setattr(worker, "READERS", 0)
        assert archive.create(folder, store, originals="no", **loss).ok
    report = archive.create(folder, store, **loss)
    assert (report.changed, report.already_stored) == (["bad.DNG"], ["good.dng"])
    report = archive.create(folder, store, replace=True, originals="no", **loss)
    assert report.replaced == ["bad.DNG"]
    assert np.array_equal((opened := archive.open(store))["bad.DNG"], opened["good.dng"])
    assert loss or np.array_equal(opened["bad.DNG"], scene)
    monkeypatch.setattr(worker, "open_mosaics", None)  # One look at each is enough.
    assert archive.create(folder, store, **loss).already_stored == ["bad.DNG", "good.dng"]


def test_replace_takes_changed_files_and_leaves_the_rest(folder, store, mosaics, tmp_path):
    archive.create(folder, store)
    before = snapshot(store)
    np.save(folder / "001.npy", mosaics["001.npy"] + 1)
    (folder / "002.npy").write_bytes(b"broken")
    report = archive.create(folder, store, replace=True)
    assert (report.replaced, list(report.failed)) == (["001.npy"], ["002.npy"])
    assert_holds(opened := archive.open(store), mosaics | {"001.npy": mosaics["001.npy"] + 1})
    written = {path.name for path, _ in snapshot(store).items() - before.items()}
    assert {name for name in written if name.startswith("c.")} == {"c.1.0.0"}
    restored = raw.restore(opened["001.npy"], tmp_path / "back")
    assert restored.read_bytes() == (folder / "001.npy").read_bytes()


def test_replace_adds_and_drops_originals(folder, store):
    archive.create(source := folder / "000.npy", store, originals="no")
    assert archive.create(source, store, replace=True).replaced == ["000.npy"]
    assert (earlier := archive.open(store))["000.npy"].original
    assert archive.create(source, store, replace=True, originals="no").replaced == ["000.npy"]
    assert not archive.open(store)["000.npy"].original
    assert earlier.verify() == {}


def test_a_prefix_lets_a_second_card_join(folder, store, mosaics):
    archive.create(folder / "000.npy", store)
    np.save(folder / "000.npy", mosaics["001.npy"])
    assert archive.create(folder / "000.npy", store, prefix="card2/").ok
    both = {"000.npy": mosaics["000.npy"], "card2/000.npy": mosaics["001.npy"]}
    assert_holds(archive.open(store), both)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("gone", [[0], [4], [1, 3], [0, 1, 2], [0, 1, 2, 3, 4]], ids=str)
def test_removed_frames_leave_the_store(gone, folder, store, mosaics, monkeypatch):
    monkeypatch.setattr(catalog, "PAGE_FRAMES", 2)
    archive.create(folder, store)
    shards = [(store / f"mosaics_0/c.{at}.0.0").read_bytes() for at in gone]
    shutil.copy(
        store / f"mosaics_0/c.{gone[0]}.0.0", store / "mosaics_0/c.7.0.0"
    )  # A killed run's.
    zarr.consolidate_metadata(store)
    archive.remove(store, names := [f"{at:03}.npy" for at in gone])
    kept = {name: mosaic for name, mosaic in mosaics.items() if name not in names}
    assert_holds(opened := archive.open(store), kept)
    assert opened.verify() == {}
    assert not any(trace in everything_in(store) for trace in [*shards, *map(str.encode, names)])
    expected = np.reshape([kept[name] for name in opened.stacks.get("mosaics_0", [])], (-1, 40, 52))
    assert np.array_equal(da.from_zarr(store, "mosaics_0").compute(), expected)
    assert np.array_equal(xr.open_zarr(store, consolidated=False)["mosaics_0"], expected)
    assert archive.create(folder, store).stored == names
    assert_holds(archive.open(store), mosaics)


def test_a_wrong_name_or_store_removes_nothing(store, tmp_path):
    archive.create(FLAT, store)
    with pytest.raises(KeyError, match="no frame named 'z'"):
        archive.remove(store, ["a", "z"])
    assert_holds(archive.open(store), FLAT)
    with pytest.raises(FileNotFoundError, match="No XSTT archive"):
        archive.remove(tmp_path / "none", "a")
    assert not (tmp_path / "none").exists()


def test_a_lost_frame_does_not_inherit_the_shard_of_a_removed_one(store):
    archive.create(FLAT, store)
    (store / "mosaics_0/c.3.0.0").unlink()
    archive.remove(store, "a")
    with pytest.raises(CorruptDataError, match="missing"):
        archive.open(store)["d"][1, 1]
    assert archive.create({"d": FLAT["d"]}, store).stored == ["d"]
    assert archive.open(store).verify() == {}


def test_a_zarr_array_opened_earlier_shows_no_zeros(store):
    archive.create(FLAT, store)
    earlier = zarr.open_array(store / "mosaics_0", mode="r")
    archive.remove(store, "d")
    with pytest.raises(ValueError, match="checksum"):
        earlier[3]


@pytest.mark.parametrize("kind", ["folder", "s3", "filecache"])
def test_a_reader_that_outlives_an_edit_never_gets_another_frame(kind, store, request, tmp_path):
    options = None
    if kind != "folder":
        store, options = request.getfixturevalue("url"), request.getfixturevalue("s3")
    if kind == "filecache":
        cache = {"cache_storage": str(tmp_path / "cache")}
        store, options = f"filecache::{store}", {"s3": options, "filecache": cache}
    labelled = {name: raw.RawFrame(it, None, {"is": name}) for name, it in FLAT.items()}
    archive.create(labelled, store, storage_options=options)
    earlier = archive.open(store, storage_options=options)
    archive.remove(store, "a", storage_options=options)
    archive.create({"b": FLAT["a"], "e": FLAT["a"]}, store, replace=True, storage_options=options)
    for name, fate in {"a": "removed", "b": "replaced"}.items():
        for key in (1, 1), ...:
            with pytest.raises(XSTTError, match=f"{name} was {fate} since"):
                earlier[name][key]
        with pytest.raises(XSTTError, match=fate):
            earlier.metadata(name)
    assert (earlier["d"][1, 1], earlier.metadata("d")) == (ord("d"), {"is": "d"})
    assert earlier.to_dask()[2:, 1, 1].compute().tolist() == [ord("c"), ord("d")]
    assert earlier.verify() == {}


def test_an_archive_of_the_first_release_takes_edits_and_keeps_its_version(store):
    shutil.copytree(FOLDER / "archive-1.zarr", store)
    opened = archive.open(store)
    first, second, *_ = opened.names
    frames = {name: opened[name][...] for name in opened if name != first} | {second: FLAT["a"]}
    assert list(opened.to_pandas().index) == opened.names
    archive.remove(store, first)
    assert archive.create({second: FLAT["a"]}, store, replace=True).replaced == [second]
    assert_holds(archive.open(store), frames)
    assert_zarr_agrees(store)
    assert zarr.open_group(store).attrs["xstt_archive"] == 1
    for page in store.glob("*/catalog/full-*"):
        assert not any(
            "repeats" in row for row in json.loads(gzip.decompress(page.read_bytes()))["frames"]
        )
