"""Measuring a sensor's noise from one frame, or from several of a still scene.

Each small block of a plane is split by a cosine transform. Texture shows in the low frequencies
first, while white noise is the same in all, and independent between them. So the blocks with the
calmest low frequencies give an unbiased reading of the noise in their high ones.
A line through those readings against the level is the model.
The difference of two frames has the same noise, and none of the texture that they share.
"""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.errors import XSTTError
from xstt_codec.frames import Picture, RawFrame, as_frame
from xstt_codec.noise import NoiseModel
from xstt_codec.support.arrays import Array, check_counts, grid_of

_SIDE = 8
_MOST_BLOCKS, _MOST_FRAMES = 2**17, 16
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
    mosaic: Picture, *, black_level: ArrayLike | None = None, sigmas: float = 0.5
) -> NoiseModel:
    """Fit a `NoiseModel` to a frame that has smooth areas at several brightnesses.

    Two or more frames of a still scene, as a list or a stack, need no smooth areas.

    Frames cannot tell read noise from a lower black level. `black_level` is a number or a grid,
    and the frame's own by default. If there is none, the model has no read noise and a black level
    to match, which gives the same noise at every level above black. `sigmas` is passed on.

    Raises
    ------
    XSTTError
        If the frames cannot support a fit.
    """
    frame = as_frame(mosaic)
    check_counts(frame.dtype, "a noise model")
    frames, black = _mosaics(frame), _black_grid(frame, black_level)
    light, detail = _unclipped_blocks(frames, np.zeros((1, 1)) if black is None else black)
    gain, offset = _fit_line(*_readings(light, detail))
    if black is None:
        return NoiseModel(gain, 0, -offset / gain, sigmas)
    # With the highest black level, no site's noise is overrated.
    return NoiseModel(gain, math.sqrt(max(0, offset)), float(black.max()), sigmas)


def _mosaics(frame: RawFrame) -> Array:
    """A stack of them. Each site is read on its own, so packed planes may be in any order."""
    samples = frame.mosaic
    if samples.ndim > 2 and samples.shape[axis := frame.channel_axis or -1] == 4:
        *stack, height, width, _ = (planes := np.moveaxis(samples, axis, -1)).shape
        cells = planes.reshape(*stack, height, width, 2, 2).swapaxes(-3, -2)
        samples = cells.reshape(*stack, 2 * height, 2 * width)
    if samples.ndim not in (2, 3) or not len(samples):
        raise XSTTError(
            f"expected one frame of shape (height, width) or a stack, got {samples.shape}"
        )
    return samples[None] if samples.ndim == 2 else samples[:_MOST_FRAMES]


def _black_grid(frame: RawFrame, given: ArrayLike | None) -> Array | None:
    """A grid does not tell which packed plane lies where, so for those only its mean counts."""
    stated = np.asarray(frame.metadata.get("black_level") if given is None else given, object)
    numbers = all(isinstance(it, Real) and not isinstance(it, bool) for it in stated.flat)
    if not (
        numbers and stated.size and stated.ndim <= 2 and np.isfinite(stated.astype(float)).all()
    ):
        if given is None:
            return None
        raise XSTTError(f"black_level must be a number or a grid of them, not {given!r}")
    grid = grid_of(stated)
    is_packed = frame.ndim > 2 and frame.shape[frame.channel_axis or -1] == 4
    return grid.mean(keepdims=True) if is_packed else grid


def _refuse(cause: str) -> XSTTError:
    return XSTTError(
        f"cannot estimate the noise: {cause}. Use an unprocessed frame with smooth dark and "
        "bright areas, two frames of a still scene, or a NoiseModel from the sensor's data sheet"
    )


def _unclipped_blocks(frames: Array, black: Array) -> tuple[Array, Array]:
    """Each block's mean above black, and the samples in which to read its noise."""
    rows, columns = (side // (2 * _SIDE) for side in frames.shape[1:])
    pairs = max(len(frames) // 2, 1)
    step = 1 + 4 * rows * columns * pairs // _MOST_BLOCKS
    y = np.arange(rows * 2 * _SIDE).reshape(rows, 2 * _SIDE)[::step].ravel()
    x = np.arange(columns * 2 * _SIDE)

    def cut(image: Array) -> Array:
        cells = image.reshape(len(y) // (2 * _SIDE), _SIDE, 2, columns, _SIDE, 2)
        return cells.transpose(0, 2, 3, 5, 1, 4).reshape(-1, _SIDE, _SIDE)

    blocks = np.stack([cut(frame[y, : len(x)]) for frame in frames[: 2 * pairs]])
    blocks = blocks.reshape(pairs, min(len(frames), 2), -1, _SIDE, _SIDE).swapaxes(1, 2)
    inside = np.zeros(blocks.shape[:2], bool)
    if blocks.size:
        inside = ((blocks > frames.min()) & (blocks < frames.max())).all(axis=(2, 3, 4))
    if inside.sum() < 4 * _BLOCKS_PER_READING:
        raise _refuse("the frame is too small, constant or mostly clipped")
    floor = cut(black[np.ix_(y % len(black), x % black.shape[1])])
    light = blocks[inside] - floor[np.nonzero(inside)[1], None]
    detail = (light[:, 0] - light[:, 1]) / math.sqrt(2) if frames[1:].size else light[:, 0]
    return light.mean(axis=(1, 2, 3)), detail


def _readings(level: Array, blocks: Array) -> tuple[Array, Array]:
    """The level and the noise variance of the calmest blocks, for each range of levels."""
    order = np.arange(_SIDE)
    cosines = np.cos(np.pi * np.outer(order, order + 0.5) / _SIDE)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    power = (cosines @ blocks @ cosines.T) ** 2
    frequency = order[:, None] + order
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
