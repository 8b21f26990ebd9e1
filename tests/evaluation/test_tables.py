from dataclasses import replace

import pytest

from xstt_codec import XSTTError
from xstt_codec.evaluation import Curve, report


def rows(text, label):
    cells = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
    return [row[1:] for row in cells if row[:1] == [label]]


def with_gains(result, bpp, step):
    """Each curve of exstt1 lies a known number of steps above all others."""
    steps = {"unscaled": 1, "ideal": 2, "scaled": 3, "stabilised": 4}
    curves = {
        variant: {
            name: Curve(
                [2, 5], [psnr + step * steps[variant] * (name == "exstt1") for psnr in ends]
            )
            for name in result.curves[variant]
        }
        for variant, ends in zip(steps, [(40, 58)] * 2 + [(50, 68)] * 2, strict=True)
    }
    rates = dict.fromkeys(result.lossless_bpp, 8) | {"exstt1": bpp}
    return replace(result, curves=curves, lossless_bpp=rates)


def test_means_use_the_right_anchors_and_skip_frames_without_curves(result):
    smooth = replace(with_gains(result, 3, 0), curves={}, left_out="it is too smooth")
    text = report({"a": with_gains(result, 7, 0.1), "b": with_gains(result, 8, 0.3), "c": smooth})
    overview, edges, weights = rows(text, "exstt1")
    assert overview == ["6.00", "+0.20", "+10.60"]
    assert edges == [*(f"{each['exstt1']:+.1f}" for each in result.dg_change.values()), "-2.000"]
    assert weights == ["+0.20", "+0.40", "+0.60", "+0.80"]
    assert "Frames measured: 3, 128 x 160 pixels of each. Frames in the BD-PSNR means: 2." in text
    assert "`c` is left out of BD-PSNR: it is too smooth." in text
    assert "`a` is developed with an assumed white level, white balance." in text


def test_without_curves_there_are_no_empty_columns(result):
    text = report({"a": replace(result, curves={})}, each_frame=True)
    assert "dB" not in text
    assert rows(text, "`a`")[0] == [f"{bpp:.2f}" for bpp in result.lossless_bpp.values()]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("<b>[été]*", "`<b>[été]*`"),
        ("a|b", r"`a\|b`"),
        ("`a``", "``` `a`` ```"),
        ("a\n# b\udcff", r"`a\n# b\udcff`"),
    ],
)
def test_names_stay_text(result, name, cell):
    assert f"\n| {cell} " in report({name: result}, each_frame=True)


def test_nothing_to_report_is_an_error():
    with pytest.raises(XSTTError, match="no measurements"):
        report({})
