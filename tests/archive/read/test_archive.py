import gzip
import hashlib
import json
import pickle
import shutil
import warnings
import zlib

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.archive.support import assert_holds, flip_bit, save_all
from tests.zarr_support import output_of, start_python
from xstt_codec import CorruptDataError, XSTTError, archive
from xstt_codec.archive.layout import catalog, shards
from xstt_codec.archive.layout.shard_labels import ShardLabel
from xstt_codec.simulate import simulate_mosaic

# Two chunks down and three across, with padding on both edges. One chunk is all zeros.
LARGE = simulate_mosaic((515, 1031))
LARGE[:258, :344] = 0
SMALL = LARGE[300:340, :50]
FRAMES = {"a.npy": LARGE, "b.npy": LARGE[::-1], "small.npy": SMALL}
SHARD = "mosaics_0/c.0.0.0"


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    root = tmp_path_factory.mktemp("reading")
    archive.create(save_all(root / "in", FRAMES), root / "out", coder="htj2k", pattern="RGGB")
    return root / "out"


@pytest.fixture
def copy(intact, store):
    return shutil.copytree(intact, store)


@pytest.fixture
def decoded_chunks(monkeypatch):
    calls, decode = [], shards.decode_chunk
    monkeypatch.setattr(shards, "decode_chunk", lambda *call: calls.append(1) or decode(*call))
    return calls


KEYS = [
    np.s_[...],
    np.s_[()],
    np.s_[-1],
    np.s_[257, 344],
    np.s_[..., np.int64(-3)],
    np.s_[250:270, ...],
    np.s_[250:270, 340:700],
    np.s_[1::2, ::7],
    np.s_[::-1, ::-1],
    np.s_[400:100:-9, 900:5000],
    np.s_[5:5],
    np.s_[9:2, 7],
    np.s_[[3, 500], 400:],
    np.s_[None, 300],
    np.s_[True],
    LARGE > 2000,
]


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_a_frame_is_indexed_like_an_array(key, intact):
    assert np.array_equal(archive.open(intact)["a.npy"][key], LARGE[key])


@pytest.mark.parametrize("key", [515, (0, -1032), (0, 0, 0), (..., ...), 1.5])
def test_a_bad_index_is_an_index_error(key, intact):
    with pytest.raises(IndexError):
        archive.open(intact)["a.npy"][key]


def test_a_crop_decodes_only_the_chunks_that_it_reaches(intact, decoded_chunks):
    archive.open(intact)["a.npy"][260:300, 300:400]
    assert len(decoded_chunks) == 2


def test_dask_decodes_nothing_early_and_only_what_a_crop_reaches(intact, decoded_chunks):
    crop = archive.open(intact).to_dask("mosaics_0")[1, 260:300, 400:500]
    assert not decoded_chunks
    assert np.array_equal(crop.compute(), LARGE[::-1][260:300, 400:500])
    assert len(decoded_chunks) == 1


@pytest.mark.parametrize(
    "key",
    [
        np.s_[::-1, 5],
        np.s_[[1, 0], :9],
        np.s_[:0],
        np.s_[:, [5, 2]],
        np.s_[1, 3, [9, 4]],
        np.s_[None, 1, 2, 3],
    ],
)
def test_the_dask_view_is_indexed_like_an_array(key, intact):
    view = archive.open(intact).to_dask("mosaics_0")
    assert np.array_equal(view[key].compute(), np.stack([LARGE, LARGE[::-1]])[key])


def test_the_xarray_view_selects_by_name(intact):
    view = archive.open(intact).to_xarray("mosaics_0")
    assert (view.dims, view.attrs) == (("frame", "y", "x"), {"pattern": "RGGB"})
    assert isinstance(view.data, da.Array)
    assert np.array_equal(view.sel(frame="b.npy"), LARGE[::-1])


def test_a_view_of_a_mixed_archive_needs_a_stack(intact):
    with pytest.raises(XSTTError, match="pass one of mosaics_0, mosaics_1"):
        archive.open(intact).to_dask()
    with pytest.raises(XSTTError, match="unknown stack 'raw'"):
        archive.open(intact).to_xarray("raw")


