"""The little development that an export needs: a white balance, and a small picture.

Both work on the means of blocks, so they suit any colour pattern and need no interpolation.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng.colour import SRGB_TO_XYZ, gains
from xstt_codec.raw.formats.dng.tags import (
    Known,
    black_grid,
    crop_edges,
    visible_edges,
    xyz_to_camera,
)
from xstt_codec.raw.model import cfa
from xstt_codec.support.bayer import MONO_CFA

with needs_extra("raw"):
    from PIL import Image

THUMBNAIL_SIDE = 1024
# As in LibRaw, a block counts as clipped if a pixel comes this close to the white level.
_BLOCK_SIDE, _NEAR_WHITE = 8, 25
_MAX_GAIN = 64


def estimate_white_balance(mosaic: NDArray[np.uint16], known: Known) -> list[float]:
    """The gains that make the unclipped scene grey on average, or else those for daylight."""
    edges = visible_edges(known, mosaic.shape)
    blocks = _blocks(mosaic, known, edges, side=_BLOCK_SIDE)
    peaks = _reduced(np.maximum, blocks, np.uint16).max(axis=(1, 3))
    unclipped = peaks <= _white(known) - _NEAR_WHITE
    candidates = [xyz_to_camera(known) @ SRGB_TO_XYZ.sum(axis=1)]
    if unclipped.any():
        candidates.insert(0, _light(blocks, known, edges)[unclipped].mean(axis=0, dtype=float))
    for neutral in candidates:
        if 0 < neutral.max() < _MAX_GAIN * neutral.min() and (found := gains(1 / neutral)):
            return found
    return [1.0] * len(known["channels"])


def thumbnail(mosaic: NDArray[np.uint16], known: Known) -> Image.Image:
    """The crop in sRGB. It is not turned upright, since the file's orientation applies to it."""
    top, left, bottom, right = edges = crop_edges(known, mosaic.shape)
    blocks = _blocks(mosaic, known, edges, side=max(bottom - top, right - left) // THUMBNAIL_SIDE)
    if blocks.size == 0:
        return Image.new("RGB", (1, 1))
    light = _light(blocks, known, edges)
    if known["cfa"] != MONO_CFA:
        balance = np.array(known["white_balance"], np.float32).ravel()
        light = np.clip(light * (balance / balance.min()), 0, 1) @ _camera_to_srgb(known).T
    white = np.percentile(light[::4, ::4].max(axis=2), 99)  # As bright as LibRaw would make it.
    steps = np.clip(light * (4095 / max(white, 1e-4)), 0, 4095).astype(np.uint16)
    linear = np.linspace(0, 1, 4096)
    curve = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    pixels = np.rint(255 * curve).astype(np.uint8)[steps]
    picture = Image.fromarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3)))
    shape = np.array([(right - left) * (known.get("pixel_aspect") or 1), bottom - top], float)
    size = np.rint(shape * min(THUMBNAIL_SIDE, max(picture.size)) / shape.max()).clip(1)
    return picture.resize((int(size[0]), int(size[1])), Image.Resampling.BICUBIC)


def _white(known: Known) -> int:
    return int(np.max(known["white_level"], initial=1))


def _camera_to_srgb(known: Known) -> NDArray[np.float32]:
    """For values that are already balanced, so that equal channels give grey."""
    srgb_to_camera = xyz_to_camera(known) @ SRGB_TO_XYZ
    white = np.maximum(srgb_to_camera.sum(axis=1, keepdims=True), 1e-3)
    return np.linalg.pinv(srgb_to_camera / white, rcond=1e-3).clip(-100, 100).astype(np.float32)


def _blocks(
    mosaic: NDArray[np.uint16], known: Known, edges: tuple[int, ...], side: int
) -> NDArray[np.uint16]:
    """An area in blocks of whole patterns. Each direction has axes for block, repeat and site."""
    top, left, bottom, right = edges
    axes = []
    for length, period in zip(
        (bottom - top, right - left), cfa.to_grid(known["cfa"]).shape, strict=True
    ):
        repeats = max(1, min(side // period, length // period))
        axes.append((length // (repeats * period), repeats, period))
    rows, columns = axes
    return mosaic[top:, left:][: math.prod(rows), : math.prod(columns)].reshape(*rows, *columns)


def _reduced(operation: np.ufunc, blocks: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """One value per block and site. NumPy reduces short inner axes slowly, hence the loop."""
    rows = operation.reduce(blocks, axis=1, dtype=dtype)
    result: NDArray[Any] = rows[:, :, :, 0].copy()
    for repeat in range(1, rows.shape[3]):
        operation(result, rows[:, :, :, repeat], out=result)
    return result


def _light(blocks: NDArray[np.uint16], known: Known, edges: tuple[int, ...]) -> NDArray[np.float32]:
    """Each block's mean in each channel, from 0 at the black level to 1 at the white level."""
    sites = _reduced(np.add, blocks, np.float32) / (blocks.shape[1] * blocks.shape[4])
    letters = cfa.seen_from(cfa.to_grid(known["cfa"]), *edges[:2])
    black = cfa.seen_from(black_grid(known), *edges[:2])
    repeats = black.shape[0], letters.shape[0], black.shape[1], letters.shape[1]
    black = np.tile(black, letters.shape).reshape(repeats).mean(axis=(0, 2))  # At each site.
    channels = MONO_CFA if known["cfa"] == MONO_CFA else known["channels"]
    light = np.zeros((sites.shape[0], sites.shape[2], len(channels)), np.float32)
    for (row, column), letter in np.ndenumerate(letters):
        level = float(black[row, column])
        span = max(_white(known) - level, 1) * int((letters == letter).sum())
        light[..., channels.index(letter)] += (sites[:, row, :, column] - level) / span
    return light
