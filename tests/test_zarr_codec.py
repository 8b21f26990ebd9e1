import json
import os
import pickle
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import TransposeCodec

import xstt_codec
from tests.corpus import each_mosaic_and_a_coder, load_mosaic
from tests.releases import release_of
from tests.zarr_support import largest_error, output_of, rmse, start_python
from xstt_codec import XSTT, CorruptDataError, NoiseModel, XSTTCodec, XSTTError, zarr_codec
from xstt_codec.simulate import SENSOR, simulate_mosaic
from xstt_codec.stream.container import SIGNATURE

MOSAIC = simulate_mosaic((96, 130))
STACK = np.stack([MOSAIC, MOSAIC[::-1], MOSAIC[:, ::-1]])


def create(path, like, codec=None, **arguments):
    arguments = {"chunks": like.shape, "serializer": codec or XSTTCodec()} | arguments
    return zarr.create_array(
        path, shape=like.shape, dtype=like.dtype, compressors=None, **arguments
    )


def round_trip(path, data, codec=None, **arguments):
    create(path, data, codec, **arguments)[...] = data
    return zarr.open_array(path, mode="r")[...]


@each_mosaic_and_a_coder
def test_real_mosaics_come_back_exactly(entry, coder, tmp_path):
    mosaic = load_mosaic(entry)
    assert np.array_equal(
        round_trip(tmp_path, mosaic, XSTTCodec(coder=coder), chunks=(434, 1301)), mosaic
    )


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (1, 64, 64)},
        {"chunks": (2, 33, 47)},
        {"chunks": (5, 200, 200)},
        {"chunks": (1, 32, 32), "shards": (2, 64, 96)},
        {"chunks": (1, 33, 47), "shards": (1, 99, 94)},
        {"chunks": (2, 33, 64), "config": {"order": "F"}},
        {"chunks": (2, 33, 64), "filters": [TransposeCodec(order=(2, 0, 1))]},
        {"chunks": (1, 64, 64), "fill_value": 65535},
    ],
    ids=str,
)
def test_every_layout_is_exact(layout, tmp_path):
    assert np.array_equal(round_trip(tmp_path, STACK, **layout), STACK)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", ">i2", "<i4", ">u4"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_every_dtype_is_exact_over_its_whole_range(dtype, order, tmp_path):
    noise = np.random.default_rng(0).bytes(40 * 52 * np.dtype(dtype).itemsize)
    data = np.frombuffer(noise, dtype).reshape((40, 52), order=order)
    array = create(tmp_path, data, chunks=(20, 30))
    array[...] = data
    array[3:5] = data[3:5]
    assert np.array_equal(array[...], data)
    assert np.array_equal(zarr.open_array(tmp_path)[...], data)


@pytest.mark.parametrize("data", [np.array(7, "u2"), MOSAIC.ravel()], ids=["scalar", "1-D"])
def test_arrays_that_are_no_images_are_exact(data, tmp_path):
    assert np.array_equal(round_trip(tmp_path, data), data)


def test_a_resize_keeps_an_odd_chunk_exact(tmp_path):
    array = create(tmp_path, MOSAIC[:33])
    array[...] = MOSAIC[:33]
    array.append(MOSAIC[33:])
    assert np.array_equal(array[...], MOSAIC)


def test_a_chunk_file_is_an_xstt_file(tmp_path):
    round_trip(tmp_path, MOSAIC, XSTTCodec(pattern="rggb"))
    assert (tmp_path / "c/0/0").read_bytes().startswith(SIGNATURE)
    assert np.array_equal(xstt_codec.decode(tmp_path / "c/0/0"), MOSAIC)
    assert xstt_codec.info(tmp_path / "c/0/0").pattern == "RGGB"


def test_a_process_that_never_imports_us_reads_the_array(tmp_path):
    round_trip(tmp_path / "a", STACK, chunks=(1, 32, 32), shards=(1, 96, 160))
    code = "import sys, numpy, zarr; numpy.save(sys.argv[2], zarr.open(sys.argv[1], mode='r')[:])"
    output_of(start_python(code, tmp_path / "a", tmp_path / "read.npy"))
    assert np.array_equal(np.load(tmp_path / "read.npy"), STACK)


