"""The archive and both codecs on a dask.distributed cluster of processes on loopback."""

import asyncio
import os
import signal
import time
import uuid
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

from tests.archive.support import assert_holds
from tests.platforms import POSIX
from xstt_codec import XSTTError, archive
from xstt_codec.archive.write import cluster as running

ADDRESS = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


VALUES = np.arange(96, dtype="u2").reshape(3, 4, 8) // 40


@pytest.fixture(scope="module")
def client():
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        # A worker that is down again this long after a death would be dropped for good.
        "distributed.deploy.lost-worker-timeout": "1 hour",
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=1, **ADDRESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_read_the_sources_and_write_the_frames(client, folder, mosaics, monkeypatch):
    monkeypatch.chdir(folder.parent)
    monkeypatch.setattr(running, "_JOBS_ON_CLUSTER", 3)
    monkeypatch.setattr(archive.write.worker, "open_mosaics", None)  # Only in this process.
    (folder / "bad.npy").write_bytes(b"bad")
    report = archive.create(folder.name, "frames.zarr", client=client)
    assert (report.stored, list(report.failed)) == (sorted(mosaics), ["bad.npy"])
    opened = archive.open("frames.zarr")
    assert_holds(opened, mosaics)
    assert np.array_equal(opened.to_dask().compute(scheduler=client), list(mosaics.values()))


@pytest.mark.parametrize(
    "layout", [{"zarr_format": 2}, {"shards": None}, {"shards": (2, 40, 52)}], ids=str
)
def test_codecs_travel_to_the_workers(layout, client, store, mosaics):
    stack = np.stack(list(mosaics.values()))
    blocks = da.from_array(stack, chunks=(1, 7, 30))
    written = archive.to_zarr(blocks, store, chunks=(1, 20, 26), client=client, **layout)
    assert np.array_equal(da.from_zarr(written).compute(scheduler=client), stack)


def test_arrays_travel_to_the_workers(client, store, mosaics):
    assert archive.create(iter(mosaics.items()), store, client=client).stored == list(mosaics)
    assert_holds(archive.open(store), mosaics)


@pytest.mark.parametrize(
    ("name", "shape"), [("new", (8, 8)), ("old", (8, 8)), ("old", (4, 16))], ids=str
)
def test_workers_that_see_another_store_cost_no_frame(name, shape, client):
    store = f"memory://{uuid.uuid4().hex}"  # Each process has its own, as a machine has its disk.
    archive.create(before := {"old": np.full((8, 8), 1, "u1")}, store)
    with pytest.raises(OSError, match="every worker must see the same store"):
        archive.create({name: np.full(shape, 2, "u1")}, store, client=client, replace=True)
    assert_holds(archive.open(store), before)


def test_threads_belong_to_the_cluster(client, folder, store):
    with pytest.raises(XSTTError, match="threads has no meaning with a client"):
        archive.create(folder, store, client=client, threads=2)


def test_files_that_kill_their_workers_fail_alone(client):
    def work(job):
        # A nanny gives up on a worker that dies before it has said that it has started.
        time.sleep((0.2 if POSIX else 2) * (job in (1, 4, 9)))
        if job == 1:
            os._exit(1)
        if job == 4:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        if job == 6:
            raise MemoryError
        if job == 9:
            raise SystemExit
        return job

    outcomes = {}
    with warnings.catch_warnings(action="ignore"):  # Both workers may be restarting at once.
        running.run_on_cluster(work, range(12), outcomes.__setitem__, client)
    assert list(outcomes) == list(range(12))
    causes = {job: outcome.cause for job, outcome in outcomes.items() if outcome != job}
    assert list(causes) == [1, 4, 6, 9]
    assert ("died" in causes[1], "died" in causes[4], "memory" in causes[6]) == (True, True, True)


@pytest.fixture
def empty_cluster(monkeypatch):
    monkeypatch.setattr(running, "_PATIENCE_SECONDS", 0.05)
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **ADDRESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_run_says_that_it_waits_for_workers(empty_cluster, folder, store, mosaics):
    said = []

    def add_worker(message, *_):
        said.append(str(message))
        empty_cluster.cluster.scale(1)

    with warnings.catch_warnings(action="always", category=RuntimeWarning):
        warnings.showwarning = add_worker
        assert archive.create(folder, store, client=empty_cluster).stored == sorted(mosaics)
    assert sum("has no workers" in message for message in said) == 1


