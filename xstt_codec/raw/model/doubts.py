"""Warnings about a source that can be read, but may be damaged or misread."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from xstt_codec.raw.model.clips import Clip
from xstt_codec.support.arrays import Array

_RUN = 2**7  # A sector of 512 bytes holds at least twice as many samples.
_BORDER = 16  # Some cameras leave their last rows or columns at zero.
_LEAST_BLACK = 64
_OVERSHOOT = 1.03  # A lossy DNG rings a little past the white level.


def doubts_about(clip: Clip) -> list[str]:
    """What its reader doubts, and the first sign of damage in its samples."""
    found, metadata = [*clip.doubts()], clip.metadata
    are_counts = clip.lossless and clip.dtype.kind != "f"
    if are_counts and metadata.get("raw_version") and metadata.get("white_level"):
        top = (1 << int(np.max(metadata["white_level"])).bit_length()) - 1
        if top < np.iinfo(clip.dtype).max or _has_pedestal(metadata):
            signs = (_sign_of_damage(clip.frames(it), top, metadata) for it in clip.batches())
            if sign := next(filter(None, signs), None):
                found.append(f"the source looks damaged: {sign}")
    return found


def warn_of(doubts: Iterable[str], name: object) -> None:
    """On behalf of the caller's caller."""
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", RuntimeWarning, stacklevel=3)


def _has_pedestal(metadata: dict[str, Any]) -> bool:
    return bool(np.min(metadata.get("black_level") or 0) >= _LEAST_BLACK)


def _sign_of_damage(frames: Array, top: int, metadata: dict[str, Any]) -> str | None:
    if (brightest := int(frames.max())) > top * _OVERSHOOT:
        return f"it has values up to {brightest}, from a sensor of {top.bit_length()} bits"
    if not _has_pedestal(metadata) or frames.ndim != 3:
        return None
    if area := metadata.get("visible_area"):
        frames = frames[:, area["top"] :, area["left"] :][:, : area["height"], : area["width"]]
    inner = frames[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    for start in range(0, inner.shape[2] - _RUN + 1, _RUN):
        if not inner[..., start : start + _RUN].max(axis=-1).all():
            return "it has a run of zeros, far below the sensor's black level"
    return None