@pytest.mark.parametrize(
    "options", [{}, {"coder": "htj2k", "metadata": {"a": [1]}}, {"noise": NoiseModel(0.5, 2, 64)}]
)
def test_configuration_repr_and_pickle_give_the_same_codec(options):
    codec = XSTTCodec(**options)
    stored = json.loads(json.dumps(codec.to_dict()))
    copies = XSTTCodec.from_dict(stored), eval(repr(codec)), pickle.loads(pickle.dumps(codec))
    assert {codec, *copies} == {codec}
    assert codec != XSTTCodec(max_error=7)


def test_the_configuration_may_be_left_out():
    assert XSTTCodec.from_dict({"name": "xstt"}) == XSTTCodec()


def test_threads_are_not_stored(tmp_path):
    create(tmp_path, MOSAIC, XSTTCodec(threads=64, max_error=1))
    codecs = json.loads((tmp_path / "zarr.json").read_text())["codecs"]
    assert codecs == [{"name": "xstt", "configuration": {"max_error": 1}}]


def test_bad_options_are_refused_at_once():
    with pytest.raises(XSTTError, match=r"unknown option 'level'.*max_error"):
        XSTTCodec(level=5)


@pytest.mark.parametrize("shards", [None, (64, 64)])
def test_other_dtypes_are_refused_as_soon_as_no_filter_can_help(shards, tmp_path):
    for dtype in "complex64", "bool":
        with pytest.raises(XSTTError, match=f"{dtype} is not supported"):
            create(tmp_path, MOSAIC.astype(dtype), chunks=(32, 32), shards=shards)
    made = create(tmp_path, MOSAIC.astype("i8"), chunks=(32, 32), shards=shards)
    with pytest.raises(XSTTError, match="int64 is not supported"):
        made[...] = MOSAIC


@pytest.mark.parametrize("other", [MOSAIC[:1], MOSAIC.T, MOSAIC.view("i2"), MOSAIC.astype("u1")])
def test_a_chunk_of_another_shape_or_dtype_is_an_error(other, tmp_path):
    round_trip(tmp_path, MOSAIC)
    (tmp_path / "c/0/0").write_bytes(xstt_codec.encode(other))
    with pytest.raises(CorruptDataError, match="belongs to another array"):
        zarr.open_array(tmp_path)[...]


