"""White balance and colour matrix, by the colour model in chapter 6 of the DNG specification."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xstt_codec.raw.tiff.directories import Directory

Matrix = NDArray[np.float64]

D65 = 21
# The constants that LibRaw itself uses, so that undoing its arithmetic gives the matrix back.
SRGB_TO_XYZ = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)
# The colour temperatures of Exif's light sources, as Adobe's DNG SDK takes them.
_KELVIN = {1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050}
_KELVIN |= {14: 4150, 15: 3525, 16: 2925, 17: 2850, 18: 5500, 19: 6500, 20: 5500, 21: 6500}
_KELVIN |= {22: 7500, 23: 5000, 24: 3200}


class _Calibration(NamedTuple):
    illuminant: int
    xyz_to_camera: Matrix

    @property
    def mired(self) -> float:
        return 1e6 / _KELVIN.get(self.illuminant, 5000)


def describe_colour(tags: Directory, channels: int) -> dict[str, Any]:
    neutral = tags.numbers("AsShotNeutral", channels)
    calibrations = [found for slot in "123" if (found := _calibration(tags, slot, channels))]
    if not calibrations:
        return {"white_balance": _balance(neutral)}
    white = tags.numbers("AsShotWhiteXY", 2)
    if neutral is None and white is not None:
        x, y = white
        neutral = _blend(calibrations, _mired(x, y)) @ [x, y, 1 - x - y]
    illuminant, matrix = min(
        calibrations, key=lambda each: (each.illuminant != D65, abs(each.mired - 1e6 / 6500))
    )
    return {
        "white_balance": _balance(neutral),
        "daylight_white_balance": _balance(matrix @ SRGB_TO_XYZ.sum(axis=1)),
        "xyz_to_camera": matrix.round(6).tolist(),
        "matrix_illuminant": None if illuminant in (D65, 0) else illuminant,
    }


def _calibration(tags: Directory, slot: str, channels: int) -> _Calibration | None:
    values = tags.numbers(f"ColorMatrix{slot}", 3 * channels)
    if values is None or not values.any():
        return None
    matrix = values.reshape(channels, 3)
    unit = tags.numbers(f"CameraCalibration{slot}", channels**2)
    signed = tags.text("CameraCalibrationSignature") == tags.text("ProfileCalibrationSignature")
    if unit is not None and signed:
        matrix = unit.reshape(channels, channels) @ matrix
    if (analog := tags.numbers("AnalogBalance", channels)) is not None:
        matrix = analog[:, None] * matrix
    return _Calibration(int(tags.number(f"CalibrationIlluminant{slot}") or 0), matrix)


def _mired(x: float, y: float) -> float:
    """A million over the colour temperature of a white, by McCamy's approximation."""
    slope = np.clip((x - 0.3320) / max(y - 0.1858, 1e-3), -1, 1)
    return float(1e6 / np.polyval([-449, 3525, -6823.3, 5520.33], slope))


def _blend(calibrations: list[_Calibration], mired: float) -> Matrix:
    ordered = sorted(calibrations, key=lambda each: each.mired)
    knots = [each.mired for each in ordered]
    weights = [np.interp(mired, knots, share) for share in np.eye(len(ordered))]
    return np.tensordot(weights, [each.xyz_to_camera for each in ordered], axes=1)


def _balance(neutral: Matrix | None) -> list[float] | None:
    return None if neutral is None or neutral.min() < 1e-9 else gains(1 / neutral)


def gains(multipliers: Iterable[float]) -> list[float] | None:
    """White balance relative to the second channel, which is green on RGB sensors."""
    values = list(multipliers)
    if not all(0 < value < np.inf for value in values):
        return None
    return [float(f"{value / values[1]:.7g}") for value in values]
