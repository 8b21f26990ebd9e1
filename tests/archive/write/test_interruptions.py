import errno
import itertools
import json
import os
import shutil
import signal
import threading
from functools import partial

import numpy as np
import pytest
import zarr

from tests.archive.support import (
    assert_holds,
    assert_zarr_agrees,
    everything_in,
    killed_at,
    save_all,
    small_mosaics,
)
from tests.zarr_support import start_python
from xstt_codec import XSTTError, archive
from xstt_codec.archive.layout import catalog
from xstt_codec.archive.store.backends import STAGING
from xstt_codec.raw import RawFrame

DIE_AFTER_FIRST_FRAME = """
    import os, sys
    from xstt_codec import archive
    archive.create(sys.argv[1], sys.argv[2], progress=lambda done, total: os._exit(9))
"""


def test_a_kill_at_any_step_leaves_a_sound_archive_that_a_second_run_finishes(tmp_path):
    mosaics = small_mosaics(3, (8, 10)) | {"001 other.npy": np.ones((4, 6), "u1")}
    folder = save_all(tmp_path / "sources", mosaics)
    counts = set()
    for step in itertools.count():
        store = tmp_path / f"{step}.zarr"
        if not killed_at(step, partial(archive.create, folder, store, threads=1)):
            break
        stored = []
        if (store / "zarr.json").exists():
            opened = archive.open(store)
            stored = opened.names
            assert_holds(opened, {name: mosaics[name] for name in stored})
            for stack, names in opened.stacks.items():
                assert np.array_equal(zarr.open_array(store / stack), [mosaics[n] for n in names])
        counts.add(len(stored))
        # A file of a third kind sorts first, and takes any place that the killed run had in mind.
        extra = {"0.npy": np.full((3, 3), 7, "i2")}
        report = archive.create([folder, save_all(tmp_path / "extra", extra)], store)
        assert report.already_stored == stored
        assert_holds(archive.open(store), mosaics | extra)
        assert archive.open(store).verify() == {}
        assert not any((store / STAGING).iterdir())
    assert counts >= {0, 1, 3}


def flat(value, shape=(4, 6)):
    """Their shards are of one size, so nothing but their content tells them apart."""
    return np.full(shape, value, "u1")


BEFORE = {"secret": flat(1), "b": flat(2), "other": flat(3, (2, 2)), "d": flat(4), "e": flat(5)}
EDITS = {
    "remove": {"secret": None, "other": None, "d": None},
    "replace": {"secret": flat(9)},
    "reshape": {"secret": flat(9, (6, 4))},
}


@pytest.mark.filterwarnings("ignore:Object at mosaics_2")  # A stack that the kill left unborn.
@pytest.mark.parametrize("kind", EDITS)
def test_a_kill_at_any_step_of_an_edit_leaves_all_of_it_or_none(kind, tmp_path, monkeypatch):
    def edit(store):
        if kind == "remove":
            return archive.remove(store, EDITS[kind])
        return archive.create(EDITS[kind], store, replace=True, threads=1)

    monkeypatch.setattr(catalog, "PAGE_FRAMES", 3)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    after = {name: it for name, it in (BEFORE | EDITS[kind]).items() if it is not None}
    labelled = {name: RawFrame(it, None, {"was": f"old {name}"}) for name, it in BEFORE.items()}
    archive.create(labelled, start := tmp_path / "start")
    old_shard, states = (start / "mosaics_0/c.0.0.0").read_bytes(), set()
    for step in itertools.count():
        earlier = archive.open(store := shutil.copytree(start, tmp_path / str(step)))
        if not killed_at(step, partial(edit, store)):
            break
        opened, group = archive.open(store), json.loads((store / "zarr.json").read_text())
        counts = "xstt_revision" in group["attributes"]
        unfinished = "xstt_unfinished" in group["attributes"]
        states.add((counts, unfinished))
        assert group["attributes"]["xstt_archive"] == 1 + unfinished
        assert_holds(opened, expected := after if counts else BEFORE)
        assert [opened[name][1, 1] for name in expected] == [it[1, 1] for it in expected.values()]
        assert (opened.metadata("e"), earlier["e"][1, 1]) == ({"was": "old e"}, 5)
        assert opened.verify() == {}
        try:
            assert_zarr_agrees(store)
        except (TypeError, ValueError) as error:
            refusal = str(error)
        else:
            refusal = "edit_is_unfinished"
        assert "edit_is_unfinished" in refusal

        if unfinished and step % 2:  # Any writer finishes it.
            archive.create({}, store)
        elif unfinished or opened.names == sorted(BEFORE):
            edit(store)
        archive.create({"new": flat(7)}, store)
        assert_holds(archive.open(store), after | {"new": flat(7)})
        assert_zarr_agrees(store)
        assert opened["e"][1, 1] == 5
        assert old_shard not in everything_in(store)
        assert b"old secret" not in everything_in(store)
    assert states == {(False, False), (True, True), (True, False)}


def test_an_error_within_an_edit_keeps_what_it_needs(store, monkeypatch):
    archive.create(BEFORE, store)
    with monkeypatch.context() as patch:
        patch.setattr(
            archive.write.edits,
            "finish",
            lambda *_: signal.default_int_handler(signal.SIGINT, None),
        )
        with pytest.raises(KeyboardInterrupt):
            archive.create({"b": flat(9)}, store, replace=True)
    assert archive.create({"b": flat(9)}, store).already_stored == ["b"]
    assert_holds(archive.open(store), BEFORE | {"b": flat(9)})


def test_a_killed_process_does_not_keep_the_lock(folder, store, mosaics):
    process = start_python(DIE_AFTER_FIRST_FRAME, folder, store)
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 9, errors
    report = archive.create(folder, store)
    assert report.already_stored[0] == "000.npy"
    assert report.stored[-1] == "004.npy"
    assert_holds(archive.open(store), mosaics)


def test_a_second_writer_is_refused_while_readers_are_served(folder, store, mosaics):
    def intrude(done, total):
        with pytest.raises(XSTTError, match="another writer"):
            archive.create(folder, store)
        assert len(archive.open(store)) >= done

    assert len(archive.create(folder, store, progress=intrude).stored) == 5
    assert_holds(archive.open(store), mosaics)


def test_a_full_disk_stops_the_run_and_keeps_what_was_stored(folder, store, mosaics, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def fill_disk(done, total):
        monkeypatch.setattr(os, "fsync", no_space)

    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        archive.create(folder, store, progress=fill_disk)
    monkeypatch.undo()
    assert not any((store / STAGING).iterdir())
    assert "000.npy" in archive.create(folder, store).already_stored
    assert_holds(archive.open(store), mosaics)


def test_a_reader_that_has_a_document_open_does_not_stop_the_writer(folder, store, mosaics):
    archive.create({}, store)
    with (store / "zarr.json").open("rb") as file:
        threading.Timer(0.2, file.close).start()
        assert archive.create(folder, store).ok
