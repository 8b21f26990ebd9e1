"""Labels: those that `create` is given, and `archive.label`."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.archive.support import assert_holds, killed_at, snapshot
from xstt_codec import XSTTError, archive
from xstt_codec.raw import RawFrame

AREA = {"top": 2, "left": 4, "height": 30, "width": 40}
METADATA = {
    "iso": 100,
    "captured": "2024-05-17T21:30:00+02:00",
    "black_level": [[64, 65], [66, 67]],
    "visible_area": AREA,
    "height": "tall",
    "notes": ["a", "b"],
}


@pytest.fixture
def labelled(store, mosaics):
    first, *_, last = mosaics
    sources = mosaics | {first: RawFrame(mosaics[first], "RGGB", METADATA)}
    archive.create(sources | {last: RawFrame(mosaics[last], None, {"iso": 800})}, store)
    return store


def all_metadata(store, **options):
    return {name: frame.metadata for name, frame in archive.open(store, **options).items()}


def test_labels_are_added_changed_and_removed_without_touching_a_shard(labelled, mosaics):
    shards = {path: it for path, it in snapshot(labelled).items() if path.name.startswith("c.")}
    labels = {"000.npy": {"iso": np.int64(200), "notes": None}, "002.npy": {"set": "test"}}
    assert archive.label(labelled, labels | {"004.npy": {"iso": 800}}) == ["000.npy", "002.npy"]
    opened = archive.open(labelled)
    assert opened.metadata("000.npy") == {k: v for k, v in METADATA.items() if k != "notes"} | {
        "iso": 200
    }
    assert opened.to_pandas().loc["002.npy", "set"] == "test"
    assert shards.items() <= snapshot(labelled).items()
    assert_holds(opened, mosaics)
    assert opened.verify() == {}


@pytest.mark.parametrize(
    ("bad", "error", "cause"),
    [
        ({"nope": {"set": 1}}, KeyError, "no frame named 'nope'"),
        ({"001.npy": {"black_level": "64"}}, XSTTError, "001.npy: the metadata's black_level"),
        ({"001.npy": "train"}, XSTTError, "001.npy: labels must be a dict"),
        ({"001.npy": {"set": object()}}, XSTTError, "001.npy: .*object"),
        ({"000.npy": {"cfa": ["BG", "GR"]}}, XSTTError, "but the pattern is RGGB"),
    ],
)
def test_a_bad_label_changes_nothing(labelled, bad, error, cause):
    before = all_metadata(labelled)
    with pytest.raises(error, match=cause):
        archive.label(labelled, {"002.npy": {"set": "test"}} | bad)
    assert all_metadata(labelled) == before


def test_labelling_makes_no_archive(store):
    with pytest.raises(FileNotFoundError, match="No XSTT archive"):
        archive.label(store, {})
    assert not store.exists()


def test_a_kill_leaves_all_labels_or_none(labelled, tmp_path):
    labels, seen = {name: {"set": "test"} for name in archive.open(labelled)}, []
    while True:
        copy = shutil.copytree(labelled, tmp_path / str(len(seen)))
        if not killed_at(len(seen), lambda copy=copy: archive.label(copy, labels)):
            break
        [found] = {it.get("set") for it in all_metadata(copy).values()}
        assert ("set" in archive.open(copy).to_pandas()) == bool(found)
        seen.append(found)
        archive.label(copy, labels)
        assert archive.open(copy).to_pandas()["set"].tolist() == ["test"] * 5
    assert {*seen} == {None, "test"}


def test_labels_outlast_a_rerun_a_removal_and_a_repair(store, folder):
    archive.create(folder, store, metadata={"set": "train"})
    archive.label(store, {"004.npy": {"set": "test"}})
    assert archive.create(folder, store).ok
    archive.remove(store, "001.npy")
    (store / "mosaics_0/catalog/full-0.json.gz").unlink()
    assert archive.repair(store).ok
    assert archive.open(store).metadata("004.npy") == {"set": "test"}


def test_the_table_shows_the_black_level_and_the_lit_area(labelled):
    heads = ["black_level", *(f"visible_{key}" for key in AREA)]
    assert archive.open(labelled).to_pandas().loc["000.npy", heads].tolist() == [65.5, 2, 4, 30, 40]


def test_only_the_edited_cells_of_the_table_count(labelled):
    table, expected = archive.open(labelled).to_pandas(), all_metadata(labelled)
    assert archive.label(labelled, table) == archive.label(labelled, table.reset_index()) == []
    archive.remove(labelled, "001.npy")  # Moves a frame.
    table = table.drop(index="001.npy").assign(good=[True, False, None, None])
    table.loc["000.npy", ["visible_top", "metadata_height"]] = 0, "short"
    table.loc[["003.npy", "004.npy"], "iso"] = 400, np.nan
    archive.label(labelled, table)
    first = METADATA | {"visible_area": AREA | {"top": 0}, "height": "short", "good": True}
    expected = {
        "000.npy": first,
        "002.npy": {"good": False},
        "003.npy": {"iso": 400},
        "004.npy": {},
    }
    assert repr(all_metadata(labelled)) == repr(expected)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (pd.DataFrame({"set": ["a"]}), "must hold the frames' names as text"),
        (pd.DataFrame({"Name": ["001.npy"] * 2, "set": ["a", "b"]}), "two rows for 001.npy"),
        (pd.DataFrame({"position": ["left"]}, ["001.npy"]), "call the column metadata_position"),
        (pd.DataFrame({"pattern": ["RGGB"]}, ["001.npy"]), "its pattern is none"),
        (pd.DataFrame({"visible_top": [2]}, ["001.npy"]), "needs a whole number in visible_top, "),
        (["001.npy"], "a mapping from name to dict, or a DataFrame"),
    ],
)
def test_a_table_that_cannot_be_stored_says_why(labelled, table, cause):
    with pytest.raises(XSTTError, match=cause):
        archive.label(labelled, table)


def test_frames_on_s3_are_labelled(s3, url, mosaics):
    archive.create(mosaics, url, storage_options=s3)
    archive.label(url, {"003.npy": {"set": "test"}}, storage_options=s3)
    assert all_metadata(url, storage_options=s3)["003.npy"] == {"set": "test"}


@pytest.mark.parametrize("as_files", [True, False])
def test_pattern_and_metadata_may_be_functions_of_the_name(store, folder, mosaics, as_files):
    isos = {f"x/{name}": {"iso": 100 * at} for at, name in enumerate([*mosaics][:4], 1)}
    report = archive.create(
        folder if as_files else mosaics,
        store,
        prefix="x/",
        pattern=lambda name: "BGGR" if "002" in name else None,
        metadata=isos.__getitem__,
    )
    assert "its metadata raised KeyError" in report.failed["x/004.npy"]
    assert all_metadata(store) == isos
    assert [it.pattern for it in archive.open(store).values()] == [None, None, "BGGR", None]


def test_a_function_may_know_a_clip_or_its_frames(store, mosaics, tmp_path):
    np.save(tmp_path / "clip.npy", [*mosaics.values()][:2])
    known = {"clip.npy": {"set": "train"}, "clip.npy/000001": {"set": "test"}}
    assert archive.create(tmp_path / "clip.npy", store, metadata=known.get).ok
    assert [*all_metadata(store).values()] == [*known.values()]


def test_metadata_for_frames_that_are_stored_already_is_not_dropped_in_silence(store, folder):
    archive.create(folder, store, metadata={"set": "train"})
    assert archive.create(folder, store, metadata={"set": "train"}).ok
    with pytest.warns(RuntimeWarning, match="and for 4 more is not stored.*use label or replace"):
        archive.create(folder, store, metadata={"set": "test"})
    archive.create(folder, store, metadata={"set": "test"}, replace=True)
    assert archive.open(store).to_pandas()["set"].tolist() == ["test"] * 5


def test_an_empty_cell_removes_a_key_that_the_table_shows_under_another_head(labelled):
    archive.label(labelled, {"001.npy": {"frame": 7}})
    assert archive.label(labelled, pd.DataFrame({"frame": [None]}, ["001.npy"])) == ["001.npy"]
    assert archive.open(labelled).metadata("001.npy") == {}


@pytest.mark.parametrize(("head", "value"), [("position", "left"), ("original", "IMG_1.CR2")])
def test_labels_in_place_of_a_column_of_the_table_are_not_dropped_in_silence(labelled, head, value):
    with pytest.raises(XSTTError, match=f"call the column metadata_{head}"):
        archive.label(labelled, archive.open(labelled).to_pandas().assign(**{head: value}))


def test_a_table_that_labels_have_outdated_says_so(labelled):
    opened = archive.open(labelled)
    archive.label(labelled, {"001.npy": {"set": "test"}})
    with pytest.raises(XSTTError, match="or labelled since the archive was opened: open it again"):
        opened.to_pandas()
