import numpy as np
import pytest

from tests.archive.support import flip_bit, small_mosaics
from xstt_codec import CorruptDataError, XSTTError, archive
from xstt_codec.archive.layout import shards
from xstt_codec.archive.store.backends import LocalStore

MOSAICS = small_mosaics(3, (192, 256))
FIRST, SECOND, _ = MOSAICS


@pytest.fixture
def opened(store):
    archive.create(
        MOSAICS | {"bytes": np.zeros((64, 64), "u1")}, store, chunk_side=64, coder="rans"
    )
    return archive.open(store)


@pytest.mark.parametrize("shape", [(1, 1), (64, 64), (33, 130), (192, 256)])
@pytest.mark.parametrize("threads", [1, 3])
def test_crops_equal_slices(opened, store, shape, threads):
    random = np.random.default_rng(0)
    names = random.choice([*MOSAICS, FIRST, FIRST], 30)
    corners = random.integers(np.subtract((193, 257), shape), size=(30, 2))
    crops = archive.open(store, threads=threads).crops(names, corners, shape)
    cuts = zip(names, corners, strict=True)
    assert crops.dtype == np.uint16
    assert np.array_equal(
        crops, [MOSAICS[it][y:, x:][: shape[0], : shape[1]] for it, (y, x) in cuts]
    )


def test_each_chunk_is_decoded_once_and_neighbours_come_in_one_read(opened, monkeypatch):
    decoded, reads, decode, read = [], [], shards.decode_chunk, LocalStore.read
    monkeypatch.setattr(shards, "decode_chunk", lambda *it: decoded.append(1) or decode(*it))
    monkeypatch.setattr(LocalStore, "read", lambda *it: reads.append(it[1]) or read(*it))
    # Chunks 2 to 5 follow one another, and chunk 11 is the last.
    opened.crops(FIRST, [(0, 150), (10, 160), (64, 30), (70, 50), (140, 200)], (48, 48))
    assert len(decoded) == 5
    assert reads == ["mosaics_0/c.0.0.0"] * 3 + ["zarr.json"]


def test_no_names_give_no_crops(opened):
    assert opened.crops([], [], (8, 6)).shape == (0, 8, 6)


@pytest.mark.parametrize(
    ("names", "corners", "shape", "cause"),
    [
        ([FIRST], [(185, 0)], (8, 8), r"corner \(185, 0\) reaches outside 000.npy, which is 192 x"),
        ([FIRST], [(0, -1)], (8, 8), "reaches outside"),
        ([FIRST], [(0, 0)], (10**9, 10**9), "reaches outside"),
        ([FIRST, "bytes"], [(0, 0)] * 2, (8, 8), "000.npy is uint16 and bytes is uint8"),
        ([FIRST, SECOND], [(0, 0)], (8, 8), r"whole numbers of shape \(2, 2\)"),
        ([FIRST], [(0.5, 0)], (8, 8), "not float64"),
        ([FIRST], [(0, 0)], 8, r"one \(height, width\)"),
        ([FIRST], [(0, 0)], (8, 0), "the width must be a whole number"),
    ],
)
def test_a_bad_crop_is_refused(opened, names, corners, shape, cause):
    with pytest.raises(XSTTError, match=cause):
        opened.crops(names, corners, shape)


def test_a_frame_that_moved_is_followed_and_damage_is_raised(opened, store):
    archive.remove(store, FIRST)
    assert np.array_equal(
        opened.crops(["002.npy"], [(3, 5)], (9, 9))[0], MOSAICS["002.npy"][3:12, 5:14]
    )
    flip_bit(store / "mosaics_0/c.1.0.0", 300)
    with pytest.raises(CorruptDataError, match=r"c\.1\.0\.0"):
        opened.crops([SECOND, "002.npy"], [(0, 0)] * 2, (9, 9))


def test_crops_come_from_s3(s3, url):
    archive.create(MOSAICS, url, storage_options=s3, chunk_side=64, coder="rans")
    crops = archive.open(url, storage_options=s3).crops(MOSAICS, [(60, 60)] * 3, (10, 80))
    assert np.array_equal(crops, [it[60:70, 60:140] for it in MOSAICS.values()])