def test_an_archive_acts_like_a_collection_and_can_be_pickled(intact):
    opened = pickle.loads(pickle.dumps(archive.open(intact.as_uri())))
    assert (list(opened), len(opened), "a.npy" in opened) == (list(FRAMES), 3, True)
    assert np.array_equal(list(opened["small.npy"]), SMALL)
    with pytest.raises(KeyError, match=r"no frame named 'c\.npy'"):
        opened["c.npy"]


def test_opening_reads_no_metadata(intact, monkeypatch):
    kinds, read = set(), catalog.read_page
    monkeypatch.setattr(catalog, "read_page", lambda *call: kinds.add(call[2]) or read(*call))
    archive.open(intact)
    assert kinds == {"brief"}


def test_the_hash_is_that_of_the_little_endian_pixels(intact):
    digest = hashlib.sha256(SMALL.astype("<u2").tobytes()).hexdigest()
    page = (intact / "mosaics_1/catalog/brief-0.json.gz").read_bytes()
    assert json.loads(gzip.decompress(page))["frames"][0]["sha256"] == digest


def test_the_checksum_of_a_stack_is_as_documented(intact):
    checksum = zlib.crc32(b"0 2 515 1031 258 344 uint16 RGGB")
    assert zarr.open_array(intact / "mosaics_0").attrs["xstt_checksum"] == checksum


def test_zarr_dask_and_xarray_read_it_without_a_warning(intact):
    with warnings.catch_warnings(action="error"):
        assert sorted(zarr.open_group(intact, mode="r")) == ["mosaics_0", "mosaics_1"]
        dataset = xr.open_zarr(intact, consolidated=False)
    assert dataset["mosaics_0"].dims == ("frame", "y", "x")
    assert dataset["mosaics_0"].dtype == np.uint16
    assert np.array_equal(dataset["mosaics_0"], [LARGE, LARGE[::-1]])
    assert np.array_equal(da.from_zarr(intact, "mosaics_1").compute(), [SMALL])


def test_a_process_that_never_imports_us_reads_it(intact):
    code = "import sys, zarr; print(zarr.open_group(sys.argv[1])['mosaics_0'][0].sum())"
    assert int(output_of(start_python(code, intact))) == LARGE.sum()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_appending_keeps_attributes_and_leaves_no_stale_consolidated_metadata(copy, tmp_path):
    group = zarr.open_group(copy)
    group.attrs["owner"] = group["mosaics_1"].attrs["owner"] = "lab"
    zarr.consolidate_metadata(copy)
    archive.create(save_all(tmp_path / "more", {"z.npy": SMALL}), copy, pattern="RGGB")
    group = zarr.open_group(copy)
    assert group.attrs["owner"] == group["mosaics_1"].attrs["owner"] == "lab"
    assert np.array_equal(group["mosaics_1"], [SMALL, SMALL])


def test_verify_finds_nothing_in_a_sound_archive(intact):
    calls = []
    assert archive.open(intact).verify(lambda *call: calls.append(call)) == {}
    assert calls == [(1, 3), (2, 3), (3, 3)]


def rewrite_without_empty_chunks(shard):
    zarr.open_array(shard.parent)[0] = LARGE


