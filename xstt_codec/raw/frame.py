"""A mosaic together with what is known about it, and the errors that all readers share."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError
from xstt_codec.raw.sources import ColourPicture

# Recorded as `raw_version` beside a camera's metadata. Raise it when a key changes its meaning.
METADATA_VERSION = 1


@dataclass(frozen=True, eq=False)
class RawFrame:
    """Sensor values, and what it takes to develop them.

    Attributes
    ----------
    mosaic
        The whole sensor area, masked margins included.
    pattern
        The Bayer pattern at `mosaic[0, 0]`, or None if the sensor is not Bayer or the file does
        not say.
    metadata
        JSON types only. docs/camera-files.md lists the keys.
    channel_axis
        -1 or -3 if `mosaic` holds packed planes, and this axis runs over the four sites.
    frame_metadata
        For each frame of a stack, what it adds to `metadata`. Empty if none adds anything.
    """

    mosaic: NDArray[Any]
    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    channel_axis: int | None = None
    frame_metadata: Sequence[dict[str, Any]] = ()


class Unsupported(XSTTError):
    """A sound file with a feature that we lack. The message is the feature's name."""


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
    return shape[:2] if shape[2:] == (1,) else shape


def only_channel(image: NDArray[Any]) -> NDArray[Any]:
    """The mosaic in an image whose channels, on its last axis, are equal."""
    if not all(np.array_equal(image[..., 0], image[..., at]) for at in range(1, image.shape[-1])):
        raise colour_picture("a colour image, whose three channels differ")
    return image[..., 0].copy()


def differing_images(count: int) -> XSTTError:
    return XSTTError(
        f"the file holds {count} images that differ in size or type: save each in a file of its own"
    )


def not_a_mosaic(found: str, kind: type[XSTTError] = XSTTError) -> XSTTError:
    return kind(f"the file holds {found}: expected a mosaic, with one value per pixel")


def colour_picture(found: str) -> XSTTError:
    return not_a_mosaic(found, ColourPicture)


@contextmanager
def parsing(format_name: str) -> Iterator[None]:
    """Report as damage whatever a library raises on a bad file, which can be any exception."""
    try:
        yield
    except (XSTTError, ImportError):
        raise
    except Exception as error:
        # Libraries also raise OSError for bad content, or seek to where it points.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        cause = str(error) or type(error).__name__
        raise XSTTError(f"damaged or unsupported {format_name} file: {cause}") from error
