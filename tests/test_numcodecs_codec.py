"""These run under zarr 2.18 as well as zarr 3."""

import json
import pickle

import numcodecs
import numpy as np
import pytest
import zarr

import xstt_codec
from tests.corpus import each_mosaic_and_a_coder, load_mosaic
from tests.zarr_support import largest_error, output_of, start_python
from xstt_codec import XSTT, CorruptDataError, NoiseModel, XSTTError
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.stream.container import SIGNATURE

ZARR_2 = zarr.__version__.startswith("2.")
MOSAIC = simulate_mosaic((96, 130))


def create(path, like, codec, *, chunks=None, **arguments):
    arguments |= {"shape": like.shape, "dtype": like.dtype, "chunks": chunks or like.shape}
    if ZARR_2:
        return zarr.create(store=str(path), compressor=codec, **arguments)
    return zarr.create_array(path, zarr_format=2, compressors=codec, **arguments)


def round_trip(path, data, codec, **arguments):
    create(path, data, codec, **arguments)[...] = data
    return zarr.open_array(str(path), mode="r")[...]


@each_mosaic_and_a_coder
def test_real_mosaics_come_back_exactly(entry, coder, tmp_path):
    mosaic = load_mosaic(entry)
    assert np.array_equal(
        round_trip(tmp_path, mosaic, XSTT(coder=coder), chunks=(503, 756)), mosaic
    )


@pytest.mark.parametrize("chunks", [(96, 130), (64, 64), (33, 47), (1, 130), (200, 200)])
def test_odd_chunks_and_edge_chunks(chunks, tmp_path):
    assert np.array_equal(round_trip(tmp_path, MOSAIC, XSTT(), chunks=chunks), MOSAIC)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", ">i2", "<i4", ">u4"])
@pytest.mark.parametrize("chunks", [(1, 48, 130), (2, 33, 64)])
def test_memory_order_and_byte_order_survive(order, dtype, chunks, tmp_path):
    stack = MOSAIC.reshape(2, 48, 130).astype(dtype)
    assert np.array_equal(round_trip(tmp_path, stack, XSTT(), order=order, chunks=chunks), stack)


@pytest.mark.parametrize("order", ["C", "F"])
def test_frames_can_be_assigned_one_by_one(order, tmp_path):
    stack = MOSAIC.reshape(2, 48, 130)
    array = create(tmp_path, stack, XSTT(), chunks=(1, 48, 130), order=order)
    array[0], array[1] = stack
    assert np.array_equal(array[...], stack)
    assert np.array_equal(array[1], stack[1])
    assert np.array_equal(array[1, 3:9, 5:], stack[1, 3:9, 5:])


def test_a_chunk_file_is_an_xstt_file(tmp_path):
    round_trip(tmp_path, MOSAIC, XSTT(pattern="grbg", metadata={"lens": "µ"}))
    assert (tmp_path / "0.0").read_bytes().startswith(SIGNATURE)
    assert np.array_equal(xstt_codec.decode(tmp_path / "0.0"), MOSAIC)
    info = xstt_codec.info(tmp_path / "0.0")
    assert (info.pattern, info.metadata) == ("GRBG", {"lens": "µ"})


def test_a_process_that_never_imports_us_reads_the_array(tmp_path):
    round_trip(tmp_path / "a", MOSAIC, XSTT(), chunks=(64, 64))
    code = "import sys, numpy, zarr; numpy.save(sys.argv[2], zarr.open(sys.argv[1], mode='r')[:])"
    output_of(start_python(code, tmp_path / "a", tmp_path / "read.npy"))
    assert np.array_equal(np.load(tmp_path / "read.npy"), MOSAIC)


def test_the_codec_does_not_need_zarr():
    code = "import sys; sys.modules['zarr'] = None; from xstt_codec import XSTT; print(XSTT())"
    assert output_of(start_python(code)) == "XSTT()\n"


@pytest.mark.parametrize(
    "options", [{}, {"coder": "htj2k", "max_error": 2}, {"noise": NoiseModel(0.5, 2, 64)}]
)
def test_configuration_repr_and_pickle_give_the_same_codec(options):
    codec = XSTT(**options)
    assert numcodecs.get_codec(json.loads(json.dumps(codec.get_config()))) == codec
    assert eval(repr(codec)) == codec
    assert pickle.loads(pickle.dumps(codec)) == codec
    assert codec != XSTT(max_error=7)


