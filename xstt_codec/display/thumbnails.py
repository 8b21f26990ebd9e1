"""Thumbnails: a small JPEG of a mosaic, which is binned first so that developing it is quick."""

import math
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from xstt_codec.display.colours import filter_rows
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.model.labels import black_levels, lit_area
from xstt_codec.support.arrays import Array

_QUALITY = 85
_SMALLEST_SIDE = 64  # Well above what LibRaw needs to develop a frame in colour.


def thumbnail(frame: RawFrame, size: int) -> tuple[bytes, str]:
    """A JPEG whose longer side is at most `size`, and a note if its colours had to be given up."""
    from xstt_codec.raw.previews import preview  # It needs the extra `raw`.

    small, note = binned(frame, size), ""
    try:
        picture = preview(small, size=size)
    except (XSTTError, TypeError) as error:  # Nothing has checked the metadata of `encode`.
        picture, note = preview(small.mosaic, size=size), f"Shown in grey: {error}"
    return bytes(imagecodecs.jpeg8_encode(picture, level=_QUALITY)), note


def binned(frame: RawFrame, size: int) -> RawFrame:
    """A mosaic of the same pattern, with at least `size` repeats of it along its longer side."""
    rows = filter_rows(frame) or ["W"]
    period = math.lcm(2, len(rows), len(rows[0]))
    short, long = sorted(frame.shape)
    factor = min(long // (period * size), short // max(_SMALLEST_SIDE, 8 * period))
    if factor < 2:
        return frame
    metadata = dict(frame.metadata)
    if (black := black_levels(metadata)) is not None and any(period % n for n in black.shape):
        metadata["black_level"] = float(black.mean())
    for key in "visible_area", "crop":
        if area := lit_area({"visible_area": metadata.get(key)}):
            metadata[key] = _binned_area(area, period, factor)
    return replace(frame, mosaic=_site_means(frame.mosaic, period, factor), metadata=metadata)


def _binned_area(area: dict[str, int], period: int, factor: int) -> dict[str, Any]:
    """Rounded inward, so that no masked pixel darkens an edge."""
    step, inner = period * factor, {}
    for start, length in ("top", "height"), ("left", "width"):
        inner[start] = -(-area[start] // step) * period
        inner[length] = max((area[start] + area[length]) // step * period - inner[start], 1)
    return inner


def _site_means(mosaic: Array, period: int, factor: int) -> Array:
    """Each site's mean over `factor` by `factor` repeats. NaN and infinities do not count."""
    step = period * factor
    down, across = mosaic.shape[0] // step, mosaic.shape[1] // step

    def sums(band: Array) -> Array:
        lines = band.reshape(factor, period, -1).sum(axis=0, dtype=float)
        return np.asarray(lines.reshape(period, across, factor, period).sum(axis=2))

    means = np.empty((down, period, across, period))
    for row in range(down):
        band = mosaic[row * step : (row + 1) * step, : across * step]
        if mosaic.dtype.kind == "f":
            known = np.isfinite(band)
            means[row] = sums(np.where(known, band, 0)) / sums(known)
        else:
            means[row] = np.rint(sums(band) / factor**2)
    return means.reshape(down * period, -1).astype(mosaic.dtype)
