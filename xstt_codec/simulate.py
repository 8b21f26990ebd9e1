"""A simulated sensor, for demos and tests where no camera file is at hand."""

import numpy as np
from numpy.typing import NDArray

from xstt_codec.noise import NoiseModel

__all__ = ["simulate_mosaic"]

SENSOR = NoiseModel(gain=0.5, read_noise=2.0, black_level=64)


def simulate_mosaic(
    shape: tuple[int, int] = (512, 768),
    *,
    pattern: str = "RGGB",
    bits: int = 12,
    noise: NoiseModel = SENSOR,
    seed: int = 0,
) -> NDArray[np.uint16]:
    """Photograph coloured discs under uneven light, with shot noise and read noise."""
    rng = np.random.default_rng(seed)
    height, width = shape
    y, x = np.ogrid[:height, :width]
    colour = np.array(["RGB".index(letter) for letter in pattern]).reshape(2, 2)[y % 2, x % 2]
    scene = np.array([0.15, 0.3, 0.2])[colour]
    for _ in range(24):
        centre_y, centre_x, radius = rng.uniform(0, [height, width, max(shape) / 6])
        cover = np.clip((radius - np.hypot(y - centre_y, x - centre_x)) / 2, 0, 1)
        paint = rng.uniform(0.03, 0.9) * rng.uniform([0.3, 0.8, 0.3], [0.8, 1.0, 0.8])
        scene += cover * (paint[colour] - scene)
    light = 0.6 + 0.3 * np.sin(x / 150 + y / 90) + 0.04 * np.sin(x / 3.1) * np.cos(y / 4.3)
    white = 2**bits - 1
    signal = scene * light * (white - noise.black_level)
    counts = noise.gain * rng.poisson(signal / noise.gain)
    counts += rng.normal(noise.black_level, noise.read_noise, shape)
    mosaic: NDArray[np.uint16] = np.clip(np.rint(counts), 0, white).astype(np.uint16)
    return mosaic
