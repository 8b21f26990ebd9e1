"""A mosaic together with what is known about it, and the errors that all readers share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.raw.originals.placement import Placement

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
    """

    mosaic: NDArray[Any]
    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """What a format makes of a file.

    `locate` is given the mosaic, and says where in the file its samples lie. It raises
    `NotRestorable` if they are packed in a way that we cannot repeat.
    """

    frame: RawFrame
    locate: "Callable[[NDArray[Any]], Iterable[Placement]]"


class Unsupported(XSTTError):
    """A sound file with a feature that we lack. The message is the feature's name."""


def stack_frames(frames: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The frames of one file as one array, with a leading axis if there are several."""
    if len({(frame.shape, frame.dtype) for frame in frames}) > 1:
        raise XSTTError(
            f"the file holds {len(frames)} images that differ in size or type: "
            "save each in a file of its own"
        )
    return frames[0] if len(frames) == 1 else np.stack(frames)


def not_a_mosaic(found: str) -> XSTTError:
    return XSTTError(f"the file holds {found}: expected a mosaic, with one value per pixel")


@contextmanager
def parsing(format_name: str) -> Iterator[None]:
    """Report as damage whatever a library raises on a bad file, which can be any exception."""
    try:
        yield
    except (XSTTError, OSError, ImportError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise XSTTError(f"damaged or unsupported {format_name} file: {cause}") from error