def test_a_chunk_that_claims_to_be_huge_is_refused_before_it_is_allocated(tmp_path):
    round_trip(tmp_path, MOSAIC)
    huge = np.broadcast_to(np.uint16(1), (4096, 4096))
    (tmp_path / "c/0/0").write_bytes(xstt_codec.encode(huge))
    array = zarr.open_array(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(CorruptDataError, match=r"\(4096, 4096\)"):
            array[...]
        assert tracemalloc.get_traced_memory()[1] < huge.nbytes / 10
    finally:
        tracemalloc.stop()


def test_a_cut_chunk_is_an_error(tmp_path):
    round_trip(tmp_path, MOSAIC)
    chunk = tmp_path / "c/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(CorruptDataError):
        zarr.open_array(tmp_path)[...]


@pytest.mark.parametrize("step", ["encode_chunk", "decode_chunk"])
def test_chunks_are_coded_side_by_side(step, tmp_path, monkeypatch):
    both, original = threading.Barrier(2, timeout=30), getattr(zarr_codec, step)

    def meet_then_code(*arguments):
        both.wait()
        return original(*arguments)

    monkeypatch.setattr(zarr_codec, step, meet_then_code)
    assert np.array_equal(round_trip(tmp_path, MOSAIC, chunks=(48, 130)), MOSAIC)


def test_zarrs_limit_on_threads_holds_for_ours(tmp_path, monkeypatch):
    threads, original = set(), zarr_codec.encode_chunk

    def note_thread(*arguments):
        threads.add(threading.get_ident())
        return original(*arguments)

    monkeypatch.setattr(zarr_codec, "encode_chunk", note_thread)
    array = create(tmp_path, MOSAIC, chunks=(24, 26))
    with zarr.config.set({"threading.max_workers": 1}):
        array[...] = MOSAIC
    assert len(threads) == 1


def test_batches_keep_their_order_and_their_missing_chunks(tmp_path):
    holed = MOSAIC.copy()
    holed[24:48] = 0
    with zarr.config.set({"codec_pipeline.batch_size": 7}):
        assert np.array_equal(round_trip(tmp_path, holed, chunks=(24, 26)), holed)
    assert not (tmp_path / "c/1").exists()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_reads_after_its_parent_did(tmp_path):
    round_trip(tmp_path, MOSAIC, chunks=(48, 65))
    code = """
        import os, signal, sys, zarr
        first = zarr.open_array(sys.argv[1])[...]
        if not (child := os.fork()):
            signal.alarm(60)
            os._exit(int((zarr.open_array(sys.argv[1])[...] != first).any()))
        print(os.waitpid(child, 0)[1])
    """
    assert output_of(start_python(code, tmp_path)) == "0\n"


@pytest.mark.parametrize("loss", [{"max_error": 3}, {"noise": SENSOR}], ids=min)
def test_partial_writes_add_no_loss(loss, tmp_path):
    at_once = round_trip(tmp_path / "at once", MOSAIC, XSTTCodec(**loss))
    create(tmp_path / "strips", MOSAIC, XSTTCodec(**loss))
    array = zarr.open_array(tmp_path / "strips")
    for y in range(0, 96, 16):
        array[y : y + 16] = MOSAIC[y : y + 16]
    assert np.array_equal(array[...], at_once)
    assert largest_error(at_once, MOSAIC) > 0


@pytest.mark.parametrize("fill_value", [0, 65535])
def test_padding_does_not_inflate_the_rmse(fill_value, tmp_path):
    codec = XSTTCodec(rmse=8)
    decoded = round_trip(tmp_path, MOSAIC, codec, chunks=(256, 256), fill_value=fill_value)
    assert 0 < rmse(decoded, MOSAIC) <= 8.8


def test_dask_threads_write_and_read(tmp_path):
    blocks = da.from_array(STACK, chunks=(1, 33, 64))
    settings = {"serializer": XSTTCodec(), "compressors": None}
    if release_of("dask") >= (2026, 1, 2):
        da.to_zarr(blocks, tmp_path, **settings)
    else:  # Earlier ones do not hand these keywords to `create_array`.
        layout = {"shape": blocks.shape, "chunks": blocks.chunksize, "dtype": blocks.dtype}
        da.to_zarr(blocks, zarr.create_array(tmp_path, **layout, **settings))
    assert (tmp_path / "c/0/0/0").read_bytes().startswith(SIGNATURE)
    assert np.array_equal(da.from_zarr(tmp_path).compute(), STACK)


@pytest.mark.parametrize(
    ("zarr_format", "encoding", "chunk"),
    [
        (3, {"serializer": XSTTCodec(), "compressors": None}, "raw/c/0/0/0"),
        (2, {"compressors": [XSTT()]}, "raw/0.0.0"),
    ],
)
def test_xarray_keeps_integers_and_zeros(zarr_format, encoding, chunk, tmp_path):
    data = STACK - STACK.min()
    dataset = xr.Dataset({"raw": (("frame", "y", "x"), data)}).chunk(frame=1)
    dataset.to_zarr(
        tmp_path, zarr_format=zarr_format, encoding={"raw": encoding}, consolidated=False
    )
    assert (tmp_path / chunk).read_bytes().startswith(SIGNATURE)
    read = xr.open_zarr(tmp_path, consolidated=False)["raw"]
    assert read.dtype == np.uint16
    assert np.array_equal(read, data)


@pytest.mark.skipif(zarr.__version__.startswith("3.1."), reason="came after zarr 3.1")
def test_the_fused_pipeline_and_rectilinear_chunks(tmp_path):
    settings = {
        "codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline",
        "array.rectilinear_chunks": True,
    }
    with zarr.config.set(settings):
        assert np.array_equal(round_trip(tmp_path, MOSAIC, chunks=[[33, 63], [100, 30]]), MOSAIC)
