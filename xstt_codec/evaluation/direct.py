"""The paper's "Direct" column: JPEG 2000 of the developed picture, in 16-bit RGB."""

import math

import imagecodecs
import numpy as np

from xstt_codec.support.arrays import Array

_WHITE = 2**16 - 1


def encode(picture: Array, rmse: float | None = None) -> bytes:
    """Code with the standard's colour transform: exactly, or to `rmse` in 16-bit units."""
    codestream = imagecodecs.jpeg2k_encode(
        np.rint(picture * _WHITE).astype(np.uint16),
        level=None if rmse is None else max(20 * math.log10(_WHITE / rmse), 1),  # type: ignore[arg-type]
        reversible=rmse is None,
        codecformat="j2k",
        colorspace=imagecodecs.JPEG2K.CLRSPC.SRGB,
        mct=True,
        planar=False,
    )
    return bytes(codestream)


def decode(codestream: bytes) -> Array:
    return np.asarray(imagecodecs.jpeg2k_decode(codestream, planar=False) / np.float32(_WHITE))
