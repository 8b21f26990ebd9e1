"""Measuring a sensor's noise from one frame.

Each small block of a plane is split by a cosine transform. Texture shows in the low frequencies
first, while white noise is the same in all, and independent between them. So the blocks with the
calmest low frequencies give an unbiased reading of the noise in their high ones.
A line through those readings against the level is the model.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.arrays import Array, as_samples
from xstt_codec.errors import XSTTError
from xstt_codec.noise import NoiseModel

_SIDE = 8
_MOST_BLOCKS = 2**17
_BLOCKS_PER_READING = 120
_MOST_READINGS = 32
_CALM_SHARE = 0.12
# The standard error of the gain, and the misfit of the median reading, as shares.
_WORST_GAIN_ERROR = 0.06
_WORST_MISFIT = 0.15
# How much the high frequencies may exceed the very highest. White noise makes them equal.
_WORST_TILT = 1.13


def estimate_noise(
    mosaic: ArrayLike, *, black_level: float | None = None, sigmas: float = 0.5
) -> NoiseModel:
    """Fit a `NoiseModel` to one frame that has smooth areas at several brightnesses.

    One frame cannot tell read noise from a lower black level. Without `black_level`, the model
    has no read noise and a black level to match, which gives the same noise at every level above
    black. `sigmas` is passed on to the model.

    Raises
    ------
    XSTTError
        If the frame cannot support a fit.
    """
    samples = as_samples(mosaic)
    if samples.ndim != 2:
        raise XSTTError(f"expected one frame of shape (height, width), got {samples.shape}")
    gain, offset = _fit_line(*_readings(_unclipped_blocks(samples)))
    if black_level is None:
        return NoiseModel(gain, 0, -offset / gain, sigmas)
    model = NoiseModel(gain, 0, black_level, sigmas)
    return replace(model, read_noise=math.sqrt(max(0, offset + gain * model.black_level)))


def _refuse(cause: str) -> XSTTError:
    return XSTTError(
        f"cannot estimate the noise: {cause}. Use an unprocessed frame with smooth dark and "
        "bright areas, or pass a NoiseModel from the sensor's data sheet"
    )


def _unclipped_blocks(samples: Array) -> Array:
    rows, columns = (side // (2 * _SIDE) for side in samples.shape)
    cells = samples[: rows * 2 * _SIDE, : columns * 2 * _SIDE].reshape(
        rows, _SIDE, 2, columns, _SIDE, 2
    )[:: 1 + 4 * rows * columns // _MOST_BLOCKS]
    blocks = cells.transpose(0, 2, 3, 5, 1, 4).reshape(-1, _SIDE, _SIDE)
    if len(blocks):
        inside = (blocks > samples.min()) & (blocks < samples.max())
        blocks = blocks[inside.all(axis=(1, 2))]
    if len(blocks) < 4 * _BLOCKS_PER_READING:
        raise _refuse("the frame is too small, constant or mostly clipped")
    return blocks.astype(np.float64)


def _readings(blocks: Array) -> tuple[Array, Array]:
    """The level and the noise variance of the calmest blocks, for each range of levels."""
    order = np.arange(_SIDE)
    cosines = np.cos(np.pi * np.outer(order, order + 0.5) / _SIDE)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    power = (cosines @ blocks @ cosines.T) ** 2
    frequency = order[:, None] + order
    level = blocks.mean(axis=(1, 2))
    texture = power[:, (frequency >= 2) & (frequency < _SIDE)].mean(axis=1)
    noise = power[:, frequency >= _SIDE].mean(axis=1)
    finest = power[:, frequency >= _SIDE + 3].mean(axis=1)
    readings = []
    count = min(_MOST_READINGS, len(blocks) // _BLOCKS_PER_READING)
    for alike in np.array_split(np.argsort(level), count):
        calm = alike[np.argsort(texture[alike])[: int(_CALM_SHARE * len(alike))]]
        readings.append((level[calm].mean(), noise[calm].mean(), finest[calm].mean()))
    levels, variances, floors = np.array(readings).T
    if np.median(variances) < 0.1:  # Rounding to whole counts alone gives 1/12.
        raise _refuse("the frame shows no noise beyond rounding")
    tilts = variances / np.maximum(floors, 1 / 12)
    if tilts[count // 2 :].mean() > _WORST_TILT:  # The brighter half decides the gain.
        raise _refuse("fine texture hides the noise")
    return levels, np.maximum(variances, 1 / 12)


def _fit_line(levels: Array, variances: Array) -> tuple[float, float]:
    """The slope and the offset. Readings far above the line are texture, and count for little."""
    if np.ptp(levels) < 3 * math.sqrt(variances.min()):
        raise _refuse("the frame has a single brightness")
    expected, trust = variances, np.ones(len(levels))
    for _ in range(20):
        line, covariance = np.polyfit(levels, variances, 1, w=trust / expected, cov=True)
        expected = np.maximum(np.polyval(line, levels), variances.min() / 2)
        misfit = variances / expected - 1
        trust = 1 / np.hypot(1, np.maximum(misfit, 0) / 0.08)
    gain, offset = line.tolist()
    if not math.sqrt(covariance[0, 0]) < _WORST_GAIN_ERROR * gain:
        raise _refuse("the noise does not clearly grow with the brightness")
    if np.median(np.abs(misfit)) > _WORST_MISFIT:
        raise _refuse("the noise is not in proportion to the brightness, as after a tone curve")
    return gain, offset
