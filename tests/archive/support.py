import gzip
import itertools
from pathlib import Path

import numpy as np
import pytest
import zarr

from xstt_codec import archive
from xstt_codec.archive.store.backends import LocalStore
from xstt_codec.simulate import simulate_mosaic


def small_mosaics(count, shape=(40, 52)):
    return {f"{seed:03}.npy": simulate_mosaic(shape, seed=seed) for seed in range(count)}


def save_all(folder, mosaics):
    for name, mosaic in mosaics.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / name, mosaic)
    return folder


def assert_holds(opened, mosaics):
    assert opened.names == sorted(mosaics)
    for name, mosaic in mosaics.items():
        assert opened[name].dtype.name == mosaic.dtype.name
        assert np.array_equal(opened[name], mosaic), name


def assert_zarr_agrees(store):
    opened = archive.open(store)
    for stack, array in zarr.open_group(store, mode="r").arrays():
        names = opened.stacks.get(stack, [])
        assert array.shape[0] == len(names)
        assert not names or np.array_equal(array, [opened[name] for name in names])


def everything_in(store):
    """The bytes of all files, with the catalog unzipped."""
    files = ((path.suffix, path.read_bytes()) for path in store.rglob("*") if path.is_file())
    return b"".join(gzip.decompress(data) if suffix == ".gz" else data for suffix, data in files)


def flip_bit(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def snapshot(folder):
    """The identity of every file, which changes if it is written or replaced."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


class Killed(BaseException):
    pass


def killed_at(step, call):
    """Stop dead at a given change to the store, without tidying up. False if the run finished."""
    steps = itertools.count()
    put, rename, remove = LocalStore.put, Path.replace, LocalStore.remove

    def tear_put(self, key, data):
        if next(steps) < step:
            return put(self, key, data)
        put(self, key, data[: len(data) // 2])
        raise Killed

    def stop_rename(self, target):
        if next(steps) < step:
            return rename(self, target)
        raise Killed

    def stop_remove(self, key):
        if next(steps) < step:
            return remove(self, key)
        raise Killed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalStore, "put", tear_put)
        patch.setattr(LocalStore, "remove", stop_remove)
        patch.setattr(Path, "replace", stop_rename)
        patch.setattr(LocalStore, "clear_staging", lambda self: None)
        try:
            call()
        except Killed:
            return True
    return False
