"""Where no record is left, `repair` says what it cannot know."""

import itertools
import json
import shutil
from functools import partial

import pytest
import zarr

from tests.archive.support import assert_zarr_agrees, killed_at, save_all
from tests.compatibility.fixtures import FOLDER
from tests.raw.cameras import noise
from xstt_codec import archive
from xstt_codec.cli import main

FRAMES = {f"a{at}": noise((8, 10)) + at for at in range(5)}
FRAMES |= {"b": noise((6, 6)), "c": noise((4, 12))}


def held(store):
    opened = archive.open(store)
    assert opened.verify() == {}
    assert_zarr_agrees(store)
    assert all((frame[...] == FRAMES[name]).all() for name, frame in opened.items())
    assert sum(map(len, opened.stacks.values())) == len(opened)
    return {name: frame.metadata for name, frame in opened.items()}


@pytest.fixture
def store(tmp_path):
    archive.create(FRAMES, path := tmp_path / "a.zarr", coder="rans")
    return path


@pytest.fixture
def backup(store, tmp_path):
    return shutil.copytree(store, tmp_path / "backup")


@pytest.mark.parametrize("lost", [[1], [2], [1, 2]])
def test_a_copy_may_have_its_stacks_in_another_order(store, tmp_path, lost):
    for names in ["c"], ["a0", "a1"], FRAMES:
        archive.create([archive.open(store)[it] for it in names], copy := tmp_path / "copy")
    for number in lost:
        shutil.rmtree(store / f"mosaics_{number}")
    assert archive.repair(store, copy).ok
    assert held(store).keys() == FRAMES.keys()


def test_a_removed_frame_does_not_come_back_in_the_place_of_another(store, backup):
    archive.remove(store, "a1")
    shutil.rmtree(store / "mosaics_0/catalog")
    (store / "mosaics_0/c.1.0.0").unlink()
    failed = archive.repair(store, backup).failed
    assert failed.keys() == {"nameless/mosaics_0-1", str(backup.resolve())}
    assert "has a1, a4, and no record" in failed[str(backup.resolve())]
    assert "a1" not in archive.open(store)


@pytest.mark.parametrize(
    ("lost", "name"),
    [
        (["zarr.json", "mosaics_2"], "c"),
        (["mosaics_0/zarr.json", "mosaics_0/catalog", "mosaics_0/c.4.0.0"], "a4"),
    ],
)
def test_what_is_lost_without_a_trace_is_seen_in_the_copy(store, backup, lost, name, capsys):
    for path in map(store.joinpath, lost):
        (shutil.rmtree if path.is_dir() else type(path).unlink)(path)
    assert main(["repair", str(store)]) == 0
    assert main(["repair", str(store), str(backup)]) == 1
    assert f"this copy has {name}," in capsys.readouterr().err
    assert main(["archive", str(backup), str(store)]) == 0
    assert held(store).keys() == FRAMES.keys()


def test_frames_that_the_catalog_rules_out_are_no_doubt(store, backup):
    archive.remove(store, ["a1", "b"])
    for key in "zarr.json", "mosaics_0/zarr.json":
        (store / key).unlink()
    assert archive.repair(store, backup).ok


def test_a_lost_stack_does_not_keep_the_others_shut(tmp_path):
    sources = save_all(tmp_path / "in", {f"{name}.npy": it for name, it in FRAMES.items()})
    archive.create(sources, store := tmp_path / "a.zarr", coder="rans")
    shutil.rmtree(store / "mosaics_1")
    for _ in range(2):
        assert [*archive.repair(store, sources).failed] == ["nameless/mosaics_1-0"]
        assert [*archive.open(store).verify()] == ["nameless/mosaics_1-0"]
    assert archive.create(sources, store, coder="rans").stored == ["b.npy"]
    archive.remove(store, "nameless/mosaics_1-0")
    assert archive.repair(store).mended == {}
    assert archive.open(store).verify() == {}
    assert_zarr_agrees(store)
    assert len(archive.open(store)) == len(FRAMES)


@pytest.mark.parametrize("helper", ["arrays", "copy"])
def test_a_catalog_alone_still_names_the_lost_frames(store, backup, helper):
    for path in [store / "mosaics_0/zarr.json", *store.glob("mosaics_0/c.*")]:
        path.unlink()
    assert [*archive.repair(store).failed] == [*FRAMES][:5]
    if helper == "copy":
        assert archive.repair(store, backup).ok
    else:
        assert archive.create(FRAMES, store, coder="rans", replace=True).ok
    assert held(store).keys() == FRAMES.keys()


def test_a_kill_while_a_copy_replaces_a_stand_in(store, backup, tmp_path):
    shutil.rmtree(store / "mosaics_0")
    assert not archive.repair(store).ok
    for step in itertools.count():
        trial = shutil.copytree(store, tmp_path / str(step))
        was_killed = killed_at(step, repair := partial(archive.repair, trial, backup, threads=1))
        assert repair().ok
        assert held(trial).keys() == FRAMES.keys()
        if not was_killed:
            break


