"""Measuring a sensor's noise from one frame.

Each small block of a plane is split by a cosine transform. Texture shows in the low frequencies
first, while white noise is the same in all, and independent between them. So the blocks with the
calmest low frequencies give an unbiased reading of the noise in their high ones.
A line through those readings against the level is the model.
"""

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.frames import Picture, as_frame
from xstt_codec.noise import NoiseModel
from xstt_codec.support.arrays import Array, check_counts

_SIDE = 8
_MOST_BLOCKS = 2**17
_BLOCKS_PER_READING = 120
_MOST_READINGS = 32
# Where to read the noise, in turn: from which frequency on, from which on to check that reading,
# and in what share of the blocks. Texture reaches the second less, but it has fewer samples.
_BANDS = ((8, 11, 0.12), (11, 13, 0.2))
# The standard error of the gain, and the misfit of the median reading, as shares.
_WORST_GAIN_ERROR = 0.06
_WORST_MISFIT = 0.15
# How much the high frequencies may exceed the very highest. White noise makes them equal.
_WORST_TILT = 1.13
# Variance from grain against that from shot noise, at the median level.
_MOST_GRAIN = 0.25


def estimate_noise(
    mosaic: Picture, *, black_level: float | None = None, sigmas: float = 0.5
) -> NoiseModel:
    """Fit a `NoiseModel` to one frame that has smooth areas at several brightnesses.

    One frame cannot tell read noise from a lower black level. `black_level` is the frame's own
    by default. If there is none, the model has no read noise and a black level to match, which
    gives the same noise at every level above black. `sigmas` is passed on to the model.

    Raises
    ------
    XSTTError
        If the frame cannot support a fit.
    """
    frame = as_frame(mosaic)
    check_counts(frame.dtype, "a noise model")
    samples, stated = frame.mosaic, np.asarray(frame.metadata.get("black_level"), object)
    if black_level is None and stated.size and all(isinstance(it, Real) for it in stated.flat):
        black_level = float(stated.mean())
    if samples.ndim == 3 and samples.shape[axis := frame.channel_axis or -1] == 4:
        planes = np.moveaxis(samples, axis, -1)  # Each site is read on its own, so any order does.
        height, width, _ = planes.shape
        samples = planes.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(2 * height, -1)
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
    count = min(_MOST_READINGS, len(blocks) // _BLOCKS_PER_READING)
    ranges = np.array_split(np.argsort(level), count)
    for lowest, finest, share in _BANDS:
        calm = [each[np.argsort(texture[each])[: int(share * len(each))]] for each in ranges]
        spectra = np.array([power[each].mean(axis=0) for each in calm])
        variances, floors = (spectra[:, frequency >= at].mean(axis=1) for at in (lowest, finest))
        if np.median(variances) < 0.1:  # Rounding to whole counts alone gives 1/12.
            raise _refuse("the frame shows no noise beyond rounding")
        tilts = variances / np.maximum(floors, 1 / 12)
        if tilts[count // 2 :].mean() < _WORST_TILT:  # The brighter half decides the gain.
            return np.array([level[each].mean() for each in calm]), np.maximum(variances, 1 / 12)
    raise _refuse("fine texture hides the noise")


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
        raise _refuse("a tone curve or fine texture hides how the noise grows")
    return _without_grain(levels, variances, trust / expected) or (gain, offset)


def _without_grain(levels: Array, variances: Array, weights: Array) -> tuple[float, float] | None:
    """If the readings curve upwards, the tangent at the darkest.

    Shot noise grows with the level, but texture and uneven sensitivity with its square.
    """
    light = levels - levels[0]
    (bend, slope, darkest), covariance = np.polyfit(light, variances, 2, w=weights, cov=True)
    bend_error, slope_error, _ = np.sqrt(np.diag(covariance))
    if bend < 3 * bend_error:
        return None
    if slope_error > _WORST_GAIN_ERROR * slope or bend * np.median(light) > _MOST_GRAIN * slope:
        raise _refuse("fine texture hides the noise")
    return float(slope), float(darkest - slope * levels[0])
