"""A camera's white balance and colour matrix, as LibRaw would apply them."""

from typing import Any

import numpy as np

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng.colour import SRGB_TO_XYZ, Matrix, gains

with needs_extra("raw"):
    import rawpy

_GREY, _STEP = 20000, 10000  # Test values that no plausible matrix drives out of range.


def describe_colour(raw: rawpy.RawPy, channels: int) -> dict[str, Any]:
    """The colour metadata. This may overwrite `raw.raw_image`."""
    if channels < 3:
        return {}
    matrix = _xyz_to_camera(raw, channels)
    return {
        "white_balance": gains(raw.camera_whitebalance[:channels]),
        "daylight_white_balance": gains(raw.daylight_whitebalance[:channels]),
        "xyz_to_camera": None if matrix is None else matrix.round(6).tolist(),
    }


def _xyz_to_camera(raw: rawpy.RawPy, channels: int) -> Matrix | None:
    """The file's own matrix, else the one in LibRaw's table, else one written into its code."""
    camera_to_srgb = raw.color_matrix[:, :channels].astype(float)
    from_table = raw.rgb_xyz_matrix[:channels].astype(float)
    if not _usable(camera_to_srgb):
        if _usable(from_table):
            return from_table
        camera_to_srgb = _measure_camera_to_srgb(raw, channels)
    daylight = raw.daylight_whitebalance[:channels]
    if gains(daylight) is None or np.allclose(camera_to_srgb, np.eye(3, channels), atol=1e-3):
        return None
    matrix: Matrix = np.linalg.pinv(SRGB_TO_XYZ @ camera_to_srgb) / np.array(daylight)[:, None]
    return matrix


def _measure_camera_to_srgb(raw: rawpy.RawPy, channels: int) -> Matrix:
    """Develop a grey band and one brighter band per channel, for a matrix that rawpy hides."""
    sites = raw.raw_colors_visible
    bands = np.array_split(np.arange(len(sites)), channels + 1)
    for lit, rows in enumerate(bands, start=-1):
        channel = np.where(sites[rows] < channels, sites[rows], 1)  # The second green is 3.
        raw.raw_image_visible[rows] = np.where(channel == lit, _GREY + _STEP, _GREY)
    picture = raw.postprocess(
        demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR,
        half_size=not is_xtrans(raw),
        gamma=(1, 1),
        no_auto_bright=True,
        no_auto_scale=True,
        output_bps=16,
        user_flip=0,
    )
    middle = picture[:, picture.shape[1] // 2].astype(float)
    grey, *lit_bands = (band[len(band) // 2] for band in np.array_split(middle, channels + 1))
    matrix: Matrix = (np.array(lit_bands) - grey).T / _STEP
    return matrix


def is_xtrans(raw: rawpy.RawPy) -> bool:
    return raw.raw_pattern is not None and len(raw.raw_pattern) == 6


def _usable(matrix: Matrix) -> bool:
    return bool(np.isfinite(matrix).all() and matrix.any())
