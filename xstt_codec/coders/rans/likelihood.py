"""The distribution that a network is fitted to: a blend of a light and a heavy-tailed one.

Both are Student's t with an even number of degrees of freedom, whose cumulative function is a
polynomial in `u = z / sqrt(degrees + z^2)`. The shapes that the stream holds are fitted afterwards.
"""

import numpy as np
from numpy.polynomial import Polynomial

from xstt_codec.coders.rans.contexts import limits
from xstt_codec.coders.rans.diagonals import VALUES
from xstt_codec.coders.rans.prediction import (
    LEAST_SCALE,
    MEAN_BITS,
    SCALE_BITS,
    Block,
    Forecast,
)
from xstt_codec.kernels.vectors import Vector, clamp, exp2, maximum, square_root, where

_LIGHT, _HEAVY = 16, 2  # Degrees of freedom.
_FAR = 1e3


def slopes(block: Block, linear: Forecast, final: Forecast, heaviness: Vector) -> list[Vector]:
    """How the bits of each pixel grow with each of the network's outputs."""
    value, trellis = block.own(VALUES), block.trellis
    scale, linear_scale = (exp2(it.scale.astype(np.int32), SCALE_BITS) for it in (final, linear))
    mean = _real(final.mean.whole) + _real(final.mean.fraction) * 2.0**-MEAN_BITS
    inverse = 1 / scale
    # float32 cannot tell the edges of a narrower bin apart.
    middle, half = (_real(value) - mean) * inverse, maximum(inverse * 0.5 * (trellis + 1), 0.03)
    low, high = limits(block)
    start = where(value >> trellis == low, -_FAR, middle - half)
    end = where(value >> trellis == high, _FAR, middle + half)

    tilt = _real(heaviness) * 2.0**-8 - 1
    closeness = 1 / square_root(1 + tilt * tilt)
    heavy_share = 0.5 + 0.5 * tilt * closeness
    light, heavy = (_between(start, end, degrees) for degrees in (_LIGHT, _HEAVY))
    chance, by_mean, by_scale = (
        a + heavy_share * (b - a) for a, b in zip(light, heavy, strict=True)
    )
    by_scale = where((final.scale == LEAST_SCALE) & (by_scale > 0), 0, by_scale)
    by_tilt = (light[0] - heavy[0]) * closeness * closeness * closeness
    weight = 1 / (maximum(chance, 0) + 1e-6)
    found = by_mean * linear_scale * inverse, by_scale * 0.7, by_tilt * 0.5
    return [where(block.active, clamp(weight * each, -7.9, 7.9), 0) for each in found]


def _between(start: Vector, end: Vector, degrees: int) -> tuple[Vector, ...]:
    """The chance of a stretch, and how it falls as the mean and the scale's logarithm rise."""
    (below_start, at_start), (below_end, at_end) = (_student(it, degrees) for it in (start, end))
    return below_end - below_start, at_end - at_start, end * at_end - start * at_start


def _student(z: Vector, degrees: int) -> tuple[Vector, Vector]:
    """The cumulative function less a half, and the density."""
    integral = (Polynomial([1, 0, -1]) ** (degrees // 2 - 1)).integ()
    coefficients = [float(it) / (2 * float(integral(1))) for it in integral.coef[::-2]]
    inverse = 1 / square_root(degrees + z * z)
    u, rest = z * inverse, degrees * inverse * inverse
    below, density = u * coefficients[0], inverse * rest * coefficients[-1]
    for coefficient in coefficients[1:]:
        below, density = below * (u * u) + u * coefficient, density * rest
    return below, density


def _real(vector: Vector) -> Vector:
    return vector.astype(np.float32)
