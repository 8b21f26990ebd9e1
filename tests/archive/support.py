import gzip

import numpy as np
import zarr

from xstt_codec import archive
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
