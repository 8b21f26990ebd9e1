import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.zarr_support import largest_error
from xstt_codec import XSTTError, archive, zarr_codec
from xstt_codec.simulate import simulate_mosaic

STACK = simulate_mosaic((160, 60)).reshape(4, 40, 60)


@pytest.mark.parametrize("blocks", [(1, 7, 13), ((1, 3), (5, 35), (27, 1, 32)), -1], ids=str)
@pytest.mark.parametrize("shards", [None, "auto", (4, 40, 60)], ids=str)
def test_each_chunk_is_encoded_once_whatever_the_blocks(blocks, shards, store, monkeypatch):
    calls, encode = [], zarr_codec.encode_chunk
    monkeypatch.setattr(zarr_codec, "encode_chunk", lambda *call: calls.append(1) or encode(*call))
    with dask.config.set({"array.chunk-size": "1KiB"}):  # Smaller than any chunk.
        archive.to_zarr(da.from_array(STACK, blocks), store, chunks=(2, 20, 30), shards=shards)
    assert np.array_equal(zarr.open_array(store), STACK)
    assert len(calls) == 8


@pytest.mark.parametrize(
    ("shape", "chunks", "shards"),
    [
        ((0, 4024, 6048), (1, 504, 504), (1, 4032, 6048)),
        ((0, 3465, 5202), (1, 496, 474), (1, 3472, 5214)),
        ((0, 2, 33, 20000), (1, 1, 33, 3334), (12, 2, 33, 20004)),
        ((33, 47), (33, 47), None),
    ],
)
def test_chunks_are_even_or_cover_their_axis(shape, chunks, shards, store):
    written = archive.to_zarr(da.ones(shape, dtype="u2", chunks=-1), store)
    assert (written.shape, written.chunks, written.shards) == (shape, chunks, shards)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_reads_integers_and_zeros(zarr_format, store):
    data = STACK * np.arange(4, dtype="u2")[:, None, None]
    zarr.create_group(store, zarr_format=zarr_format)
    archive.to_zarr(data, store / "raw", zarr_format=zarr_format)
    read = xr.open_zarr(store, consolidated=False)["raw"]
    assert (read.dims, read.dtype) == (("frame", "y", "x"), np.uint16)
    assert np.array_equal(read, data)
    assert zarr_format == 3 or (store / "raw/0.0.0").exists()


def test_codec_options_apply(store):
    assert largest_error(archive.to_zarr(STACK, store, max_error=2)[...], STACK) == 2


@pytest.mark.parametrize("first", [2, 3])
@pytest.mark.parametrize("second", [2, 3])
def test_existing_data_is_never_replaced(first, second, store):
    archive.to_zarr(STACK, store, zarr_format=first)
    with pytest.raises(XSTTError, match="holds Zarr data already"):
        archive.to_zarr(STACK + 1, store, zarr_format=second)
    assert np.array_equal(zarr.open_array(store), STACK)


@pytest.mark.parametrize(
    ("array", "arguments", "message"),
    [
        (STACK / 2, {"max_error": 1}, "but the array is float64"),
        (STACK[0, 0], {}, "height, width"),
        (da.from_array(STACK)[da.ones(4) > 0], {}, "compute_chunk_sizes"),
        (STACK, {"chunks": (20, 20)}, "each of 3 axes"),
        (STACK, {"chunks": (1, 0, 20)}, "at least 1"),
        (STACK, {"chunks": (1, 20, 20), "shards": (1, 30, 20)}, "whole multiples"),
        (STACK, {"shards": (1, 40, 60), "zarr_format": 2}, "no shards"),
        (STACK, {"zarr_format": 4}, "2 or 3"),
        (STACK, {"dimension_names": ["y", "x"]}, "each of 3 axes"),
        (STACK, {"level": 3}, "unknown option"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_made(array, arguments, message, store):
    with pytest.raises(XSTTError, match=message):
        archive.to_zarr(array, store, **arguments)
    assert not store.exists()


@pytest.mark.parametrize("factor", [np.int32(1000), np.int32(-1), 0.5, np.nan])
def test_blocks_that_do_not_fit_the_declared_dtype_are_refused(tmp_path, factor):
    values = da.arange(600, dtype="uint16").reshape(20, 30)
    with pytest.raises(XSTTError, match="declared as uint16"):
        archive.to_zarr(values.map_blocks(lambda block: block * factor, dtype="uint16"), tmp_path)


def test_blocks_of_another_dtype_are_stored_if_their_values_fit(tmp_path):
    values = np.arange(600, dtype="uint16").reshape(20, 30)
    doubled = da.from_array(values, 7).map_blocks(lambda block: block * 2.0, dtype="uint16")
    np.testing.assert_array_equal(archive.to_zarr(doubled, tmp_path)[:], values * 2, strict=True)


@pytest.mark.parametrize(("shape", "axis"), [((2, 130, 600, 4), None), ((2, 4, 130, 600), -3)])
def test_packed_planes_stay_together(shape, axis, store):
    planes = np.random.default_rng(0).integers(0, 99, shape, "u2")
    written = archive.to_zarr(planes, store, channel_axis=axis)
    assert written.chunks == tuple({2: 1, 600: 300}.get(side, side) for side in shape)
    assert written.shards == shape
    assert np.array_equal(written, planes)
