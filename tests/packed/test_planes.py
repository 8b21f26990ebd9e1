"""Packed planes are coded as their mosaic, and read as the array that they were."""

import io
from functools import partial
from itertools import permutations

import numpy as np
import pytest
import zarr

import xstt_codec
from tests.anatomy import Anatomy
from tests.common import MOSAIC, assert_round_trip, each_coder, each_plane_coder, errors
from tests.common import pack_planes as pack
from tests.compatibility import plain_decoder
from tests.corpus import each_mosaic, load_mosaic
from xstt_codec import XSTT, CorruptDataError, Reader, Writer, XSTTCodec, XSTTError, encode
from xstt_codec.decoding import decoder
from xstt_codec.noise.model import sigma
from xstt_codec.simulate import SENSOR
from xstt_codec.stream import layout

RGGB, RGBG = (0, 1, 2, 3), (0, 1, 3, 2)
STACK = np.stack([np.roll(MOSAIC, 10 * number, 0) for number in range(6)])
each_axis = pytest.mark.parametrize("axis", [-1, -3])


@each_coder
@pytest.mark.parametrize("sites", [RGGB, RGBG])
@pytest.mark.parametrize(("axis", "declared"), [(-1, None), (-1, -1), (-3, -3)])
def test_planes_take_the_bytes_of_their_mosaic(coder, sites, axis, declared):
    stream = assert_round_trip(pack(MOSAIC, sites, axis), coder=coder, channel_axis=declared)
    assert len(stream) <= len(encode(MOSAIC, coder=coder)) + 8
    assert xstt_codec.info(stream).channel_axis == declared


def test_any_order_of_the_channels_is_found():
    assert len({len(encode(pack(MOSAIC, it), coder="rans")) for it in permutations(RGGB)}) == 1


@each_mosaic
def test_real_frames_packed_by_colour_are_within_two_percent(entry):
    mosaic = load_mosaic(entry)[:1024, :1024]
    red = ["RGGB", "GRBG", "GBRG", "BGGR"].index(entry["pattern"] or "RGGB")
    planes = pack(mosaic, [site ^ red for site in RGBG])
    assert len(encode(planes, coder="rans")) <= 1.02 * len(encode(mosaic, coder="rans"))


def test_a_dark_first_frame_does_not_fix_the_order():
    frames = [np.zeros_like(MOSAIC), MOSAIC]
    with Writer(file := io.BytesIO(), coder="rans") as writer:
        for frame in frames:
            writer.append(pack(frame, RGBG))
    with Writer(mosaics := io.BytesIO(), coder="rans") as writer:
        for frame in frames:
            writer.append(frame)
    assert file.tell() <= mosaics.tell() + 8
    np.testing.assert_array_equal(Reader(file.getvalue()).read_planes(1), pack(MOSAIC, RGBG))


def narrow_frames():
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 4000, (2, 12, 1, 1))
    unrelated = levels[0] + levels[1] * (np.arange(2000) % 2)[:, None]
    return {
        "unrelated": unrelated + rng.poisson(2, (12, 2000, 4)),
        "equal columns": rng.integers(0, 4000, (8, 4000, 1)).repeat(4, 2),
        "tiny and flat": np.tile(rng.integers(0, 4000, (200, 1, 1, 1)), (4, 4, 4)),
    }


@each_coder
@pytest.mark.parametrize("kind", narrow_frames())
def test_frames_that_only_are_four_pixels_wide_do_not_grow(coder, kind):
    strips = narrow_frames()[kind].astype("u2")
    with Writer(as_frames := io.BytesIO(), coder=coder) as writer:
        for strip in strips.reshape(-1, *strips.shape[-2:]):
            writer.append(strip)
    assert len(assert_round_trip(strips, coder=coder)) <= 1.02 * as_frames.tell()


@pytest.mark.parametrize("shape", [(99, 4), (3, 50, 4), (50, 3, 4), (0, 8, 4), (8, 8, 5)])
def test_other_shapes_stay_readable_by_the_first_release(shape):
    assert assert_round_trip(np.resize(MOSAIC, shape), coder="rans")[8] == 1


@each_axis
@pytest.mark.parametrize("size", [(128, 160), (6, 10), (2, 2)], ids=["tiles", "tiny", "cell"])
def test_shape_index_and_length_mean_what_they_do_for_any_array(axis, size, monkeypatch):
    monkeypatch.setattr(layout, "_TILE_SIDE", 64)
    mosaics = np.tile(STACK, (1, 2, 1))[:, : size[0] + 8 * (size[0] > 99), : size[1]]
    planes = pack(mosaics.reshape(2, 3, *mosaics.shape[1:]), RGBG, axis)
    reader = Reader(stream := assert_round_trip(planes, channel_axis=axis, coder="rans"))
    frames = planes.reshape(-1, *planes.shape[-2:])
    assert (reader.shape, reader.frame_shape) == (planes.shape, frames.shape[1:])
    assert len(reader) == len(frames)
    for index in [*range(len(frames)), -1, 0]:
        np.testing.assert_array_equal(reader.read(index), frames[index])
    np.testing.assert_array_equal(reader.read_planes(4), planes[1, 1])
    np.testing.assert_array_equal(
        xstt_codec.decode(stream, 5, max_pixels=frames[5].size), frames[5]
    )
    assert reader._decoder.decodes_to(planes)
    planes[-1, -1, -1, -1, -1] += 1
    assert not reader._decoder.decodes_to(planes)


