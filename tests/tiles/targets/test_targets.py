"""`rmse` and `bpp`."""

import io
import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import xstt_codec
from tests.common import MOSAIC, each_coder, each_plane_coder, errors, rmse, used
from tests.corpus import each_mosaic, load_mosaic
from xstt_codec import XSTTError, encode
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.lossy import rounded, transformed
from xstt_codec.transforms.steps import TRANSFORMS

QUARTER_MP = simulate_mosaic((500, 500))


def bits_per_pixel(array, stream):
    return 8 * len(stream) / array.size


@each_plane_coder
@pytest.mark.parametrize(
    ("name", "wavelet"), [(name, each) for name in TRANSFORMS for each in TRANSFORMS[name].wavelets]
)
def test_every_transform_meets_rmse(name, wavelet, coder):
    mosaic = MOSAIC[1:, 1:]
    stream = encode(mosaic, rmse=6, transform=name, wavelet=wavelet, coder=coder)
    assert 5.4 < rmse(mosaic, stream) < 6.6
    assert (used(stream, "transform"), used(stream, "wavelet")) == ({name}, {wavelet})
    assert not xstt_codec.info(stream).lossless


@each_coder
@pytest.mark.parametrize(
    ("dtype", "offset"), [("u2", 60000), (">i2", -30000), ("u4", 4_000_000_000), ("i4", -(2**31))]
)
def test_rmse_does_not_depend_on_the_dtype(dtype, offset, coder):
    moved = (MOSAIC.astype(np.int64) + offset).astype(dtype)
    expected = errors(MOSAIC, encode(MOSAIC, rmse=4, coder=coder))
    assert np.array_equal(errors(moved, encode(moved, rmse=4, coder=coder)), expected)


@each_coder
@pytest.mark.parametrize(("bits", "target"), [(8, 1), (16, 1), (16, 3), (16, 300)])
def test_rmse_does_not_depend_on_the_bit_depth(bits, target, coder):
    mosaic = simulate_mosaic((128, 160), bits=bits)
    assert 0.9 < rmse(mosaic, encode(mosaic, rmse=target, coder=coder)) / target < 1.1


