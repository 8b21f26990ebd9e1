"""S3, on a moto server on loopback, and other fsspec URLs."""

import json
import os
import pickle
import tempfile
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import permutations
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

from tests.archive.support import assert_holds, save_all
from tests.platforms import HAS_LINKS, needs_links
from tests.zarr_support import output_of, start_python
from xstt_codec import CorruptDataError, XSTTError, archive
from xstt_codec.archive.store import locks
from xstt_codec.archive.store.backends import STAGING, open_store

DIE_HOLDING_THE_LOCK = """
    import json, os, sys
    from xstt_codec.archive.store.locks import sole_writer
    from xstt_codec.archive.store.backends import open_store
    with sole_writer(open_store(sys.argv[1], json.loads(sys.argv[2]))):
        os._exit(9)
"""

READ_AFTER_FORK = """
    import json, os, sys
    from xstt_codec import archive
    frame = archive.open(sys.argv[1], storage_options=json.loads(sys.argv[2]))["000.npy"]
    if os.fork() == 0:
        print(frame[3, 4], flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.fixture
def other_machine(monkeypatch):
    """No writer can see another's witness file, so only the heartbeat tells who is alive."""
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locks, "_witness", lambda _: Path(tempfile.gettempdir(), uuid.uuid4().hex))


@pytest.fixture(autouse=True)
def private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_create_append_and_read_on_s3(s3, url, folder, mosaics):
    assert archive.create(folder, url, storage_options=s3).stored == sorted(mosaics)
    more = {"new.npy": mosaics["000.npy"] + 1}
    report = archive.create(save_all(folder, more), url, storage_options=s3)
    assert (report.stored, len(report.already_stored)) == (["new.npy"], 5)
    opened = pickle.loads(pickle.dumps(archive.open(url, storage_options=s3)))
    assert_holds(opened, mosaics | more)
    assert np.array_equal(opened["new.npy"][3:9, 5:], more["new.npy"][3:9, 5:])
    plain = zarr.open_group(url, mode="r", storage_options=s3)["mosaics_0"]
    assert np.array_equal(plain, opened.to_dask().compute())
    assert open_store(url, s3).children("mosaics_0/writer") == []


def test_lost_and_cut_objects_are_damage(s3, url, folder):
    archive.create(folder, url, storage_options=s3)
    store = open_store(url, s3)
    store.remove("mosaics_0/c.1.0.0")
    store.put("mosaics_0/c.2.0.0", b"cut")
    opened = archive.open(url, storage_options=s3)
    assert list(opened.verify()) == ["001.npy", "002.npy"]
    for name in "001.npy", "002.npy":
        with pytest.raises(CorruptDataError):
            opened[name][:4, :4]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_data_loader_can_read(s3, url, folder, mosaics):
    archive.create(folder / "000.npy", url, storage_options=s3)
    pixel = output_of(start_python(READ_AFTER_FORK, url, json.dumps(s3)))
    assert pixel == f"{mosaics['000.npy'][3, 4]}\n"


def test_to_zarr_on_s3(s3, url, mosaics):
    stack = np.stack(list(mosaics.values()))
    archive.to_zarr(stack, url, storage_options=s3)
    assert np.array_equal(zarr.open_array(url, mode="r", storage_options=s3), stack)


def test_a_second_writer_on_this_machine_is_refused(s3, url, folder):
    with locks.sole_writer(open_store(url, s3)) as check:
        with pytest.raises(XSTTError, match="another writer is adding"):
            archive.create(folder, url, storage_options=s3)
        check()


@pytest.mark.usefixtures("other_machine")
def test_a_second_writer_on_another_machine_is_refused(s3, url, folder):
    with locks.sole_writer(open_store(url, s3)) as check:
        with pytest.raises(XSTTError, match="another writer is adding"):
            archive.create(folder, url, storage_options=s3)
        check()


def test_of_writers_that_start_together_one_wins(s3, url):
    start, refusals = threading.Barrier(3), threading.Semaphore(0)

    def wins(_):
        start.wait()
        try:
            with locks.sole_writer(open_store(url, s3)):
                return all(refusals.acquire(timeout=30) for _ in range(2))
        except XSTTError:
            refusals.release()
            return False

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(wins, range(3))) == [False, False, True]


