import errno
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.archive.support import assert_holds, save_all, small_mosaics
from tests.zarr_support import start_python
from xstt_codec import XSTTError, archive
from xstt_codec.archive.stores import STAGING, LocalStore

DIE_AFTER_FIRST_FRAME = """
    import os, sys
    from xstt_codec import archive
    archive.create(sys.argv[1], sys.argv[2], progress=lambda done, total: os._exit(9))
"""


class Killed(BaseException):
    pass


def create_until(step, folder, store):
    """Stop dead at a given change to the store, without tidying up. False if the run finished."""
    steps = itertools.count()
    put, rename = LocalStore.put, Path.replace

    def tear_put(self, key, data):
        if next(steps) < step:
            return put(self, key, data)
        put(self, key, data[: len(data) // 2])
        raise Killed

    def stop_rename(self, target):
        if next(steps) < step:
            return rename(self, target)
        raise Killed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalStore, "put", tear_put)
        patch.setattr(Path, "replace", stop_rename)
        patch.setattr(LocalStore, "clear_staging", lambda self: None)
        try:
            archive.create(folder, store, threads=1)
        except Killed:
            return True
    return False


def test_a_kill_at_any_step_leaves_a_sound_archive_that_a_second_run_finishes(tmp_path):
    mosaics = small_mosaics(3, (8, 10)) | {"001 other.npy": np.ones((4, 6), "u1")}
    folder = save_all(tmp_path / "sources", mosaics)
    counts = set()
    for step in itertools.count():
        store = tmp_path / f"{step}.zarr"
        if not create_until(step, folder, store):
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