def test_the_shards_show_that_a_bare_group_was_an_archive(store):
    for page in store.rglob("*.gz"):
        page.unlink()
    (store / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')
    assert archive.repair(store).ok
    assert held(store).keys() == FRAMES.keys()


def test_an_emptied_stack_needs_nothing(store):
    archive.remove(store, "b")
    (store / "mosaics_1/zarr.json").unlink()
    assert archive.repair(store).ok
    assert held(store).keys() == FRAMES.keys() - {"b"}


def test_shards_without_labels_are_not_taken_for_those_of_another_archive(backup, tmp_path):
    old = shutil.copytree(FOLDER / "archive-2.zarr", tmp_path / "old")
    for path in [*old.rglob("zarr.json"), *old.rglob("*.gz")]:
        path.unlink()
    before = {path: path.read_bytes() for path in old.rglob("c.*")}
    assert "mosaics_0/zarr.json" in archive.repair(old, backup).failed
    assert before == {path: path.read_bytes() for path in old.rglob("c.*")}


@pytest.mark.parametrize("lost", ["zarr.json", "mosaics_0/catalog/full-0.json.gz"])
@pytest.mark.parametrize(
    "edit",
    [
        partial(archive.remove, names=["a1", "b"]),
        partial(archive.label, table={"a1": {"z": 1}, "b": {"z": 1}}),
    ],
    ids=["remove", "label"],
)
def test_a_killed_edit_stays_all_or_nothing_and_keeps_the_labels(store, tmp_path, edit, lost):
    archive.label(store, {name: {"label": name} for name in FRAMES})
    before = held(store)
    edit(finished := shutil.copytree(store, tmp_path / "finished"))
    after = held(finished)
    for step in itertools.count():
        trial = shutil.copytree(store, tmp_path / str(step))
        was_killed = killed_at(step, partial(edit, trial))
        seen = {name: frame.metadata for name, frame in archive.open(trial).items()}
        (trial / lost).unlink()
        assert archive.repair(trial).ok
        assert held(trial) in ([after] if seen == after else [before, after])
        if not was_killed:
            break
    assert step > 5


def test_an_exact_copy_of_lossy_frames_is_mended_from_them(tmp_path):
    archive.create({"a": noise((40, 52))}, lossy := tmp_path / "lossy", max_error=30)
    archive.create(lossy, store := tmp_path / "again", coder="rans")
    (store / "mosaics_0/c.0.0.0").unlink()
    assert archive.repair(store, lossy).ok
    assert (archive.open(store)["a"][...] == archive.open(lossy)["a"][...]).all()
    assert archive.open(store)["a"].loss == {"max_error": 30}


def test_a_replaced_frame_does_not_come_back_with_its_old_pixels(store, backup, tmp_path):
    archive.create({"a1": FRAMES["a1"] + 9}, store, replace=True, coder="rans")
    current = shutil.copytree(store, tmp_path / "current")
    shutil.rmtree(store / "mosaics_0/catalog")
    (store / "mosaics_0/c.1.0.0").unlink()
    assert "nameless/mosaics_0-1" in archive.repair(store, backup, dry_run=True).failed
    assert archive.repair(store, [backup, current]).ok
    assert (archive.open(store)["a1"][...] == FRAMES["a1"] + 9).all()


def test_a_lost_stack_comes_from_the_copy_that_has_the_last_edit(store, backup, tmp_path):
    archive.remove(store, "a1")
    current = shutil.copytree(store, tmp_path / "current")
    shutil.rmtree(store / "mosaics_0")
    assert "may have other edits" in archive.repair(store, backup, dry_run=True).failed["mosaics_0"]
    assert [*archive.repair(store, [backup, current]).failed] == [str(backup.resolve())]  # For a1.
    assert archive.repair(store, current).ok
    assert held(store).keys() == FRAMES.keys() - {"a1"}


def test_a_killed_edit_that_has_lost_its_record_keeps_all_that_was_to_stay(store, tmp_path):
    archive.label(store, {name: {"label": name} for name in FRAMES})
    staying, lost_records = {name: it for name, it in held(store).items() if name != "a1"}, 0
    for step in itertools.count():
        trial = shutil.copytree(store, tmp_path / str(step))
        if not killed_at(step, partial(archive.remove, trial, "a1")):
            break
        if record := zarr.open_group(trial, mode="r").attrs.get("xstt_unfinished"):
            (trial / record).unlink()
            lost_records += 1
            assert [*archive.repair(trial).failed] == [record]
            assert held(trial).items() >= staying.items()
    assert lost_records > 3


@pytest.mark.parametrize(
    ("sound", "flipped"), [('"max_error": 3', '"max_error": 1'), ('"rans"', '"raos"')]
)
def test_damage_to_the_options_of_a_stack_is_found_and_mended(tmp_path, sound, flipped):
    archive.create({"a": noise((40, 52))}, tmp_path, max_error=3, coder="rans")
    before = (document := tmp_path / "mosaics_0/zarr.json").read_text()
    document.write_text(before.replace(sound, flipped))
    assert main(["verify", str(tmp_path)]) == 1
    assert archive.repair(tmp_path).ok
    assert json.loads(document.read_text()) == json.loads(before)