@pytest.mark.parametrize("same_machine", [True, False])
def test_a_killed_writer_does_not_block(same_machine, s3, url, folder, tmp_path, monkeypatch):
    witnesses = tmp_path if same_machine else tmp_path / "elsewhere"
    witnesses.mkdir(exist_ok=True)
    process = start_python(DIE_HOLDING_THE_LOCK, url, json.dumps(s3), TMPDIR=str(witnesses))
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 9, errors
    if same_machine:
        monkeypatch.setattr(locks, "_last_beat", None)  # It must not wait for a silence.
    else:
        monkeypatch.setattr(locks, "SILENCE_SECONDS", 0.3)
    assert len(archive.create(folder, url, storage_options=s3).stored) == 5
    assert not any(tmp_path.glob("xstt-writer-*"))


@pytest.mark.usefixtures("other_machine")
def test_a_stalled_writer_that_was_replaced_changes_nothing(s3, url, folder, mosaics, monkeypatch):
    monkeypatch.setattr(locks, "BEAT_SECONDS", 3600)
    monkeypatch.setattr(locks, "SILENCE_SECONDS", 0)
    other = {"other.npy": mosaics["000.npy"] + 1}

    def stall(done, total):
        archive.create(save_all(folder.parent / "other", other), url, storage_options=s3)

    with pytest.raises(XSTTError, match="took over"):
        archive.create(folder, url, storage_options=s3, progress=stall, threads=1)
    assert_holds(archive.open(url, storage_options=s3), {"000.npy": mosaics["000.npy"]} | other)


@pytest.fixture
def mounted(store):
    """The folder as if reached over SFTP: nothing shows that it is local."""

    class Share(AbstractFileSystem):
        protocol, root_marker = "share", "/"

    local = LocalFileSystem()
    for name in "cat_file", "pipe_file", "makedirs", "mv", "rm_file", "ls":
        setattr(Share, name, staticmethod(getattr(local, name)))
    fsspec.register_implementation("share", Share, clobber=True)
    return f"share://{store}"


SPELLINGS = [
    "local://{}",
    "file://{}/",
    "simplecache::{}",
    "filecache::file://{}",
    "dir://frames.zarr::local://{}/..",
]


@pytest.mark.parametrize(
    "spelling", [*SPELLINGS, pytest.param("{}/../link", marks=needs_links), "share://{}"]
)
@pytest.mark.usefixtures("mounted")
def test_every_spelling_of_a_folder_takes_the_same_lock(spelling, folder, store, monkeypatch):
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.05)
    store.mkdir()
    if HAS_LINKS:
        store.with_name("link").symlink_to(store)
    for first, second in permutations([store, spelling.format(store)]):
        with locks.sole_writer(open_store(first, None)) as check:
            with pytest.raises(XSTTError, match="another writer is adding"):
                archive.create(folder, second)
            check()


@pytest.mark.parametrize("kind", ["objects", "folders"])
def test_other_file_systems(kind, folder, mounted, mosaics):
    url = f"memory://{uuid.uuid4().hex}" if kind == "objects" else mounted
    archive.create(folder / "000.npy", url)
    archive.create(folder, url)
    assert_holds(archive.open(url), mosaics)
    assert open_store(url, None).children(STAGING) == []


class SlowCopies(MemoryFileSystem):
    """As Azure may do, a copy leaves an empty blob at first, and fails if its source is gone."""

    protocol = "abfs"

    @classmethod
    def _strip_protocol(cls, path):
        return MemoryFileSystem._strip_protocol(path.removeprefix("abfs://"))

    def cp_file(self, source, target):
        def copy():
            if self.exists(source):
                self.pipe_file(target, self.cat_file(source))

        self.pipe_file(target, b"")
        threading.Timer(0.02, copy).start()


def test_a_staged_shard_stays_until_the_store_has_copied_it(mosaics, monkeypatch):
    monkeypatch.setitem(import_module("fsspec.registry")._registry, "abfs", SlowCopies)
    url = f"abfs://{uuid.uuid4().hex}"
    assert archive.create(mosaics, url).ok
    assert_holds(archive.open(url), mosaics)