def test_an_answer_may_take_longer_to_fetch_than_we_wait_before_a_warning(
    empty_cluster, folder, store, mosaics, monkeypatch
):
    gather, fetched = empty_cluster._gather_remote, []

    async def over_a_slow_network(*arguments):
        fetched.append(None)
        if len(fetched) > 2 * len(mosaics) + 10:
            raise AssertionError("answers are fetched again and again")
        await asyncio.sleep(0.1)
        return await gather(*arguments)

    empty_cluster.cluster.scale(1)
    empty_cluster.wait_for_workers(1)
    monkeypatch.setattr(empty_cluster, "_gather_remote", over_a_slow_network)
    assert archive.create(folder, store, client=empty_cluster).stored == sorted(mosaics)


def test_a_cluster_that_drops_the_work_is_an_error(empty_cluster, folder, store):
    with warnings.catch_warnings(action="always", category=RuntimeWarning):
        warnings.showwarning = lambda *_: empty_cluster.restart()
        with pytest.raises(ConnectionError, match="run again"):
            archive.create(folder, store, client=empty_cluster)


def test_a_timeout_of_the_store_is_not_taken_for_a_slow_job(empty_cluster):
    def work(job):
        raise TimeoutError("of the store")

    empty_cluster.cluster.scale(1)
    with warnings.catch_warnings(action="ignore"), pytest.raises(TimeoutError, match="the store"):
        running.run_on_cluster(work, [0], print, empty_cluster)


def test_to_zarr_with_workers_that_have_another_working_folder(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for store in "a.zarr", zarr.storage.LocalStore("b.zarr"):
        archive.to_zarr(VALUES, store, client=client)
        assert np.array_equal(zarr.open_array(store), VALUES)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_to_zarr_leaves_no_array_where_the_workers_wrote_elsewhere(client, zarr_format):
    store = zarr.storage.MemoryStore()
    with pytest.raises(OSError, match="not in the store"):
        archive.to_zarr(VALUES, store, client=client, zarr_format=zarr_format)
    with pytest.raises(FileNotFoundError):
        zarr.open_array(store, mode="r")
    assert np.array_equal(archive.to_zarr(VALUES, store, zarr_format=zarr_format), VALUES)


def test_the_workers_compute_each_block_once_and_the_caller_none(client, store, tmp_path):
    def block(values, block_id=None):
        with (tmp_path / "calls").open("a") as file:
            file.write(f"{block_id[0]} {os.getpid()}\n")
        if block_id[0] == 3 and not (tmp_path / "mended").exists():
            raise OSError("the camera is gone")
        return values

    frames = np.arange(9 * 64, dtype="u2").reshape(9, 8, 8)
    lazy = da.from_array(frames, (2, 8, 8)).map_blocks(block, meta=frames[:0])
    report = archive.create(lazy, store, client=client)
    assert (len(report.stored), len(report.failed)) == (6, 3)
    assert "the camera is gone" in report.failed["000006"]
    (tmp_path / "mended").touch()
    with dask.config.set(scheduler=client):
        assert len(archive.create(lazy, store).stored) == 3
    assert np.array_equal(archive.open(store).to_dask().compute(), frames)
    (tmp_path / "calls").unlink()
    assert archive.create(lazy, tmp_path / "again", client=client).ok
    blocks, processes = np.loadtxt(tmp_path / "calls", int).T
    assert sorted(blocks) == [0, 1, 2, 3, 4]
    assert os.getpid() not in processes


def test_workers_store_a_lazy_array_on_s3_and_copy_it_back(client, s3, url, store):
    lazy = da.from_array(VALUES, (2, 2, 8))
    assert archive.create(lazy, url, client=client, storage_options=s3).ok
    assert len(archive.create(url, store, client=client, storage_options=s3).stored) == 3
    assert np.array_equal(archive.open(store).to_dask().compute(), VALUES)
