import pytest

from xstt_codec import XSTTError
from xstt_codec.evaluation import measure, plot_curves, report


def test_chosen_transforms_have_the_figures_of_a_full_run(frame, result):
    some = measure(frame, transforms=["wsst-cbcr", "exstt1"])
    names = ["direct", "exstt1", "wsst-cbcr", "auto"]
    assert list(some.lossless_bpp.items()) == [(it, result.lossless_bpp[it]) for it in names]
    assert some.dg_change["9/7"] == {"exstt1": result.dg_change["9/7"]["exstt1"]}
    assert list(some.curves["unscaled"]) == ["direct", "msst", "exstt1", "wsst-cbcr"]
    for variant, curves in some.curves.items():
        assert curves == {name: result.curves[variant][name] for name in curves}
    assert "| wsst-cbcr |" in report({"a": some}, each_frame=True)
    labels = [it.get_label() for it in plot_curves({"a": some}).axes[0].lines]
    assert labels == ["direct", "msst", "exstt1", "wsst-cbcr"]
    for show in (report, plot_curves):
        with pytest.raises(XSTTError, match="different transforms"):
            show({"a": some, "b": result})


@pytest.mark.parametrize(
    ("given", "message"), [("auto", "unknown transform"), ([], "no transform"), (3, "unknown")]
)
def test_a_bad_choice_is_refused(frame, given, message):
    with pytest.raises(XSTTError, match=message):
        measure(frame, transforms=given)
