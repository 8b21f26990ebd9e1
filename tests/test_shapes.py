"""Channels on the last axis, narrow arrays, and chunks of small frames."""

import math

import numpy as np
import pytest

import xstt_codec
from tests.compatibility import plain_decoder
from xstt_codec import XSTT, archive, raw
from xstt_codec.simulate import simulate_mosaic

pytestmark = pytest.mark.filterwarnings("ignore:chunks of")
MOSAIC = simulate_mosaic((300, 400))
SHAPES = [
    *[(6400,), (6007,), (5000, 1), (1, 5000), (1667, 3), (5, 1000), (2, 700, 7), (9, 33, 33)],
    *[(12, 20, 20), (1200, 2, 2), (500, 3, 3), (5000, 1, 1), (50, 1, 100), (8, 16, 1), (41, 51, 3)],
    *[(3, 41, 51, 1), (2, 40, 30, 2), (2, 3, 17, 19, 3), (90, 4, 4, 4), (2, 700, 4), (41, 51, 5)],
]
EXTREMES = [
    *[(4, 3, 100_000), (2, 3, 20_000), (3, 2, 70_000), (2, 699_050, 3), (2, 3, 699_050)],
    *[(2, 131_071, 8, 3), (2, 120_149, 8, 3), (2, 31, 32_768, 3), (3, 32_769, 3), (2**21,)],
    *[(2**21 + 1,), (170_000, 3, 3), (1_500_000, 1, 1), (2, 2, 524_287, 1), (3, 1, 40_000, 4)],
]


def shaped(shape):
    return np.resize(MOSAIC[:, :80], shape)


def size(array, **options):
    return len(xstt_codec.encode(array, **options))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_any_shape_comes_back_and_the_format_page_reads_it(shape):
    array = shaped(shape)
    for each in array, np.asfortranarray(array).astype(">i4"):
        for stream in xstt_codec.encode(each, coder="rans"), XSTT(coder="htj2k").encode(each):
            decoded = xstt_codec.decode(stream)
            assert (decoded.dtype, np.array_equal(decoded, each)) == (each.dtype, True)
    assert np.array_equal(plain_decoder.decode(stream).array, array)
    if array.ndim > 2:
        frames = array.reshape(-1, *shape[-2:])
        assert all(np.array_equal(xstt_codec.decode(stream, at), frames[at]) for at in (0, -1))


@pytest.mark.parametrize("shape", [it for it in SHAPES if it[1:] and math.prod(it) > 4096], ids=str)
@pytest.mark.parametrize("coder", ["htj2k", "rans"])
def test_loss_holds_in_any_shape(shape, coder):
    def coded(**loss):
        stream = XSTT(coder=coder, **loss).encode(array)
        return stream, xstt_codec.decode(stream) - array.astype(float)

    array = shaped(shape)
    assert np.abs(coded(max_error=3)[1]).max() <= 3
    assert np.sqrt(np.mean(coded(rmse=6)[1] ** 2)) <= 6 * 1.1
    stream, errors = coded(bpp=4)
    assert 8 * len(stream) <= 4 * array.size
    assert xstt_codec.info(stream).lossless == (not errors.any())


def test_a_blank_frame_stays_blank_and_hides_no_error():
    chunk = np.zeros((16, 32, 32), "u2")
    chunk[5] = MOSAIC[:32, :32]
    errors = xstt_codec.decode(XSTT(rmse=8).encode(chunk)) - chunk.astype(float)
    assert np.flatnonzero(errors.any(axis=(1, 2))).tolist() == [5]
    assert errors[5].std() <= 8 * 1.1


@pytest.mark.parametrize("coder", ["jpeg2000", "htj2k", "rans"])
@pytest.mark.parametrize("side", [33, 255, 300])
def test_an_axis_of_one_channel_costs_nothing(coder, side):
    stack = np.stack([MOSAIC[:side, :side], MOSAIC[:side, -side - side % 2 :][:, :side]])
    assert size(stack[..., None], coder=coder) <= 1.02 * size(stack, coder=coder)


def test_a_colour_picture_is_smaller_than_its_planes_and_is_read_row_by_row(tmp_path):
    picture = np.stack([MOSAIC[::2, ::2] + np.uint16(it) for it in (0, 90, 7)], -1)
    stream = xstt_codec.encode(picture, coder="rans")
    assert len(stream) < 0.6 * size(np.moveaxis(picture, -1, 0), coder="rans")
    assert np.array_equal(
        plain_decoder.decode(xstt_codec.encode(picture[:9, :12], coder="rans")).array,
        picture[:9, :12],
    )
    with xstt_codec.Reader(stream) as reader:
        assert np.array_equal([reader.read(at) for at in range(len(reader))], picture)
    (tmp_path / "a.xstt").write_bytes(stream)
    assert (
        raw.compress(tmp_path / "a.xstt", tmp_path / "b.xstt", coder="rans").bytes_after
        < len(stream) + 9
    )


def test_large_pictures_take_several_tiles_and_outlast_a_cut(tmp_path):
    pictures = np.resize(MOSAIC, (2, 1001, 800, 3))
    stream = xstt_codec.encode(pictures, coder="rans")
    assert (stream[8], np.array_equal(xstt_codec.decode(stream), pictures)) == (3, True)
    (tmp_path / "cut.xstt").write_bytes(xstt_codec.encode(pictures[0], coder="rans")[:-9])
    xstt_codec.recover(tmp_path / "cut.xstt", tmp_path / "saved.xstt")
    assert np.array_equal(xstt_codec.decode(tmp_path / "saved.xstt"), pictures[0])


def test_a_chunk_that_a_filter_has_flattened_is_coded_by_its_rows():
    codec = XSTT(coder="rans")
    assert len(codec.encode(MOSAIC.ravel())) < len(codec.encode(MOSAIC)) + 20


def test_a_file_with_an_axis_of_one_channel_holds_mosaics(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([MOSAIC] * 2)[..., None])
    assert raw.read(tmp_path / "a.npy", stack=True).shape == (2, 300, 400)


@pytest.mark.parametrize("shape", EXTREMES, ids=str)
def test_no_arrangement_passes_the_limits_of_a_tile(shape):
    array = np.ones(shape, "u1")
    for coder in "htj2k", "rans":
        assert np.array_equal(xstt_codec.decode(XSTT(coder=coder).encode(array)), array)


def test_an_archive_does_not_take_the_rows_of_a_stream_for_frames(tmp_path):
    (tmp_path / "colour.xstt").write_bytes(xstt_codec.encode(np.dstack([MOSAIC[:40, :40]] * 3)))
    (tmp_path / "grey.xstt").write_bytes(xstt_codec.encode(MOSAIC[:40, :50, None]))
    report = archive.create([*tmp_path.iterdir()], tmp_path / "a.zarr")
    assert (report.stored, "3 channels" in report.failed["colour.xstt"]) == (["grey.xstt"], True)
    assert np.array_equal(archive.open(tmp_path / "a.zarr")["grey.xstt"], MOSAIC[:40, :50])
