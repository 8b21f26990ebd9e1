import numpy as np
import pytest

import xstt_codec
from xstt_codec import XSTTError, transforms
from xstt_codec.evaluation import bd_psnr, develop, direct, measure, paths
from xstt_codec.evaluation.scene import Scene
from xstt_codec.evaluation.weights import decode_ideally, weight_maps
from xstt_codec.raw import RawFrame
from xstt_codec.tiles.lossy import transformed


def diagonal_stripes(sign):
    """Constant along the falling diagonal for a sign of -1, and along the rising one for 1."""
    y, x = np.ogrid[:64, :64]
    values = np.random.default_rng(0).integers(0, 4096, 128, np.uint16)
    return RawFrame(values[(x + sign * y) % 128], "RGGB")


def test_every_transform_has_a_rate_and_curves_from_five_to_two_bpp(result):
    assert (result.shape, result.left_out) == ((128, 160), None)
    assert result.assumed == ("white_level", "white_balance")
    assert set(result.lossless_bpp) == {"direct", "auto", *transforms.NAMES}
    assert {variant: set(curves) for variant, curves in result.curves.items()} == {
        "unscaled": {"direct", *transforms.NAMES},
        "scaled": set(transforms.NAMES),
        "ideal": {"exstt1", "exstt2", "wwsst"},
        "stabilised": {"exstt1", "exstt2", "wwsst"},
    }
    for curves in result.curves.values():
        for curve in curves.values():
            assert curve.bpp == pytest.approx([5, 4, 3, 2], abs=0.1)
            assert np.all(np.diff(curve.psnr) < 0)


def test_lossless_rates_are_those_of_real_codings(frame, result):
    rates, pixels = result.lossless_bpp, frame.mosaic.size
    assert rates["auto"] == pytest.approx(8 * len(xstt_codec.encode(frame.mosaic)) / pixels, 1e-3)
    assert rates["stt"] == rates["xstt1"] == pytest.approx(rates["auto"], 0.1)
    assert rates["direct"] > 3 * rates["xstt1"]


def test_direct_codes_sixteen_bit_rgb_with_the_colour_transform(frame):
    picture = develop(frame)
    assert abs(direct.decode(direct.encode(picture)) - picture).max() < 0.51 / 65535
    error = direct.decode(direct.encode(picture, 300)) - picture
    assert 65535 * error.std() == pytest.approx(300, 0.2)
    grey = np.repeat(picture[..., 1:2], 3, axis=2)
    assert len(direct.encode(grey)) < 0.45 * len(direct.encode(picture))


def test_scaling_helps_only_where_the_planes_differ_in_weight(result):
    gain = {
        name: bd_psnr(result.curves["unscaled"][name], result.curves["scaled"][name])
        for name in ("none", "msst")
    }
    assert gain["none"] == pytest.approx(0, abs=1e-6)
    assert gain["msst"] > 0.5


def test_ideal_and_stabilised_weights_beat_the_decoders(result):
    curves = {variant: each["exstt1"] for variant, each in result.curves.items()}
    assert curves["ideal"].bpp == curves["unscaled"].bpp
    assert bd_psnr(curves["unscaled"], curves["ideal"]) > 0.02
    assert bd_psnr(curves["scaled"], curves["stabilised"]) > 0.02


@pytest.mark.parametrize("name", paths.BASES)
def test_ideal_weights_undo_a_fine_coding_exactly_even_in_flat_areas(frame, name):
    scene = Scene.of(RawFrame(frame.mosaic & 0xFF00, frame.pattern))
    transform = paths.lossy_transform(scene, name)
    body = transformed.encode(scene.mosaic, transform, "jpeg2000", 0.01, scaled=False)
    assert np.array_equal(decode_ideally(scene, transform, body), scene.mosaic)
    assert not np.array_equal(paths.decode(scene, body), scene.mosaic)


def test_ideal_decoding_without_edge_weights_is_the_codecs_own(frame):
    scene = Scene.of(frame)
    transform = paths.lossy_transform(scene, "xstt1")
    body = transformed.encode(scene.mosaic, transform, "jpeg2000", 5)
    assert abs(decode_ideally(scene, transform, body) - paths.decode(scene, body)).mean() < 1e-3


def test_dg_change_is_that_of_the_public_transforms(frame, result):
    plain, aware = (
        np.mean(transforms.forward(frame.mosaic, name, pattern="GRBG")[1] ** 2.0)
        for name in ("xstt2", "exstt2")
    )
    assert result.dg_change["5/3"]["exstt2"] == pytest.approx(100 * (aware - plain) / plain)


@pytest.mark.parametrize(("sign", "weight"), [(-1, 1), (1, 0)])
def test_weights_follow_the_edges_and_remove_dg(sign, weight):
    frame = diagonal_stripes(sign)
    (no_rate, encoder), *decoders = weight_maps(Scene.of(frame), "5/3")
    assert no_rate is None
    assert np.median(encoder) == pytest.approx(weight, abs=0.01)
    drifts = [abs(weights - encoder).mean() for _, weights in decoders]
    assert 0 < drifts[0] < drifts[-1] < 0.5
    plain, aware = (
        paths.green_difference(Scene.of(frame), name, "5/3")[3:-3, 3:-3]
        for name in ("wsst", "wwsst")
    )
    assert paths.energy_change(plain, aware) < -99.9


@pytest.mark.parametrize("shift", [5, 12])
def test_a_frame_that_is_lossless_within_the_range_is_left_out(frame, shift):
    steps = []
    result = measure(
        RawFrame(frame.mosaic >> shift, frame.pattern), progress=lambda *step: steps.append(step)
    )
    assert result.curves == {}
    assert result.left_out.startswith("it is lossless at")
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]


def test_a_frame_that_develops_to_black_is_left_out(frame):
    dark = RawFrame(frame.mosaic, frame.pattern, {"black_level": 60000, "white_level": 65535})
    result = measure(dark, crop=64)
    assert (result.curves, result.left_out) == ({}, "direct gives no curve from 2 to 5 bpp")


def test_a_crop_is_whole_cells_from_the_middle(frame):
    assert np.array_equal(Scene.of(frame, 67).mosaic, frame.mosaic[30:96, 46:112])
    with pytest.raises(XSTTError, match="crop must be a whole number of at least 64"):
        measure(frame, crop=0)


def test_threads_change_nothing(frame, result):
    again = measure(frame, lossy=False, threads=2)
    assert (again.lossless_bpp, again.dg_change) == (result.lossless_bpp, result.dg_change)
    assert (again.curves, again.left_out) == ({}, None)
