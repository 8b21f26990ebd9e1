"""Which arrays are mosaics: their shapes, and their channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import colour_picture, differing_images
from xstt_codec.support.arrays import same_values


def stack_frames(frames: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The frames of one file as one array, with a leading axis if there are several."""
    if len({(frame.shape, frame.dtype) for frame in frames}) > 1:
        raise differing_images(len(frames))
    return frames[0] if len(frames) == 1 else np.stack(frames)


def mosaic_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of an array of mosaics or packed planes, without an axis of one channel."""
    if len(shape) < 2 or min(shape) < 1:
        raise XSTTError(f"an array of shape {shape} is no mosaic")
    if len(shape) > 2 and shape[-1] == 3:
        raise colour_picture("an image of 3 channels")
    return shape[:-1] if shape[2:] and shape[-1] == 1 else shape


def only_channel(image: NDArray[Any]) -> NDArray[Any]:
    """The mosaic in an image whose channels, on its last axis, are equal."""
    if not all(same_values(image[..., 0], image[..., at]) for at in range(1, image.shape[-1])):
        raise colour_picture("a colour image, whose three channels differ")
    return image[..., 0].copy()
