"""The paper's simple development: black level, white balance, Malvar demosaicing, gamma."""

import math

import numpy as np
from numpy.typing import NDArray

from xstt_codec.evaluation.scene import Scene
from xstt_codec.frames import Picture
from xstt_codec.support.arrays import Array

# Importing colour-science 0.4 switches the whole process to NumPy 1.13's way of printing.
with np.printoptions():
    from colour_demosaicing import demosaicing_CFA_Bayer_Malvar2004

# The library holds some twenty float64 copies of its input, so it gets a strip at a time.
_STRIP_ROWS = 128
_REACH = 2


def develop(frame: Picture) -> NDArray[np.float32]:
    """Develop a Bayer frame into RGB of shape (height, width, 3), from 0 to 1.

    The picture covers the whole 2x2 cells of the visible area. It has the sRGB tone curve, but the
    camera's own primaries. Where the metadata does not say, black is 0, white is the top of the bit
    depth in use, and the scene is taken to be grey on average.
    """
    scene = Scene.of(frame)
    return render(scene, scene.mosaic)


def render(scene: Scene, mosaic: Array) -> NDArray[np.float32]:
    """Develop the scene's mosaic, or a decoded one, with the scene's levels."""
    light = (mosaic - _repeated(scene.black, mosaic.shape)) * _repeated(scene.gains, mosaic.shape)
    # colour-demosaicing 0.2 repeats the edge pixel, which mixes up the colours along the border.
    light = np.pad(light, _REACH, mode="reflect")
    picture = np.empty((*mosaic.shape, 3), np.float32)
    for top in range(0, len(mosaic), _STRIP_ROWS):
        strip = light[top : top + _STRIP_ROWS + 2 * _REACH]
        linear = demosaicing_CFA_Bayer_Malvar2004(strip, scene.pattern)
        picture[top : top + _STRIP_ROWS] = _gamma(linear[_REACH:-_REACH, _REACH:-_REACH])
    return picture


def psnr(reference: Array, picture: Array) -> float:
    """Over all three channels of two developed pictures."""
    error = float(np.mean(np.square(picture - reference), dtype=np.float64))
    return -10 * math.log10(error) if error else math.inf


def _repeated(grid: Array, shape: tuple[int, ...]) -> Array:
    repeats = [-(-length // side) for length, side in zip(shape, grid.shape, strict=True)]
    return np.tile(grid.astype(np.float32), repeats)[: shape[0], : shape[1]]


def _gamma(linear: Array) -> Array:
    """The sRGB curve. A pure power is infinitely steep at black, where noise would rule PSNR."""
    light = np.clip(linear, 0, 1).astype(np.float32)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
