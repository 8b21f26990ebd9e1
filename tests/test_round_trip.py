"""Any integer array comes back exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

import xstt_codec
from tests.common import MOSAIC, assert_round_trip, each_coder, used
from tests.corpus import each_mosaic, load_mosaic
from xstt_codec.coders import CODERS
from xstt_codec.simulate import simulate_mosaic

DTYPES = ["u1", "i1", *(order + kind for order in "<>" for kind in ("u2", "i2", "u4", "i4"))]


@each_coder
@each_mosaic
def test_real_frames(entry, coder):
    assert used(assert_round_trip(load_mosaic(entry), coder=coder), "coder") == {coder}


@each_coder
@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_over_its_full_range(dtype, coder):
    limits = np.iinfo(dtype)
    share = (MOSAIC - MOSAIC.min()) / np.ptp(MOSAIC)
    stretched = np.rint(limits.min + share * (limits.max - limits.min)).astype(dtype)
    assert (stretched.min(), stretched.max()) == (limits.min, limits.max)
    assert len(assert_round_trip(stretched, coder=coder)) < 0.9 * stretched.nbytes
    noise = np.random.default_rng(0).integers(limits.min, limits.max, (40, 50), endpoint=True)
    assert_round_trip(noise.astype(dtype), coder=coder)


@each_coder
@pytest.mark.parametrize("bits", [17, 22, 23, 24, 25, 31])
def test_dense_values_around_the_23_bits_of_openjpeg(bits, coder):
    rng = np.random.default_rng(bits)
    ramp = np.linspace(0, 2**bits - 64, 4096).reshape(64, 64) + rng.integers(64, size=(64, 64))
    assert_round_trip(ramp.astype(np.uint32), coder=coder)


@pytest.mark.parametrize(
    "options",
    [{"coder": "rans"}]
    + [
        {"coder": coder, "transform": name}
        for coder in ("jpeg2000", "htj2k")
        for name in ("none", "xstt1", "wsst-cocg2", "exstt1", "fitted")
    ],
    ids=str,
)
def test_the_harshest_patterns_of_16_bits(options):
    y, x = np.ogrid[:192, :192]
    # A ramp of all values, so that no value map narrows the range.
    ramp = np.arange(2**16)[::-1].reshape(-1, 64)[:, :, None].repeat(3, 2).reshape(-1, 192)
    for period in (1, 2, 3, 4, 8):
        for pattern in (
            y // period + x // period,
            y // period + 0 * x,
            y // period * (x // period),
        ):
            mosaic = np.vstack([pattern % 2 * 65535, ramp]).astype(np.uint16)
            assert used(assert_round_trip(mosaic, **options), "value_map") == {"none"}


@each_coder
@pytest.mark.parametrize(
    "shape",
    [
        *[(), (1,), (1, 1), (0,), (0, 5), (5, 0), (0, 4, 4), (3, 0, 4), (2, 0, 3, 3)],
        *[(5000,), (1, 999), (999, 1), (2, 500), (500, 2), (3, 301), (301, 7), (400, 8), (99, 10)],
        *[(1, 40, 40), (3, 33, 41), (2, 3, 24, 24), (300, 3, 3), (5000, 1, 1), (40, 40, 1)],
        (1,) * 62 + (30, 30),
    ],
    ids=str,
)
def test_every_shape(shape, coder):
    assert_round_trip(np.resize(np.sort(MOSAIC, axis=None), shape), coder=coder)


@pytest.mark.parametrize("shape", [(4000, 1, 1), (50, 32, 32), (9, 31, 33), (70000, 1), (3, 70000)])
def test_incompressible_data_grows_by_at_most_one_percent(shape):
    noise = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    assert used(assert_round_trip(noise), "kind") == {"stored"}


def test_a_constant_frame_takes_a_few_bytes():
    assert len(assert_round_trip(np.full((2000, 3000), -7, np.int16))) < 128


@each_coder
@pytest.mark.parametrize(
    "view",
    [
        MOSAIC[::-1, ::-1],
        MOSAIC[::3, 1::2],
        MOSAIC.T,
        np.broadcast_to(MOSAIC[0], (3, 50, 160)),
        np.stack([MOSAIC, MOSAIC + 1], axis=-1).transpose(2, 0, 1),
        np.frombuffer(b"\0" + MOSAIC.tobytes(), np.uint16, offset=1).reshape(MOSAIC.shape),
    ],
    ids=["reversed", "strided", "transposed", "broadcast", "interleaved", "unaligned"],
)
def test_any_strides(view, coder):
    assert_round_trip(view, coder=coder)


@pytest.mark.parametrize("shape", [(40, 50), (3, 40, 50), (2, 3, 4, 5)])
def test_memory_order_is_restored(shape):
    array = np.resize(MOSAIC, shape)
    assert np.isfortran(xstt_codec.decode(assert_round_trip(np.asfortranarray(array))))
    assert xstt_codec.decode(assert_round_trip(array)).flags.c_contiguous


@each_coder
@pytest.mark.parametrize("period", [1, 2, 4, 6], ids=["mono", "four-colour", "quad", "x-trans"])
def test_other_sensors_only_compress_less(period, coder):
    gains = np.random.default_rng(0).uniform(0.4, 1, (period, period))
    mosaic = (MOSAIC[::2, ::2][:60, :72] * np.tile(gains, (60 // period, 72 // period))).astype(
        "u2"
    )
    assert len(assert_round_trip(mosaic, coder=coder)) < 0.8 * mosaic.nbytes


@each_coder
def test_several_tiles_give_the_same_bytes_on_any_number_of_threads(coder):
    mosaic = np.tile(simulate_mosaic((401, 403)), (4, 4))
    stream = assert_round_trip(mosaic, coder=coder, threads=3)
    assert len(xstt_codec.info(stream).tiles) == (2 if coder == "rans" else 4)
    assert xstt_codec.encode(mosaic, coder=coder, threads=1) == stream


@each_coder
def test_padding_costs_next_to_nothing(coder):
    padded = np.pad(MOSAIC, ((0, 101), (0, 77)), constant_values=65535)
    stream = assert_round_trip(padded, coder=coder)
    assert len(stream) < len(xstt_codec.encode(MOSAIC, coder=coder)) + 16


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    npst.arrays(st.sampled_from(DTYPES), npst.array_shapes(min_dims=0, min_side=0, max_side=40)),
    st.sampled_from(CODERS),
)
def test_arbitrary_arrays(array, coder):
    assert_round_trip(array, coder=coder)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((4, 4), np.complex64), "complex64 is not supported: pass integers .* or floats"),
        (np.zeros((4, 4), bool), r"bool is not supported: pass array.astype\('uint8'\)"),
        (np.zeros((4, 4), np.int64), "int64 is not supported: pass integers of 8, 16 or 32"),
        (np.zeros((4, 4), np.uint64), "uint64 is not supported"),
        (np.ma.masked_less(MOSAIC, 500), "mask cannot be stored"),
        ("frame.dng", "not supported"),
    ],
)
def test_other_arrays_are_told_what_to_pass(array, message):
    with pytest.raises(xstt_codec.XSTTError, match=message):
        xstt_codec.encode(array)