@each_coder
@pytest.mark.parametrize("target", [1e-300, 0.01, 0.3, 50, 1e4, 1e7, 1e300])
def test_rmse_is_never_exceeded_on_awkward_arrays(target, coder):
    noise = np.random.default_rng(0).integers(2**32, size=(40, 40), dtype=np.uint32)
    wide = MOSAIC.astype(np.uint32) * 1000 + noise[0, 0] % 7
    for array in (noise, wide, MOSAIC[0], MOSAIC[:, :3], MOSAIC.reshape(-1, 4, 4), MOSAIC // 999):
        assert rmse(array, encode(array, rmse=target, coder=coder)) <= 1.1 * target


@each_coder
@pytest.mark.parametrize("fill", [0, 65535])
def test_padding_neither_dilutes_rmse_nor_changes(fill, coder):
    padded = np.pad(MOSAIC, ((0, 150), (0, 201)), constant_values=fill)
    error = errors(padded, encode(padded, rmse=8, coder=coder))
    assert 7.2 < np.sqrt(np.mean(error[:128, :160] ** 2)) < 8.8
    assert not error[128:].any()
    assert not error[:, 160:].any()


def test_padding_does_not_dilute_rmse_in_tiny_frames():
    frames = MOSAIC.reshape(-1, 8, 10)
    padded = np.pad(frames, ((0, 0), (0, 8), (0, 6)))
    assert np.sqrt(np.mean(errors(padded, encode(padded, rmse=20))[:, :8, :10] ** 2)) < 22


@each_coder
@pytest.mark.parametrize("options", [{"rmse": 300}, {"bpp": 1}], ids=str)
def test_saturated_and_black_areas_never_wrap(options, coder):
    mosaic = np.clip((QUARTER_MP.astype(int) - 500) * 90, 0, 65535).astype(np.uint16)
    assert min(np.mean(mosaic == 0), np.mean(mosaic == 65535)) > 0.02
    assert np.abs(errors(mosaic, encode(mosaic, coder=coder, **options))).max() < 20000


@each_coder
def test_lossless_is_written_where_it_is_no_larger(coder):
    exact = encode(QUARTER_MP << 4, coder=coder)
    for options in (
        {"rmse": 2},
        {"bpp": bits_per_pixel(QUARTER_MP, exact) + 0.001},
        {"bpp": 1e300},
    ):
        assert encode(QUARTER_MP << 4, coder=coder, **options) == exact


@each_coder
@pytest.mark.parametrize("bpp", [0.1, 0.5, 2, 4, 6])
def test_bpp_fills_its_budget_metadata_included(bpp, coder):
    stream = encode(QUARTER_MP, bpp=bpp, coder=coder, metadata={"note": "x" * 500})
    assert 0.97 * bpp <= bits_per_pixel(QUARTER_MP, stream) <= bpp


@each_coder
@each_mosaic
def test_targets_hold_on_real_frames(entry, coder):
    mosaic = load_mosaic(entry)[:512, :512]
    stream = encode(mosaic, bpp=2, coder=coder)
    assert bits_per_pixel(mosaic, stream) <= 2
    assert bits_per_pixel(mosaic, stream) >= 1.94 or xstt_codec.info(stream).lossless
    assert rmse(mosaic, encode(mosaic, rmse=2, coder=coder)) <= 2.2


@each_coder
def test_quality_is_even_across_tiles_and_the_same_on_any_threads(coder):
    calm, busy = (simulate_mosaic((512, 512), bits=bits) for bits in (10, 14))
    mosaic = np.hstack([calm, calm, calm, calm, busy, busy, busy, busy] * 2)
    mosaic = mosaic.T if coder == "rans" else mosaic  # Its tiles are bands.
    stream = encode(mosaic, bpp=4, coder=coder, threads=3)
    error, tiles = errors(mosaic, stream), xstt_codec.info(stream).tiles
    each = [error[it.y : it.y + it.height, it.x : it.x + it.width].std() for it in tiles]
    assert len(each) == 4
    assert max(each) < 1.2 * min(each)
    assert 3.88 <= bits_per_pixel(mosaic, stream) <= 4
    assert encode(mosaic, bpp=4, coder=coder, threads=1) == stream


@pytest.mark.parametrize("streaming", [False, True])
def test_bpp_holds_over_a_stack(streaming):
    stack, file = np.stack([QUARTER_MP * 0, QUARTER_MP, QUARTER_MP[::-1]]), io.BytesIO()
    if streaming:
        with xstt_codec.Writer(file, bpp=2) as writer:
            for frame in stack:
                writer.append(frame)
    assert 1.94 <= bits_per_pixel(stack, file.getvalue() or encode(stack, bpp=2)) <= 2


@each_coder
def test_earlier_frames_get_what_an_exact_one_leaves_over(coder):
    stack = np.stack([QUARTER_MP, QUARTER_MP[::-1], QUARTER_MP >> 8, QUARTER_MP * 0])
    assert 1.94 <= bits_per_pixel(stack, encode(stack, bpp=2, coder=coder)) <= 2
    exact = encode(stack, coder=coder)
    assert encode(stack, bpp=bits_per_pixel(stack, exact) + 0.001, coder=coder) == exact


@each_coder
def test_hot_pixels_do_not_hide_that_lossless_fits(coder):
    rng = np.random.default_rng(0)
    mosaic = rng.poisson(20, (512, 512)).astype(np.uint16)
    mosaic[rng.random(mosaic.shape) < 0.001] = 65535
    exact = encode(mosaic, coder=coder)
    assert encode(mosaic, bpp=bits_per_pixel(mosaic, exact) + 0.001, coder=coder) == exact


def test_unlike_tiles_do_not_hide_that_lossless_fits():
    busy = np.tile(simulate_mosaic((512, 512)), (2, 2))
    mosaic = np.hstack([busy >> 7, busy] * 2)
    exact = encode(mosaic, coder="htj2k")
    assert encode(mosaic, bpp=bits_per_pixel(mosaic, exact) + 0.001, coder="htj2k") == exact


@each_coder
@pytest.mark.parametrize("bpp", [13, 20])
def test_a_high_rate_on_wide_values_does_not_overflow(bpp, coder):
    low_bits = np.random.default_rng(0).integers(1000, size=(512, 512), dtype=np.uint32)
    mosaic = simulate_mosaic((512, 512)).astype(np.uint32) * 1000003 + low_bits
    assert rmse(mosaic, encode(mosaic, bpp=bpp, coder=coder)) < 2**17


def test_a_refused_budget_names_one_that_will_do():
    frames = MOSAIC.reshape(-1, 16, 32)
    with pytest.raises(XSTTError, match="too small") as refusal:
        encode(frames, bpp=0.01)
    enough = 1.05 * float(re.search(r"about (\S+) bits", str(refusal.value))[1])
    assert bits_per_pixel(frames, encode(frames, bpp=enough)) <= enough


@pytest.mark.parametrize(
    "array", [MOSAIC, MOSAIC[:8, :8], MOSAIC[:0]], ids=["whole", "tiny", "empty"]
)
def test_a_budget_too_small_for_the_headers_is_an_error(array):
    with pytest.raises(XSTTError, match="too small"):
        encode(array, bpp=0.03)


def test_the_transform_beats_plain_planes_and_edge_awareness_costs_little():
    error = {
        name: rmse(QUARTER_MP, encode(QUARTER_MP, bpp=1, transform=name))
        for name in ("none", "xstt1", "exstt1")
    }
    assert error["xstt1"] < error["none"]
    assert error["exstt1"] < 1.02 * error["xstt1"]


def test_evening_out_the_colours_pays_where_their_gains_differ(monkeypatch):
    scene = gaussian_filter(np.random.default_rng(0).normal(0, 1500, (256, 256)), 1.5) + 2000
    mosaic = (scene * np.tile([[0.4, 1], [1, 0.6]], (128, 128))).astype(np.uint16)
    evened = rmse(mosaic, encode(mosaic, bpp=3))
    monkeypatch.setattr(transformed, "site_gains", lambda planes, red: transformed.EVEN)
    assert evened < 0.9 * rmse(mosaic, encode(mosaic, bpp=3))


@each_coder
@pytest.mark.parametrize(
    "options", [{"rmse": 20}, {"rmse": 40}, {"rmse": 400}, {"bpp": 0.1}], ids=str
)
@pytest.mark.parametrize("shape", [(256, 256), (255, 301)])
def test_each_colour_keeps_its_mean(shape, options, coder):
    light = np.tile([[1800, 600], [600, 150]], (160, 160))[: shape[0], : shape[1]]
    mosaic = np.random.default_rng(0).poisson(light).astype(np.uint16)
    error = errors(mosaic, encode(mosaic, coder=coder, **options))
    assert max(abs(error[y::2, x::2].mean()) for y in (0, 1) for x in (0, 1)) < 2


@each_coder
def test_clipped_shadows_keep_their_mean(coder):
    noise = np.random.default_rng(0).normal(0, 40, QUARTER_MP.shape)
    mosaic = np.clip(QUARTER_MP + noise - 700, 0, None).astype(np.uint16)
    error = errors(mosaic, encode(mosaic, coder=coder, rmse=60))
    assert max(abs(error[y::2, x::2].mean()) for y in (0, 1) for x in (0, 1)) < 2


def test_rans_is_more_exact_than_jpeg_2000_at_the_same_size_and_max_more_than_fast():
    options = [{}, {"coder": "rans"}, {"coder": "rans", "effort": "max"}]
    default, fast, most = (rmse(QUARTER_MP, encode(QUARTER_MP, bpp=3, **it)) for it in options)
    assert most < fast < 0.85 * default


def test_the_effort_changes_the_size_but_not_the_error():
    fast, most = (encode(QUARTER_MP, coder="rans", rmse=5, effort=it) for it in ("fast", "max"))
    assert len(most) < len(fast)
    assert np.array_equal(xstt_codec.decode(most), xstt_codec.decode(fast))


def test_rans_gives_saturated_areas_back_exactly():
    mosaic = QUARTER_MP.copy()
    mosaic[100:300, 100:300] = 4095
    assert not errors(mosaic, encode(mosaic, coder="rans", rmse=9))[108:292, 108:292].any()


@each_coder
def test_a_colour_that_is_mostly_clamped_keeps_its_mean(coder):
    light = np.tile([[9000, 3000], [3000, 20]], (128, 128))
    light[:20] *= 6
    mosaic = np.random.default_rng(0).poisson(light).astype(np.uint16)
    mosaic[100:104, 1::2] = 30000
    error = errors(mosaic, encode(mosaic, coder=coder, rmse=3000))
    assert max(abs(error[y::2, x::2].mean()) for y in (0, 1) for x in (0, 1)) < 2


def dark_frame(shape: tuple[int, int], noise: float, hot_share: float = 0) -> Array:
    rng = np.random.default_rng(0)
    mosaic = np.rint(rng.normal(512, noise, shape)).astype(np.uint16)
    hot = rng.random(shape) < hot_share
    mosaic[hot] = rng.integers(600, 2**16, hot.sum())
    return mosaic


def largest_drift(mosaic: Array, stream: bytes) -> float:
    error = errors(mosaic, stream)
    return float(max(abs(error[y::2, x::2].mean()) for y in (0, 1) for x in (0, 1)))


@pytest.mark.parametrize("options", [{"rmse": 8}, {"rmse": 15}, {"bpp": 0.2}], ids=str)
@pytest.mark.parametrize("stripes", [(200, 1), (1, 6000)], ids=["rows", "columns"])
def test_a_wide_frame_with_stripes_keeps_its_means(stripes, options):
    offsets = np.random.default_rng(1).normal(0, 12, stripes)
    mosaic = (dark_frame((200, 6000), 2) + offsets).astype(np.uint16)
    assert largest_drift(mosaic, encode(mosaic, coder="rans", **options)) < 1


@pytest.mark.parametrize("shape", [(5, 400), (400, 5), (33, 33)])
def test_the_last_line_of_an_odd_frame_counts_once_in_its_means(shape):
    mosaic = dark_frame(shape, 30)
    mosaic[-2:] += 400
    mosaic[:, -2:] += 400
    assert largest_drift(mosaic, encode(mosaic, coder="rans", rmse=2000)) < 1


@pytest.mark.parametrize("spare", [0.001, 0.4])
@pytest.mark.parametrize(
    "mosaic",
    [
        dark_frame((512, 512), 2, hot_share=0.03),
        np.maximum(dark_frame((512, 512), 3), 516),
        QUARTER_MP[:256, :256].repeat(2, axis=0).repeat(2, axis=1),
    ],
    ids=["hot", "clipped", "enlarged"],
)
def test_rans_is_exact_where_that_fits_but_looks_too_large(mosaic, spare):
    exact = encode(mosaic, coder="rans")
    assert encode(mosaic, coder="rans", bpp=bits_per_pixel(mosaic, exact) + spare) == exact


@pytest.mark.parametrize("bpp", [0.4, 0.5, 0.6, 0.7])
@pytest.mark.parametrize("noise", [2, 3])
def test_rans_fills_its_budget_on_a_frame_of_few_values(noise, bpp):
    mosaic = dark_frame((512, 512), noise)
    assert 0.97 * bpp <= bits_per_pixel(mosaic, encode(mosaic, coder="rans", bpp=bpp)) <= bpp


def test_what_the_finest_step_leaves_over_makes_tiles_exact():
    mosaic = dark_frame((2048, 2048), 3, hot_share=0.001)
    bpp = bits_per_pixel(mosaic, encode(mosaic, coder="rans")) - 0.4
    stream = encode(mosaic, coder="rans", bpp=bpp)
    assert bpp - 0.25 <= bits_per_pixel(mosaic, stream) <= bpp
    assert not errors(mosaic, stream)[:1024].any()


def test_effort_max_finds_its_step_with_fast_codings(monkeypatch):
    calls, real = [], rounded.encode
    monkeypatch.setattr(rounded, "encode", lambda *args: calls.append(1) or real(*args))
    mosaic = dark_frame((512, 512), 20)
    stream = encode(mosaic, coder="rans", effort="max", bpp=1)
    assert 0.97 <= bits_per_pixel(mosaic, stream) <= 1
    assert len(calls) <= 3
