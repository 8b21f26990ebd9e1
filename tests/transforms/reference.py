"""The transforms, one pixel at a time on the mosaic itself, sharing no code with the package."""

import math
from fractions import Fraction

import numpy as np

PAIRS = {
    "H": [[(0, -1), (0, 1)]],
    "V": [[(-1, 0), (1, 0)]],
    "CROSS": [[(0, -1), (0, 1)], [(-1, 0), (1, 0)]],
    "DIAG": [[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]],
}
ROUNDS = {
    "haar": [(-0.5, 0.25)],
    "5/3": [(-0.5, 0.25)],
    "9/7": [(-1.58613434205992, -0.05298011857295), (0.882911075530940, 0.443506852043967)],
}
BASES = {"exstt1": "xstt1", "exstt2": "xstt2", "wwsst": "wsst", "stt": "xstt1", "msst": "wsst"}
OUTPUTS = {"wsst": "B G2 R G1", "wsst-cocg2": "R G2 G1 B", "camra": "R G2 G1 B"}


def steps(name, wavelet):
    def group(text, wavelet=wavelet):
        return [
            (*step.split("."), wavelet == "haar", p if step[0] == "P" else u)
            for p, u in ROUNDS[wavelet]
            for step in text.split()
        ]

    def w(low, high, stencil, wavelet=wavelet):
        return group(f"P.{high}.{stencil} U.{low}.{stencil}", wavelet)

    outer = "haar" if wavelet == "haar" else "5/3"
    greens = w("G1", "G2", "DIAG")
    separable = w("G1", "B", "V") + w("R", "G2", "V") + w("R", "G1", "H") + w("G2", "B", "H")
    return {
        "none": [],
        "xstt1": group("P.R.CROSS P.B.CROSS U.G1.CROSS U.G2.CROSS") + greens,
        "xstt2": group("P.R.CROSS P.B.CROSS", outer) + greens + group("U.G1.CROSS", outer),
        "wsst": greens + w("B", "R", "DIAG") + w("B", "G1", "V"),
        "wsst-cbcr": greens + group("P.R.H P.B.V U.G1.CROSS"),
        "wsst-cocg2": separable + greens,
        "camra": separable + w("G1", "G2", "DIAG", "haar"),
    }[name]


def mirrored(index, length):
    while not 0 <= index < length:
        index = -index if index < 0 else 2 * (length - 1) - index
    return index


def mean(image, y, x, stencil, in_cell, gamma):
    """The neighbours' mean: edge-aware unless `gamma` is None."""

    def at(y, x):
        return image[mirrored(y, image.shape[0]), mirrored(x, image.shape[1])]

    def activity(pair):
        (ay, ax), (by, bx) = pair
        return 1 + sum(
            abs(at(y + v + ay, x + h + ax) - at(y + v + by, x + h + bx)) ** gamma
            for v in (-2, 0, 2)
            for h in (-2, 0, 2)
            if stencil == "DIAG" or (v // 2, h // 2) not in pair
        )

    if gamma is None:
        places = [(y + v, x + h) for pair in PAIRS[stencil] for v, h in pair]
        if in_cell:
            places = [(v, h) for v, h in places if (v // 2, h // 2) == (y // 2, x // 2)]
        return sum(at(*place) for place in places) / Fraction(len(places))
    sum_a, sum_b = (sum(at(y + v, x + h) for v, h in pair) for pair in PAIRS[stencil])
    a, b = map(activity, PAIRS[stencil])
    return (b * sum_a + a * sum_b) / Fraction(2 * (a + b))


def forward(mosaic, name, wavelet, pattern="RGGB", gamma=None):
    whole = mosaic.dtype.kind != "f" and wavelet != "9/7"
    if gamma is None and name in ("exstt1", "exstt2", "wwsst"):
        gamma = 1 if whole else 0.5
    name = BASES.get(name, name)
    (ry, rx), (by, bx) = (divmod(pattern.index(colour), 2) for colour in "RB")
    sites = {"R": (ry, rx), "G1": (ry, bx), "G2": (by, rx), "B": (by, bx)}
    image = mosaic.astype(object)
    for kind, site, stencil, in_cell, coefficient in steps(name, wavelet):
        weighted = kind == "P" and stencil in ("CROSS", "DIAG")
        for y in range(sites[site][0], image.shape[0], 2):
            for x in range(sites[site][1], image.shape[1], 2):
                m = mean(image, y, x, stencil, in_cell, gamma if weighted else None)
                if whole:
                    image[y, x] += -math.floor(m) if kind == "P" else math.floor(m / 2)
                else:
                    image[y, x] += 2 * coefficient * m
    outputs = [sites[site] for site in OUTPUTS.get(name, "G1 G2 B R").split()]
    return [image[y::2, x::2].astype(np.float64) for y, x in outputs]


def edge_aware(mosaic, name, wavelet, pattern, gamma):
    """The planes and the weights, in plain NumPy on the whole mosaic, with the paper's formula."""
    whole = mosaic.dtype.kind != "f" and wavelet != "9/7"
    (ry, rx), (by, bx) = (divmod(pattern.index(colour), 2) for colour in "RB")
    corners = {"R": (ry, rx), "G1": (ry, bx), "G2": (by, rx), "B": (by, bx)}
    sites = {site: np.s_[y::2, x::2] for site, (y, x) in corners.items()}
    image, weights, (height, width) = mosaic.astype(float), {}, mosaic.shape

    def at(y, x):
        return np.pad(image, 3, "reflect")[3 + y : 3 + y + height, 3 + x : 3 + x + width]

    for kind, site, stencil, _, coefficient in steps(BASES[name], wavelet):
        sums = [at(*one) + at(*other) for one, other in PAIRS[stencil]]
        m = np.mean(sums, axis=0) / 2
        if kind == "P" and len(sums) == 2:
            a, b = (
                1
                + sum(
                    abs(at(2 * v + ay, 2 * h + ax) - at(2 * v + by, 2 * h + bx)) ** gamma
                    for v in (-1, 0, 1)
                    for h in (-1, 0, 1)
                    if stencil == "DIAG" or (v, h) not in [(ay, ax), (by, bx)]
                )
                for (ay, ax), (by, bx) in PAIRS[stencil]
            )
            m = (b * sums[0] + a * sums[1]) / (2 * (a + b))
            weights.setdefault(site, []).append((b / (a + b))[sites[site]])
        rounded = -np.floor(m + 1e-9) if kind == "P" else np.floor(m / 2)
        image[sites[site]] += (rounded if whole else 2 * coefficient * m)[sites[site]]
    return [image[sites[it]] for it in OUTPUTS.get(BASES[name], "G1 G2 B R").split()], weights
