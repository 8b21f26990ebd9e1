"""Histograms: how the values of each colour of a mosaic are spread."""

import math
from typing import NamedTuple

import numpy as np

from xstt_codec.display.colours import filter_rows
from xstt_codec.frames import RawFrame

_BINS = 128
_MOST_SAMPLES = 2**20


class Histogram(NamedTuple):
    """`counts` has equal bins from `low` to `high` for each colour's letter, or for "W" alone.

    `least` and `most` are the frame's extremes. `sampled` says that not every pixel was counted.
    """

    low: float
    high: float
    least: float
    most: float
    counts: dict[str, list[int]]
    sampled: bool


def histogram(frame: RawFrame) -> Histogram | None:
    """Of the finite values, or None if there are none."""
    mosaic, rows = frame.mosaic, filter_rows(frame) or ["W"]
    is_float = mosaic.dtype.kind == "f"
    finite = mosaic[np.isfinite(mosaic)] if is_float else mosaic
    if not finite.size:
        return None
    least, most = finite.min().item(), finite.max().item()
    if is_float:
        width = most / _BINS - least / _BINS or 1  # Their difference could overflow.
        bins, high = _BINS if most > least else 1, most
    else:
        width = -(-(most - least + 1) // _BINS)  # Bins of uneven numbers of values make a comb.
        bins = (most - least) // width + 1
        high = least + bins * width - 1
    # An odd step reaches all four sites of a Bayer mosaic whose pattern is not recorded.
    step = math.ceil(math.sqrt(mosaic.size / _MOST_SAMPLES)) | 1
    counts = {letter: np.zeros(bins, int) for letter in "".join(rows)}
    for y, x in np.ndindex(len(rows), len(rows[0])):
        values = mosaic[y :: len(rows) * step, x :: len(rows[0]) * step].astype(float)
        places = (values[np.isfinite(values)] / 2 - least / 2) / width * 2
        counts[rows[y][x]] += np.bincount(places.astype(int).clip(0, bins - 1), minlength=bins)
    lists = {letter: each.tolist() for letter, each in counts.items()}
    return Histogram(least, high, least, most, lists, step > 1)