DAMAGE = {
    "missing": lambda shard: shard.unlink(),
    "emptied": lambda shard: shard.write_bytes(b""),
    "cut": lambda shard: shard.write_bytes(shard.read_bytes()[:-1]),
    "chunk bit": lambda shard: flip_bit(shard, 20),
    "index bit": lambda shard: flip_bit(shard, -20),
    "another frame": lambda shard: shutil.copy(shard.with_name("c.1.0.0"), shard),
    "chunk dropped": rewrite_without_empty_chunks,
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_is_an_error_in_every_reader_and_spares_the_other_frames(damage, copy):
    damage(copy / SHARD)
    opened = archive.open(copy)
    for read in (
        lambda: opened["a.npy"][...],
        lambda: opened["a.npy"][:9, :9],
        lambda: opened.to_dask("mosaics_0").compute(),
        lambda: opened.to_xarray("mosaics_0").values,
    ):
        with pytest.raises(CorruptDataError, match=SHARD):
            read()
    assert list(opened.verify()) == ["a.npy"]
    assert np.array_equal(opened["b.npy"], LARGE[::-1])


@pytest.mark.parametrize("loss", [{}, {"max_error": 1}], ids=["lossless", "lossy"])
def test_the_hash_tells_apart_sound_shards_of_one_size(loss, tmp_path, store, monkeypatch):
    flat = {"a.npy": np.full((8, 8), 3, "u1"), "b.npy": np.full((8, 8), 9, "u1")}
    monkeypatch.setattr(ShardLabel, "pack", lambda _: b"")  # Its size varies.
    archive.create(save_all(tmp_path / "flat", flat), store, **loss)
    DAMAGE["another frame"](store / SHARD)
    assert archive.open(store).verify() == {"a.npy": f"{SHARD}: the frame does not match its hash"}


@pytest.mark.parametrize("damage", ["missing", "emptied", "cut", "chunk bit"])
def test_the_full_page_stands_in_for_a_damaged_brief_one(damage, copy):
    page = "mosaics_1/catalog/brief-0.json.gz"
    DAMAGE[damage](copy / page)
    assert np.array_equal(archive.open(copy)["small.npy"], SMALL)
    assert list(archive.open(copy).verify()) == [page]


def test_a_misplaced_full_page_costs_only_its_metadata(copy):
    page = "mosaics_1/catalog/full-0.json.gz"
    shutil.copy(copy / "mosaics_0/catalog/full-0.json.gz", copy / page)
    opened = archive.open(copy)
    assert_holds(opened, FRAMES)
    assert list(opened.verify()) == [page]
    with pytest.raises(CorruptDataError, match=page):
        opened.metadata("small.npy")


@pytest.mark.parametrize(
    "damage",
    [
        DAMAGE["missing"],
        DAMAGE["cut"],
        lambda path: path.write_text(path.read_text().replace("1031", "1030")),
        lambda path: path.write_text(path.read_text().replace("RGGB", "BGGR")),
        lambda path: zarr.open_array(path.parent).resize((1, 515, 1031)),
    ],
)
def test_an_altered_array_document_is_an_error(damage, copy):
    damage(copy / "mosaics_0/zarr.json")
    with pytest.raises(CorruptDataError, match=r"mosaics_0/zarr\.json"):
        archive.open(copy)


def test_a_later_version_asks_for_an_upgrade(copy, folder):
    zarr.open_group(copy).attrs["xstt_archive"] = 4
    for use in archive.open, lambda store: archive.create(folder, store):
        with pytest.raises(XSTTError, match=r"version 4.*upgrade"):
            use(copy)


def test_opening_nothing_is_file_not_found(store):
    with pytest.raises(FileNotFoundError, match="No XSTT archive"):
        archive.open(store)
    assert not store.exists()


@pytest.mark.parametrize(("old", "new"), [('"."', '"/"'), ('"xstt"', '"xstu"'), ("little", "big")])
def test_verify_tests_the_fields_that_only_zarr_reads(tmp_path, old, new):
    np.save(tmp_path / "a.npy", np.arange(600, dtype="uint16").reshape(20, 30))
    noise = {"gain": 1, "read_noise": 2, "black_level": 0}
    archive.create(tmp_path / "a.npy", tmp_path / "store", noise=noise)
    zarr.open_array(tmp_path / "store/mosaics_0").attrs["note"] = "mine"
    assert archive.open(tmp_path / "store").verify() == {}

    document = tmp_path / "store/mosaics_0/zarr.json"
    document.write_text(document.read_text().replace(old, new))
    assert list(archive.open(tmp_path / "store").verify()) == ["mosaics_0/zarr.json"]
