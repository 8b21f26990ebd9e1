"""A model of a sensor's noise."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.errors import XSTTError


@dataclass(frozen=True)
class NoiseModel:
    """Noise of variance `gain * max(value - black_level, 0) + read_noise**2`.

    Parameters
    ----------
    gain
        Counts per electron.
    read_noise
        The standard deviation in the dark, in counts.
    black_level
        The value of a dark pixel, in counts.
    sigmas
        The largest error to allow, as a multiple of the noise at a pixel's level.
    """

    gain: float
    read_noise: float
    black_level: float
    sigmas: float = 0.5

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not abs(float(value)) <= 2**32
            ):
                raise XSTTError(f"{field.name} must be a number within 2^32, not {value!r}")
            object.__setattr__(self, field.name, float(value))
        if self.gain <= 0 or self.sigmas <= 0 or self.read_noise < 0:
            raise XSTTError(f"gain and sigmas must be above 0, and read_noise at least 0: {self}")


def sigma(model: NoiseModel, level: ArrayLike) -> Any:
    """The standard deviation of the noise at a level, or at each of an array of them."""
    light = np.maximum(np.subtract(level, model.black_level), 0)
    return np.sqrt(model.gain * light + model.read_noise**2)
