"""Previews: a picture of a mosaic, for people to look at."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.frames import Picture, RawFrame
from xstt_codec.raw.formats.camera.openmp import fork_safe
from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.formats.dng.tags import settings, visible_edges
from xstt_codec.raw.formats.dng.writing import SMALLEST_SIDE, dng_bytes
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.clips import as_mosaic
from xstt_codec.support.bayer import MONO_CFA

with needs_extra("raw"):
    import rawpy
    from PIL import Image

_GAMMA = 2.2


def preview(frame: Picture, *, size: int | None = None) -> NDArray[np.uint8]:
    """Develop one frame into an upright sRGB picture of shape (height, width, 3).

    `size` limits the longer side. White balance is the camera's, or else estimated. The picture is
    grey if the colour pattern is unknown, or one that LibRaw cannot interpolate.
    """
    frame = as_mosaic(frame)
    if frame.mosaic.ndim != 2 or frame.mosaic.size == 0:
        raise XSTTError(f"a preview shows one frame, not shape {frame.mosaic.shape}")
    if size is not None and size < 1:
        raise XSTTError(f"size must be at least 1, not {size}")
    if frame.dtype.kind == "f":
        frame = _as_counts(frame)
    try:
        pixels = _develop(frame, size) if can_develop(frame) else _grey(_upright(frame))
    except rawpy.LibRawError as error:
        raise XSTTError(
            f"LibRaw cannot develop the frame ({type(error).__name__}): check its metadata"
        ) from error
    picture = Image.fromarray(pixels.squeeze(2) if pixels.shape[2] == 1 else pixels).convert("RGB")
    if size is not None:
        picture.thumbnail((size, size), Image.Resampling.LANCZOS)
    return np.array(picture)


def _as_counts(frame: RawFrame) -> RawFrame:
    """Floats between their levels, or else from the darkest to nearly the brightest."""
    known = np.isfinite(frame.mosaic)
    values = np.where(known, frame.mosaic, 0).astype(float)
    finite = values[known]
    low, high = np.percentile(finite, [0, 99.99]) if finite.size else (0, 1)
    if white := frame.metadata.get("white_level"):
        low, high = np.mean(frame.metadata.get("black_level") or 0), np.min(white)
    light = known * ((values - low) / (high - low or 1)).clip(0, 1)
    levels = {"black_level": 0, "white_level": 65535}
    return replace(
        frame, mosaic=np.rint(65535 * light).astype(np.uint16), metadata=frame.metadata | levels
    )


def can_develop(frame: RawFrame) -> bool:
    """Whether the frame has a pattern that LibRaw can interpolate."""
    known = settings(frame)
    if (rows := known.get("cfa")) is None:
        return False
    top, left, bottom, right = visible_edges(known, frame.mosaic.shape)
    if min(bottom - top, right - left) < SMALLEST_SIDE:
        return False
    return rows == MONO_CFA or cfa.to_grid(rows).shape in {(2, 2), (4, 2), (8, 2), (6, 6)}


@fork_safe
def _develop(frame: RawFrame, size: int | None) -> NDArray[np.uint8]:
    if frame.mosaic.min() < 0 or frame.mosaic.max() > 65535:
        levels = {"black_level": 0, "white_level": 65535}
        mosaic = np.rint(65535 * _stretched(frame.mosaic)).astype(np.uint16)
        frame = replace(frame, mosaic=mosaic, metadata=frame.metadata | levels)
    elif "fits_header" in frame.metadata and "black_level" not in frame.metadata:
        # FITS has no keyword for the pedestal, which would otherwise outshine the sky.
        darkest = float(np.percentile(frame.mosaic[::3, ::3], 0.1))
        frame = replace(frame, metadata=frame.metadata | {"black_level": round(darkest)})
    # LibRaw misreads some tags that the other keys state plainly, such as AsShotWhiteXY.
    frame = replace(frame, metadata=frame.metadata | {kept.KEY: None})
    with rawpy.imread(io.BytesIO(dng_bytes(frame, preview=False))) as raw:
        short, long = sorted((raw.sizes.height, raw.sizes.width))
        return raw.postprocess(
            use_camera_wb=True,
            half_size=size is not None and 2 * size <= long,
            # LibRaw's default fails on an X-Trans frame that is smaller than its tiles.
            demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR if short < 512 else None,
        ).copy()


def _upright(frame: RawFrame) -> NDArray[Any]:
    """By Exif's orientation, which LibRaw applies to the frames that it develops."""
    orientation = settings(frame).get("orientation")
    rows, columns = (-1 if orientation in turned else 1 for turned in ((3, 4, 6, 7), (2, 3, 7, 8)))
    mosaic = frame.mosaic[::rows, ::columns]
    return mosaic.T if orientation in (5, 6, 7, 8) else mosaic


def _grey(mosaic: NDArray[Any]) -> NDArray[np.uint8]:
    light = _stretched(mosaic)
    white = np.percentile(light, 99) or 1  # A few hot pixels must not darken the rest.
    shown = np.minimum(light / white, 1) ** (1 / _GAMMA)
    grey: NDArray[np.uint8] = np.rint(255 * shown).astype(np.uint8)
    return grey[..., None]


def _stretched(mosaic: NDArray[Any]) -> NDArray[np.float64]:
    low, high = int(mosaic.min()), int(mosaic.max())
    light: NDArray[np.float64] = (mosaic.astype(float) - low) / max(high - low, 1)
    return light