@each_axis
def test_reading_frame_by_frame_decodes_each_tile_once(axis, monkeypatch):
    calls, decode = [], decoder.decode_tile
    monkeypatch.setattr(decoder, "decode_tile", lambda *call: calls.append(1) or decode(*call))
    reader = Reader(encode(pack(STACK, axis=axis), channel_axis=axis, coder="rans"))
    for index in range(len(reader)):
        reader.read(index)
    assert len(calls) == len(STACK)


@each_axis
@pytest.mark.parametrize("dtype", ["u1", ">i2", "u4"])
@pytest.mark.parametrize("order", "CF")
def test_type_and_memory_order_come_back(axis, dtype, order):
    planes = pack(STACK[:2, :22, :30], axis=axis).astype(dtype, order=order)
    stream = assert_round_trip(planes, channel_axis=axis % 4, coder="rans")
    assert np.isfortran(xstt_codec.decode(stream)) == (order == "F")
    np.testing.assert_array_equal(plain_decoder.decode(stream).array, planes, strict=True)


@pytest.mark.parametrize("shape", [(0, 5, 4), (5, 0, 4), (0, 5, 5, 4), (900, 1, 1, 4)])
def test_empty_and_tiny_planes(shape):
    noise = np.random.default_rng(0).integers(0, 256, shape, "u1")
    assert_round_trip(noise, channel_axis=-1, coder="rans")


@each_axis
@each_plane_coder
def test_every_loss_keeps_its_promise(axis, coder):
    planes = pack(STACK[:2], RGBG, axis)
    coded = partial(encode, channel_axis=axis, coder=coder)
    for loss, bound in [({"max_error": 2}, 2), ({"noise": SENSOR}, sigma(SENSOR, planes) / 2)]:
        stream = coded(planes, **loss)
        assert (np.abs(errors(planes, stream)) <= bound).all()
        assert not xstt_codec.info(stream).lossless
        once = xstt_codec.decode(stream)
        assert not errors(once, coded(once, **loss)).any()
    assert 7.2 <= np.sqrt(np.mean(errors(planes, coded(planes, rmse=8)) ** 2)) <= 8.8
    assert 2.8 <= 8 * len(coded(planes, bpp=3)) / planes.size <= 3


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((8, 4), -1), ((8, 8, 3), -1), ((8, 8, 4), 0), ((8, 4, 8), 1), ((4,) * 3, 3)],
)
def test_an_axis_that_does_not_fit_is_refused(shape, axis):
    with pytest.raises(XSTTError, match=f"channel_axis={axis} does not fit"):
        encode(np.zeros(shape, "u2"), channel_axis=axis)


@pytest.mark.parametrize("axis", [-2, -4, True, 1.0, "last"])
def test_an_impossible_axis_is_refused_at_once(axis):
    with pytest.raises(XSTTError, match="channel_axis must be"):
        XSTTCodec(channel_axis=axis)


@pytest.mark.parametrize("change", [{"channel_order": 24}, {"channels": 2}, {"tile_width": 15}])
def test_impossible_fields_are_refused(change):
    with pytest.raises(CorruptDataError):
        xstt_codec.decode(Anatomy.of(encode(pack(MOSAIC), coder="rans")).set(**change).pack())


def test_damage_names_the_frames_as_index_counts_them():
    stream = bytearray(encode(pack(STACK[:3]), coder="rans"))
    stream[len(stream) // 2] ^= 1
    with pytest.raises(CorruptDataError, match=r"^frames 64 to 127: "):
        xstt_codec.decode(stream)
    np.testing.assert_array_equal(xstt_codec.decode(stream, 128), pack(STACK[2])[0])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(("axis", "declared"), [(-1, None), (-3, -3)])
def test_zarr_chunks_of_planes_take_the_bytes_of_their_mosaics(zarr_format, axis, declared):
    def stored(data, chunks, **options):
        codec = {"serializer": XSTTCodec(coder="rans", **options), "compressors": None}
        codec = codec if zarr_format == 3 else {"compressors": XSTT(coder="rans", **options)}
        zarr.create_array(store := {}, data=data, chunks=chunks, zarr_format=zarr_format, **codec)
        np.testing.assert_array_equal(zarr.open_array(store)[...], data)
        return sum(len(value) for key, value in store.items() if key[-1].isdigit())

    chunks = (1, 64, 48, 4) if axis == -1 else (1, 4, 64, 48)
    size = stored(pack(STACK, RGBG, axis), chunks, channel_axis=declared)
    assert size <= 1.02 * stored(STACK, (1, 128, 96))
