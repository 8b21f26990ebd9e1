"""Pictures of one frame: its four planes, its Dg, and its edge weights."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter

from xstt_codec.evaluation import paths
from xstt_codec.evaluation.development import render
from xstt_codec.evaluation.experiments import DG_WAVELETS
from xstt_codec.evaluation.rates import RATES
from xstt_codec.evaluation.scene import Scene
from xstt_codec.evaluation.weights import weight_maps
from xstt_codec.frames import Picture
from xstt_codec.stream.layout import Window

_DETAIL_CELLS = 64


def plot_frame(frame: Picture, *, crop: int | None = 512) -> dict[str, Figure]:
    """The pictures "planes", "dg" and "weights" of the part of a frame that `measure` takes.

    The last two show the detail in which Dg is strongest.
    """
    scene = Scene.of(frame, crop)
    detail = _strongest_detail(scene)
    return {
        "planes": _plot_planes(scene),
        "dg": _plot_dg(scene, detail),
        "weights": _plot_weights(scene, detail),
    }


def _strongest_detail(scene: Scene) -> Window:
    """A window into a plane."""
    energy = paths.green_difference(scene, "xstt1", "5/3") ** 2
    side = min(_DETAIL_CELLS, *energy.shape)
    by_corner = uniform_filter(energy, side, origin=-(side // 2))
    by_corner = by_corner[: energy.shape[0] - side + 1, : energy.shape[1] - side + 1]
    top, left = np.unravel_index(by_corner.argmax(), by_corner.shape)
    return slice(top, top + side), slice(left, left + side)


def _plot_planes(scene: Scene) -> Figure:
    transform = paths.lossy_transform(scene, "xstt1")
    planes = paths.lossy_planes(scene, transform)
    figure = Figure(figsize=(8.5, 7.2), layout="compressed")
    figure.suptitle("The planes of xstt1 with 9/7, each about its median")
    panels = figure.subplots(2, 2).flat
    for axes, name, site in zip(panels, ("Y", "Dg", "C1", "C2"), transform.outputs, strict=True):
        plane = planes[site] - np.median(planes[site])
        low, high = np.percentile(plane, [1, 99])
        image = _bare(axes, name).imshow(plane, cmap="gray", vmin=low, vmax=high)
        figure.colorbar(image, label="counts")
    return figure


def _plot_dg(scene: Scene, detail: Window) -> Figure:
    figure = Figure(figsize=(9, 5.8), layout="compressed")
    figure.suptitle("Dg without and with edge-aware steps, in the detail where it is strongest")
    pixels = tuple(slice(2 * cells.start, 2 * cells.stop) for cells in detail)
    picture = render(scene, scene.mosaic)[pixels]
    for wavelet, panels in zip(DG_WAVELETS, figure.subplots(2, 3), strict=True):
        plain, aware = (
            paths.green_difference(scene, name, wavelet)[detail] for name in ("xstt1", "exstt1")
        )
        change = paths.energy_change(plain, aware)
        limit = max(float(np.percentile(abs(plain), 99.5)), 1)
        _bare(panels[0], "Developed").imshow(picture)
        titles = f"xstt1 {wavelet}", f"exstt1 {wavelet}: energy {change:+z.0f}%"
        for axes, title, plane in zip(panels[1:], titles, (plain, aware), strict=True):
            image = _bare(axes, title).imshow(plane, cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(image, label="counts")
    return figure


def _plot_weights(scene: Scene, detail: Window) -> Figure:
    figure = Figure(figsize=(12, 5), layout="compressed")
    figure.suptitle("The paper's edge weights as exstt1 predicts G2 from G1")
    grid = figure.subplots(2, 1 + len(RATES))
    for wavelet, panels in zip(DG_WAVELETS, grid, strict=True):
        panels[0].set_ylabel(wavelet, fontsize="large")
        for axes, (bpp, weights) in zip(panels, weight_maps(scene, wavelet), strict=True):
            title = "Encoder (ideal)" if bpp is None else f"Decoder, {bpp:.1f} bpp"
            image = _bare(axes, title).imshow(weights[detail], cmap="PuOr", vmin=0.25, vmax=0.75)
    figure.colorbar(image, ax=grid, extend="both", label="weight of the diagonal \\ against /")
    return figure


def _bare(axes: Axes, title: str) -> Axes:
    axes.set(title=title, xticks=[], yticks=[])
    return axes
