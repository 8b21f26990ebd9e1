import numpy as np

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


def flip_bit(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def snapshot(folder):
    """The identity of every file, which changes if it is written or replaced."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}
