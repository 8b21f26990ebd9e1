"""The picture of the rate-distortion curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from xstt_codec.errors import XSTTError
from xstt_codec.evaluation.curves import psnr_by_log_rate
from xstt_codec.evaluation.experiments import TRANSFORMS, Measurements, common_choice
from xstt_codec.evaluation.paths import BASES
from xstt_codec.evaluation.rates import RATES
from xstt_codec.support.arrays import Array

_BPP = np.linspace(min(RATES), max(RATES), 25)
# The paper's transforms, in Okabe and Ito's colours. An edge-aware one is its base, dashed.
_COLOURS = {
    "msst": "#000000",
    "camra": "#CC79A7",
    "stt": "#E69F00",
    "wsst": "#009E73",
    "xstt1": "#D55E00",
    "xstt2": "#0072B2",
}
_STYLES = {
    "direct": ("#777777", ":"),
    "none": ("#777777", "-."),
    **{name: (colour, "-") for name, colour in _COLOURS.items()},
    **{name: (_COLOURS[base], "--") for name, base in BASES.items()},
}
# The paper leaves these out, and so does a plot of all.
_FURTHER_STYLES = {"wsst-cbcr": ("#56B4E9", "-"), "wsst-cocg2": ("#56B4E9", "-.")}


def plot_curves(results: Mapping[str, Measurements]) -> Figure:
    """The mean rate-distortion curves of the frames that have any, and their gains over msst."""
    traced = [result for result in results.values() if result.curves]
    if not traced:
        raise XSTTError("none of the frames has rate-distortion curves")
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    whole, unscaled, scaled = figure.subplots(1, 3, sharex=True)
    scaled.sharey(unscaled)
    anchor = _mean_psnr(traced, "unscaled", "msst")
    chosen = common_choice(results)
    styles = _STYLES if len(chosen) == len(TRANSFORMS) else _STYLES | _FURTHER_STYLES
    for name, (colour, dashes) in styles.items():
        if name not in traced[0].curves["unscaled"]:
            continue
        psnr = _mean_psnr(traced, "unscaled", name)
        whole.plot(_BPP, psnr, color=colour, linestyle=dashes, label=name)
        unscaled.plot(_BPP, psnr - anchor, color=colour, linestyle=dashes)
        if name in chosen:
            gain = _mean_psnr(traced, "scaled", name) - anchor
            scaled.plot(_BPP, gain, color=colour, linestyle=dashes)
    # Let "direct" leave the panel, or its fall would squeeze the other curves together.
    gains = [line.get_ydata() for line in (*unscaled.lines[1:], *scaled.lines)]
    unscaled.set_ylim(np.min(gains) - 0.2, np.max(gains) + 0.2)
    frames = "One frame" if len(traced) == 1 else f"Mean of {len(traced)} frames"
    whole.set(title=f"{frames}, planes unscaled", ylabel="PSNR after development, dB")
    unscaled.set(title="Gain, planes unscaled", ylabel="dB above unscaled msst")
    scaled.set(title="Gain, planes scaled", ylabel="dB above unscaled msst")
    for axes in (whole, unscaled, scaled):
        axes.set(xlabel="bits per pixel", xticks=RATES)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _mean_psnr(results: Sequence[Measurements], variant: str, name: str) -> Array:
    curves = [psnr_by_log_rate(result.curves[variant][name]) for result in results]
    return np.asarray(np.mean([curve(np.log(_BPP)) for curve in curves], axis=0))
