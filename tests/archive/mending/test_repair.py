import errno
import itertools
import os
import shutil
from functools import partial
from unittest import mock

import numpy as np
import pytest

from tests.archive.support import (
    Killed,
    assert_zarr_agrees,
    flip_bit,
    killed_at,
    save_all,
    small_mosaics,
    snapshot,
)
from tests.common import MOSAIC
from tests.compatibility.fixtures import FOLDER
from tests.raw.cameras import noise, save_dng
from xstt_codec import XSTTError, archive, raw
from xstt_codec.archive.store.backends import LocalStore, open_store
from xstt_codec.archive.store.locks import sole_writer
from xstt_codec.archive.write import edits
from xstt_codec.cli import main

RECORDS = ["zarr.json", "mosaics_0/zarr.json", "mosaics_1/zarr.json"]
RECORDS += [
    f"mosaics_{it}.json.gz" for it in ("0/catalog/full-0", "1/catalog/full-0", "1/catalog/brief-0")
]
ARRAY = raw.RawFrame(MOSAIC[:40, :52], "GRBG", {"iso": 100, "levels": [1, 2]})
HARM = {
    "deleted": os.unlink,
    "emptied": lambda path: os.truncate(path, 0),
    "flipped": lambda path: flip_bit(path, 30),
}


def state(store):
    """All that a user can get out of an archive."""
    opened = archive.open(store)
    assert opened.verify() == {}
    assert_zarr_agrees(store)
    frames = {
        name: (it[...].tobytes(), it.pattern, it.metadata, it.original)
        for name, it in opened.items()
    }
    return frames, opened.stacks, opened.lossless


def lose_records(store):
    for path in [*store.rglob("zarr.json"), *store.rglob("*.gz")]:
        path.unlink()


@pytest.fixture(scope="module", params=[{}, {"max_error": 20}], ids=["lossless", "lossy"])
def made(request, tmp_path_factory):
    root, singles = tmp_path_factory.mktemp("made"), small_mosaics(3)
    sources = save_all(
        root / "in", singles | {"day/clip.npy": np.stack([MOSAIC[2:42, :52], MOSAIC[4:44, :52]])}
    )
    profile = (50740, "B", 6000, noise(6000, dtype="u1").tobytes())
    save_dng(sources / "0.dng", noise(), tags=[profile])
    options = {"coder": "rans", **request.param}
    assert archive.create(
        sources, root / "a.zarr", prefix="card/", metadata={"run": [1]}, **options
    ).ok
    assert archive.create({"array": ARRAY}, root / "a.zarr", **options).ok
    return root, state(root / "a.zarr")


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made[0] / "a.zarr", tmp_path / "a.zarr")


def test_a_sound_archive_is_not_touched(made, store):
    before = snapshot(store)
    done = archive.repair(store, made[0] / "in")
    assert (done.ok, done.mended) == (True, {})
    assert {
        path: it for path, it in snapshot(store).items() if "writer" not in path.parts
    }.items() <= before.items()


@pytest.mark.parametrize("harm", HARM)
@pytest.mark.parametrize("key", RECORDS)
def test_a_record_is_rebuilt_from_the_shards(made, store, key, harm, capsys):
    HARM[harm](store / key)
    before = snapshot(store)
    assert main(["verify", str(store)]) == 1
    assert "repair" in capsys.readouterr().err
    assert key in archive.repair(store, dry_run=True).mended
    assert snapshot(store) == before
    assert archive.repair(store).ok
    assert state(store) == made[1]
    assert all(
        it == before[path] for path, it in snapshot(store).items() if path.name.startswith("c.")
    )


def test_shards_alone_give_back_everything(made, store):
    lose_records(store)
    assert archive.repair(store).ok
    assert state(store) == made[1]
    loss = {} if made[1][2] else {"max_error": 20}
    assert len(archive.create(made[0] / "in", store, prefix="card/", **loss).already_stored) == 6


@pytest.mark.parametrize("harm", HARM)
@pytest.mark.parametrize("helper", ["sources", "copy"])
def test_shards_are_rebuilt(made, store, harm, helper, tmp_path):
    for shard in store.rglob("c.*"):
        HARM[harm](shard)
    assert archive.repair(store).failed.keys() == made[1][0].keys()
    if helper == "sources":
        assert [*archive.repair(store, {"other name": ARRAY}).mended] == ["array"]
    source = made[0] / ("in" if helper == "sources" else "a.zarr")
    moved, before = shutil.copytree(source, tmp_path / "elsewhere/x"), snapshot(store)
    assert archive.repair(store, moved.parent, dry_run=True).ok
    assert snapshot(store) == before
    assert main(["repair", str(store), str(moved.parent)]) == 0
    assert state(store) == made[1]


def test_a_source_that_has_changed_mends_nothing(made, store, tmp_path, capsys):
    (store / "mosaics_1/c.0.0.0").unlink()
    sources = save_all(tmp_path / "in", {"000.npy": small_mosaics(1)["000.npy"] + 1})
    assert main(["repair", str(store), str(sources)]) == 1
    assert "card/000.npy: not mended" in capsys.readouterr().err


