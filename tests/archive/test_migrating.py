"""`migrate_zarr`, judged by what Zarr and xarray read afterwards."""

import itertools
import json
import shutil

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr

import xstt_codec
from tests.common import pack_planes
from xstt_codec import XSTT, CorruptDataError, XSTTCodec, XSTTError, archive, migrate_zarr
from xstt_codec.archive.read.plain import check_whole
from xstt_codec.archive.store.backends import LocalStore
from xstt_codec.simulate import simulate_mosaic

STACK = simulate_mosaic((160, 60)).reshape(4, 40, 60)
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def old_array(store, data=STACK, **keywords):
    usual = {"chunks": (1, 32, 32), "compressors": XSTT(coder="rans"), "zarr_format": 2}
    array = zarr.create_array(store, shape=data.shape, dtype=data.dtype, **usual | keywords)
    array[...] = data
    return array


def files_of(folder):
    paths = filter(lambda it: it.is_file(), folder.rglob("*"))
    return {it.relative_to(folder).as_posix(): it.read_bytes() for it in paths}


def assert_migrated(store, expected):
    array = zarr.open_array(store)
    assert array.metadata.zarr_format == 3
    assert isinstance(array.serializer, XSTTCodec)
    assert np.array_equal(array[...], expected)
    assert not [*store.rglob(".*")]
    return array


def assert_refused(store, match, kind=XSTTError, member=""):
    before = files_of(store)
    with pytest.raises(kind, match=match):
        migrate_zarr(store / member)
    assert files_of(store) == before


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">i4", "u1"])
@pytest.mark.parametrize("separator", "./")
def test_values_and_chunks_stay_and_the_array_can_be_written(order, dtype, separator, store):
    data, keys = STACK.astype(dtype), {"name": "v2", "separator": separator}
    old_array(store, data, chunks=(3, 32, 25), order=order, chunk_key_encoding=keys)
    chunks = {key: it for key, it in files_of(store).items() if not key.startswith(".")}
    migrate_zarr(store)
    after = files_of(store)
    assert after.keys() - chunks.keys() == {"zarr.json"}
    assert chunks.items() <= after.items()
    migrate_zarr(store)
    assert files_of(store) == after
    assert_migrated(store, data)[1:, 5:] = data[1:, 5:] = data[:3, :35].copy()
    assert_migrated(store, data)


@pytest.mark.parametrize("fill", [None, 0, 65535])
def test_options_attributes_and_missing_chunks_are_carried_over(fill, store):
    options = {"pattern": "GRBG", "max_error": 2, "metadata": {"iso": 400}}
    old = old_array(store, compressors=XSTT(**options), fill_value=fill, attributes={"a": [1]})
    (store / "1.0.0").unlink()
    before = old[...]
    migrate_zarr(store)
    new = assert_migrated(store, before)
    assert (new.serializer, dict(new.attrs)) == (XSTTCodec(**options), {"a": [1]})
    assert new[1, 0, 0] == (fill or 0)


def test_an_array_of_to_zarr_still_knows_what_is_missing(store):
    archive.to_zarr(STACK, store, zarr_format=2, chunks=(1, 40, 60))
    migrate_zarr(store)
    array = assert_migrated(store, STACK)
    assert array.metadata.dimension_names == ("frame", "y", "x")
    assert dict(array.attrs) == {"xstt_written": [4, 40, 60]}
    (store / "2.0.0").unlink()
    with pytest.raises(CorruptDataError, match=r"2\.0\.0 is missing"):
        check_whole(array)


def test_the_codec_may_be_the_only_filter(store):
    old_array(store, filters=[XSTT()], compressors=None)
    migrate_zarr(store)
    assert_migrated(store, STACK)


def drop_axes(store, data, order="C", **options):
    """Write frames as zarr 2.18 does in `array[0] = frame`."""
    old_array(store, data, chunks=(1, *data.shape[1:]), order=order, compressors=XSTT(**options))
    for number, frame in enumerate(data):
        chunk = XSTT(**options).encode(np.asarray(frame, order=order))
        (store / f"{number}{'.0' * frame.ndim}").write_bytes(chunk)
    return zarr.open_array(store)[...]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (STACK, {}),
        (STACK, {"rmse": 4}),
        (STACK[:, :4, :6], {}),
        (pack_planes(STACK), {}),
        (pack_planes(STACK, axis=-3), {"channel_axis": -3}),
    ],
    ids=["frames", "lossy", "tiny", "planes last", "planes first"],
)
def test_chunks_without_their_leading_axis_get_it_back(data, options, order, store):
    before = drop_axes(store, data, order, **options)
    chunk = store / f"1{'.0' * (data.ndim - 1)}"
    old = chunk.read_bytes()
    migrate_zarr(store)
    assert_migrated(store, before)
    assert chunk.read_bytes().startswith(old[:-30])
    assert xstt_codec.info(chunk).lossless == xstt_codec.info(old).lossless


