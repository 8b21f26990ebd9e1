import os

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.raw import layouts
from tests.raw.handmade import BYTE, dng, scene
from xstt_codec import CorruptDataError, XSTTError, archive, raw

NAMES = ["12-bits.nef", "fortran.npy", "jpeg-curve.dng", "sliced.cr2"]


@pytest.fixture
def sources(tmp_path):
    (tmp_path / "sources").mkdir()
    for name in [*NAMES, "grey.png"]:
        layouts.save(tmp_path / "sources", name)
    return tmp_path / "sources"


@pytest.mark.parametrize("url", [False, True])
def test_files_come_back_with_their_dates(sources, store, tmp_path, url):
    store = f"memory://{store}" if url else store
    report = archive.create(sources, store, coder="rans")
    assert (report.ok, list(report.without_original)) == (True, ["grey.png"])
    frames = archive.open(store)
    for name in NAMES:
        path = raw.restore(frames[name], tmp_path / "restored")
        assert path.read_bytes() == (sources / name).read_bytes()
        assert path.stat().st_mtime_ns == (sources / name).stat().st_mtime_ns
    with pytest.raises(XSTTError, match="xstt extract"):
        raw.restore(frames["grey.png"], tmp_path / "restored")


def test_other_readers_and_crops_pass_over_the_original(tmp_path, store):
    np.save(tmp_path / "a.npy", mosaic := scene((530, 600)))
    archive.create(tmp_path / "a.npy", store, originals="require", coder="rans", chunk_side=512)
    np.testing.assert_array_equal(archive.open(store)["a.npy"][500:, 9:], mosaic[500:, 9:])
    np.testing.assert_array_equal(da.from_zarr(store, "mosaics_0")[0], mosaic)
    np.testing.assert_array_equal(xr.open_zarr(store, consolidated=False)["mosaics_0"][0], mosaic)


def test_a_run_does_not_take_earlier_frames_for_what_it_asks(sources, store):
    archive.create(sources / "sliced.cr2", store, originals="no")
    report = archive.create(sources, store, originals="require")
    assert sorted(report.failed) == ["grey.png", "sliced.cr2"]
    assert sorted(archive.create(sources, store).without_original) == ["grey.png", "sliced.cr2"]
    assert sorted(archive.create(sources, store, originals="no").failed) == NAMES[:-1]


def test_verify_notices_any_byte_of_an_original_and_the_pixels_survive(tmp_path, store):
    source = layouts.save(tmp_path, "plain.npy")
    archive.create(source, store, coder="rans")
    frames, path = archive.open(store), store / "mosaics_0/c.0.0.0"
    shard = path.read_bytes()
    chunk_size = int.from_bytes(shard[-12:-4], "little")
    for place in range(chunk_size, len(shard) - 20, 3):
        path.write_bytes(shard[:place] + bytes([shard[place] ^ 4]) + shard[place + 1 :])
        assert list(frames.verify()) == ["plain.npy"]
    np.testing.assert_array_equal(frames["plain.npy"][...], scene())
    with pytest.raises(CorruptDataError):
        raw.restore(frames["plain.npy"], tmp_path / "restored")
    path.unlink()
    assert archive.create(source, store).stored == ["plain.npy"]
    restored = raw.restore(archive.open(store)["plain.npy"], tmp_path / "restored")
    assert restored.read_bytes() == source.read_bytes()


def test_a_huge_tag_keeps_no_file_out(tmp_path, store):
    data = dng(scene(), tags={51009: (BYTE, list(os.urandom(2**20))), 700: (BYTE, [65] * 9)})
    (tmp_path / "a.dng").write_bytes(data)
    assert archive.create(tmp_path / "a.dng", store).ok
    assert raw.restore(archive.open(store)["a.dng"], tmp_path / "restored").read_bytes() == data