def test_a_lost_stack_comes_back_from_a_copy_that_has_damage_of_its_own(made, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    (copy / "zarr.json").unlink()
    (copy / "mosaics_0/c.0.0.0").unlink()
    shutil.rmtree(store / "mosaics_1")
    assert [*archive.repair(store).failed] == ["nameless/mosaics_1-0"]
    assert [*archive.repair(store, copy).failed] == ["mosaics_1"]  # Its group told of its edits.
    assert state(store) == made[1]
    assert archive.repair(store, copy).ok


def test_a_frame_of_which_nothing_is_left_does_not_keep_the_others_shut(made, store):
    lose_records(store)
    (store / "mosaics_1/c.1.0.0").unlink()
    assert [*archive.repair(store).failed] == ["nameless/mosaics_1-1"]
    archive.remove(store, "nameless/mosaics_1-1")
    assert state(store)[0] == {
        name: it for name, it in made[1][0].items() if name != "card/001.npy"
    }


def test_a_damaged_label_is_found_and_needs_no_source(tmp_path):
    archive.create({"a": ARRAY}, store := tmp_path / "a.zarr")
    before = state(store)
    flip_bit(store / "mosaics_0/c.0.0.0", -40)
    assert "label" in archive.open(store).verify()["a"]
    assert archive.repair(store).ok
    assert state(store) == before


def test_many_pages_removed_frames_and_shared_texts(tmp_path):
    text = noise(5000, dtype="u1").tobytes().hex()
    np.save(tmp_path / "a.npy", noise((300, 4, 6)))
    source = tmp_path / "a.xstt"
    raw.compress(tmp_path / "a.npy", source, metadata={"description": text})
    archive.create(source, store := tmp_path / "a.zarr", coder="rans")
    assert archive.open(store).nbytes < 30 * len(text)
    archive.remove(store, ["a.xstt/000007", "a.xstt/000299"])
    before = state(store)
    lose_records(store)
    assert archive.repair(store).ok
    assert state(store) == before


def test_an_edit_whose_group_is_lost_is_finished(made, store):
    with mock.patch.object(edits, "finish", side_effect=Killed), pytest.raises(Killed):
        archive.remove(store, "card/000.npy")
    (store / "zarr.json").unlink()
    assert archive.repair(store).ok
    assert state(store)[0].keys() == made[1][0].keys() - {"card/000.npy"}


def test_an_archive_without_labels(tmp_path):
    """Its records come from a copy. Without one, only its pixels and originals are saved."""
    fixture = FOLDER / "archive-2.zarr"
    store, before = shutil.copytree(fixture, tmp_path / "a.zarr"), state(fixture)
    lose_records(store)
    assert not archive.repair(store).ok
    assert archive.repair(store, fixture).ok
    assert state(store) == before
    for page in store.rglob("full-*"):
        page.unlink()
    assert [*archive.repair(store).failed] == ["grey.png"]  # It has no original to tell its tags.
    assert archive.repair(store, fixture).ok
    assert state(store)[0]["grey.png"] == before[0]["grey.png"]
    assert archive.open(store).metadata("sliced.cr2")["cfa"] == before[0]["sliced.cr2"][2]["cfa"]
    for page in store.rglob("*.gz"):
        page.unlink()
    archive.repair(store)
    saved = {frame[...].tobytes() for frame in archive.open(store).values()}
    assert saved == {pixels for pixels, *_ in before[0].values()}


@pytest.mark.parametrize("accident", ["kill", "full disk"])
def test_an_accident_at_any_step_loses_nothing(accident, tmp_path):
    def on_full_disk(step, call):
        def put(self, key, data):
            if next(steps) >= step and data:
                write(self, key, data[:9])
                raise OSError(errno.ENOSPC, "No space left on device")
            write(self, key, data)

        steps, write = itertools.count(), LocalStore.put
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(LocalStore, "put", put)
            try:
                return not call().ok
            except OSError as error:
                return error.errno == errno.ENOSPC

    sources = save_all(tmp_path / "in", small_mosaics(3, (8, 10)))
    archive.create(sources / "000.npy", damaged := tmp_path / "damaged", coder="rans")
    archive.create(sources, damaged, coder="htj2k")  # So that these come out at another size.
    before = state(damaged)
    for key in "zarr.json", "mosaics_0/zarr.json", "mosaics_0/catalog/full-0.json.gz":
        (damaged / key).unlink()
    for at in 0, 2:
        flip_bit(damaged / f"mosaics_0/c.{at}.0.0", 30)
    for step in itertools.count():
        store = shutil.copytree(damaged, tmp_path / str(step))
        repair = partial(archive.repair, store, sources, threads=1)
        was_stopped = (killed_at if accident == "kill" else on_full_disk)(step, repair)
        assert repair().ok
        assert state(store) == before
        if not was_stopped:
            break
    assert step > 8


def test_what_is_no_archive_or_is_in_use_is_left_alone(made, store, tmp_path):
    with sole_writer(open_store(store, None)), pytest.raises(XSTTError, match="another writer"):
        archive.repair(store)
    before = snapshot(made[0] / "in")
    with pytest.raises(FileNotFoundError, match="No XSTT archive"):
        archive.repair(made[0] / "in", store)
    assert snapshot(made[0] / "in") == before
    group = store / "zarr.json"
    group.write_text(group.read_text().replace('"xstt_archive": 2', '"xstt_archive": 9'))
    with pytest.raises(XSTTError, match="upgrade"):
        archive.repair(store)


def test_on_s3(s3, url, folder, mosaics):
    archive.create(folder, url, storage_options=s3)
    store = open_store(url, s3)
    for key in "zarr.json", "mosaics_0/zarr.json", "mosaics_0/catalog/full-0.json.gz":
        store.remove(key)
    store.put("mosaics_0/c.1.0.0", b"")
    assert archive.repair(url, folder, storage_options=s3).ok
    assert archive.open(url, storage_options=s3).verify() == {}
    store.put("mosaics_0/c.2.0.0", b"")
    assert archive.create(folder, url, storage_options=s3).stored == ["002.npy"]