def test_threads_are_not_stored():
    assert XSTT(threads=64).get_config() == {"id": "xstt"}


def test_bad_options_are_refused_at_once():
    with pytest.raises(XSTTError, match=r"unknown option 'level'.*max_error"):
        XSTT(level=5)


def test_wide_integers_are_refused_at_the_first_write(tmp_path):
    with pytest.raises(XSTTError, match="int64 is not supported"):
        round_trip(tmp_path, MOSAIC.astype(np.int64), XSTT())


FILTERS = [numcodecs.Delta("<u2"), numcodecs.Shuffle(2)]


@pytest.mark.parametrize("before", FILTERS, ids=repr)
@pytest.mark.parametrize("options", [{}, {"max_error": 0}], ids=repr)
def test_lossless_is_exact_behind_a_filter(before, options, tmp_path):
    assert np.array_equal(round_trip(tmp_path, MOSAIC, XSTT(**options), filters=[before]), MOSAIC)


@pytest.mark.parametrize("before", FILTERS, ids=repr)
@pytest.mark.parametrize(
    "loss", [{"max_error": 1}, {"rmse": 2}, {"bpp": 3}, {"noise": NoiseModel(0.5, 2, 64)}], ids=min
)
def test_loss_is_refused_behind_a_filter(before, loss, tmp_path):
    with pytest.raises(XSTTError, match="remove the filters"):
        round_trip(tmp_path, MOSAIC, XSTT(**loss), filters=[before])


def test_it_works_as_the_sole_filter(tmp_path):
    assert np.array_equal(round_trip(tmp_path, MOSAIC, None, filters=[XSTT()]), MOSAIC)


def test_partial_writes_keep_the_error_bound(tmp_path):
    array = create(tmp_path, MOSAIC, XSTT(max_error=3))
    for y in range(0, 96, 16):
        array[y : y + 16] = MOSAIC[y : y + 16]
    assert largest_error(array[...], MOSAIC) == 3


@pytest.mark.parametrize(
    "out",
    [bytearray(MOSAIC.nbytes), np.empty(MOSAIC.size, "u2"), np.empty((1, *MOSAIC.shape), "u2")],
    ids=["bytes", "flat", "leading axis"],
)
def test_decoding_into_a_buffer(out):
    XSTT().decode(XSTT().encode(MOSAIC), out=out)
    assert bytes(out) == MOSAIC.tobytes()


@pytest.mark.parametrize(
    "other", [MOSAIC[1:], MOSAIC.reshape(130, 96), MOSAIC.view("i2"), MOSAIC.astype(">u2")]
)
def test_a_chunk_that_does_not_fit_the_buffer_is_an_error(other):
    out = np.zeros_like(MOSAIC)
    with pytest.raises(CorruptDataError, match="belongs to another array"):
        XSTT().decode(XSTT().encode(other), out=out)
    assert not out.any()


def test_a_chunk_of_another_size_is_an_error(tmp_path):
    round_trip(tmp_path, MOSAIC, XSTT())
    (tmp_path / "0.0").write_bytes(xstt_codec.encode(MOSAIC[2:]))
    with pytest.raises(ValueError, match=r"another array|reshape"):
        zarr.open_array(str(tmp_path), mode="r")[...]


def test_a_damaged_chunk_is_an_error(tmp_path):
    round_trip(tmp_path, MOSAIC, XSTT())
    chunk = bytearray((tmp_path / "0.0").read_bytes())
    chunk[len(chunk) // 2] ^= 1
    (tmp_path / "0.0").write_bytes(chunk)
    with pytest.raises(CorruptDataError):
        zarr.open_array(str(tmp_path), mode="r")[...]


@pytest.mark.skipif(not ZARR_2, reason="concerns zarr 2")
def test_the_format_3_codec_says_what_it_needs():
    with pytest.raises(ImportError, match=r"needs zarr 3\.1 or newer"):
        _ = xstt_codec.XSTTCodec
