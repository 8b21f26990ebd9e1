from dataclasses import replace

import numpy as np
import pytest

from xstt_codec import XSTTError
from xstt_codec.evaluation import plot_curves, plot_frame
from xstt_codec.raw import RawFrame


def images(figure):
    return {axes.get_title(): axes.images[0].get_array() for axes in figure.axes if axes.images}


def test_curves_pass_through_the_measurements(result):
    whole, unscaled, scaled = plot_curves({"a": result, "b": replace(result, curves={})}).axes
    for line in whole.lines:
        curve = result.curves["unscaled"][line.get_label()]
        assert np.interp(curve.bpp[1], *line.get_data()) == pytest.approx(curve.psnr[1], abs=0.05)
    assert [len(axes.lines) for axes in (whole, unscaled, scaled)] == [11, 11, 10]


def test_no_curves_is_an_error(result):
    with pytest.raises(XSTTError, match="none of the frames"):
        plot_curves({"a": replace(result, curves={})})


def test_pictures_show_the_planes_and_find_the_only_detail():
    mosaic = np.full((256, 200), 100, np.uint16)
    mosaic[-20:, -20:] = np.random.default_rng(0).integers(0, 1000, (20, 20))
    figures = plot_frame(RawFrame(mosaic, "BGGR"))
    assert {
        name: plane.shape for name, plane in images(figures["planes"]).items()
    } == dict.fromkeys(("Y", "Dg", "C1", "C2"), (128, 100))
    dg = images(figures["dg"])["xstt1 5/3"]
    assert dg.shape == (64, 64)
    assert dg[-8:, -8:].std() > 50
    assert not dg[:32].any()
    assert np.all(images(figures["weights"])["Encoder (ideal)"][:32] == 0.5)


def test_a_blank_frame_has_blank_pictures():
    figures = plot_frame(RawFrame(np.zeros((64, 64), np.uint8), "RGGB"))
    assert not images(figures["planes"])["Y"].any()
