"""The experiments of Suzuki and Huang's paper, for any Bayer frames. See docs/paper.md."""

from xstt_codec.errors import needs_extra

with needs_extra("evaluation"):
    from xstt_codec.evaluation.curve_plots import plot_curves
    from xstt_codec.evaluation.curves import Curve, bd_psnr
    from xstt_codec.evaluation.development import develop
    from xstt_codec.evaluation.experiments import Measurements, measure
    from xstt_codec.evaluation.frame_plots import plot_frame
    from xstt_codec.evaluation.tables import report

__all__ = [
    "Curve",
    "Measurements",
    "bd_psnr",
    "develop",
    "measure",
    "plot_curves",
    "plot_frame",
    "report",
]