@pytest.mark.parametrize(
    ("chunk", "match"),
    [
        (XSTT().encode(STACK[:1, :32, :32].astype(">u2")), "another array"),
        (XSTT().encode(STACK[:1, :32, :32].reshape(1, 16, 64)), "another array"),
        (XSTT().encode(np.asfortranarray(STACK[:1, :32, :32])), "memory order"),
        (XSTT().encode(STACK[0, :32, :32, None]), "other frames"),
        (XSTT().encode(STACK[:1, :32, :32])[:-3], "damaged"),
        (b"", "not an XSTT stream"),
    ],
    ids=["byte order", "shape", "memory order", "axis", "cut", "empty"],
)
def test_a_last_chunk_that_would_read_otherwise_is_refused(chunk, match, store):
    old_array(store)
    (store / "3.1.1").write_bytes(chunk)
    assert_refused(store, rf"nothing was changed: chunk 3\.1\.1: .*{match}")


def test_filters_are_refused(store):
    old_array(store, filters=[numcodecs.Delta("u2")])
    assert_refused(store, "delta and xstt")


def test_another_array_of_format_3_in_the_same_folder_is_refused(store, tmp_path):
    old_array(store)
    zarr.create_array(tmp_path / "other", data=STACK)
    shutil.copy(tmp_path / "other/zarr.json", store)
    assert_refused(store, "stale")


def test_what_is_not_zarr_is_refused(store):
    store.mkdir()
    assert_refused(store, "not a Zarr array")
    (store / ".zarray").write_text("{")
    assert_refused(store, "nothing was changed")


def test_a_member_is_migrated_with_its_group(store):
    zarr.create_group(store, zarr_format=2, attributes={"site": "roof"})
    old_array(store, name="night/raw")
    (store / "notes.txt").write_text("not Zarr's")
    assert_refused(store, "format 2 group", member="night/raw")
    assert_refused(store, "format 2 group", member="night")
    migrate_zarr(store)
    group = zarr.open_group(store, zarr_format=3)
    assert dict(group.attrs) == {"site": "roof"}
    assert np.array_equal(group["night/raw"], STACK)


def old_dataset(store, **encoding):
    coordinates = {"time": np.arange(4).astype("datetime64[s]"), "x": np.arange(60) / 3, "iso": 400}
    data = xr.Dataset({"raw": (("time", "y", "x"), STACK, {"unit": "DN"})}, coordinates, {"a": 1})
    data.to_zarr(store, zarr_format=2, encoding={"raw": {"compressors": [XSTT()], **encoding}})
    return xr.open_zarr(store).load()


@pytest.mark.parametrize("missing", [None, STACK[0, 0, 0]])
def test_xarray_reads_the_same_dataset(missing, store):
    before = old_dataset(store, _FillValue=missing)
    assert before.raw.isnull().any() == (missing is not None)
    migrate_zarr(store)
    after = xr.open_zarr(store, zarr_format=3, consolidated=True).load()
    xr.testing.assert_identical(after, before)
    assert after.raw.dtype == before.raw.dtype


@pytest.mark.filterwarnings("ignore")
def test_one_member_that_zarr_cannot_migrate_stops_all(store):
    old_dataset(store)
    old_array(store / "z", compressors=None, filters=[numcodecs.Shuffle(2)])
    assert_refused(store, "z cannot be migrated")


@pytest.mark.filterwarnings("ignore:Both zarr.json", "ignore:Object at")
def test_a_kill_at_any_step_leaves_the_values_and_a_second_call_finishes(tmp_path, monkeypatch):
    old_dataset(source := tmp_path / "source")
    drop_axes(source / "burst", STACK[:2])
    zarr.consolidate_metadata(source)
    migrate_zarr(whole := shutil.copytree(source, tmp_path / "whole"))

    def mortal(name):
        method = getattr(LocalStore, name)

        def call(self, *arguments):
            if next(steps) < last:
                return method(self, *arguments)
            if name == "put":
                method(self, arguments[0], arguments[1][:9])
            raise KeyboardInterrupt

        return call

    for last in itertools.count():
        store, steps = shutil.copytree(source, tmp_path / str(last)), itertools.count()
        with monkeypatch.context() as patch:
            for name in ("put", "move", "remove"):
                patch.setattr(LocalStore, name, mortal(name))
            try:
                migrate_zarr(store)
                break
            except KeyboardInterrupt:
                pass
        for group in (
            zarr.open_group(store, mode="r", use_consolidated=it) for it in (None, False)
        ):
            assert np.array_equal(group["raw"], STACK)
            assert np.array_equal(group["burst"], STACK[:2])
        migrate_zarr(store)
        assert files_of(store) == files_of(whole)
    assert last > 20
    assert json.loads((whole / "zarr.json").read_text())["consolidated_metadata"]


def test_a_group_at_a_url(s3, url):
    zarr.create_group(url, zarr_format=2, storage_options=s3)
    old_array(f"{url}/raw", storage_options=s3)
    with pytest.raises(XSTTError, match="format 2 group"):
        migrate_zarr(f"{url}/raw", storage_options=s3)
    migrate_zarr(url, storage_options=s3)
    assert np.array_equal(zarr.open_group(url, zarr_format=3, storage_options=s3)["raw"], STACK)
    with pytest.raises(FileNotFoundError):
        zarr.open_group(url, mode="r", zarr_format=2, storage_options=s3)
