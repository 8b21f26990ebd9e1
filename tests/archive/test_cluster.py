"""The archive and both codecs on a dask.distributed cluster of processes on loopback."""

import os

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.archive.support import assert_holds
from xstt_codec import XSTTError, archive
from xstt_codec.archive import scheduling


@pytest.fixture(scope="module")
def client():
    address = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **address,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_read_the_sources_and_write_the_frames(client, folder, mosaics, monkeypatch):
    monkeypatch.chdir(folder.parent)
    monkeypatch.setattr(scheduling, "_JOBS_ON_CLUSTER", 3)
    monkeypatch.setattr(archive.staging, "take_in", None)  # Only in this process.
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


def test_threads_belong_to_the_cluster(client, folder, store):
    with pytest.raises(XSTTError, match="threads has no meaning with a client"):
        archive.create(folder, store, client=client, threads=2)


def test_a_file_that_crashes_its_worker_does_not_stop_the_rest(client, monkeypatch):
    monkeypatch.setattr(scheduling, "_JOBS_ON_CLUSTER", 1)
    outcomes = {}
    scheduling.run_on_cluster(lambda job: job or os._exit(1), [0, 1], outcomes.__setitem__, client)
    assert "died" in outcomes[0].cause
    assert outcomes[1] == 1
