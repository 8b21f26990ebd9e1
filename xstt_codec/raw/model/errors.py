"""The errors that all readers of files share."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from xstt_codec.errors import XSTTError


class NoMosaic(XSTTError):
    """A sound file without a mosaic: skipped if a search found it, and an error if it was named."""


class ColourPicture(NoMosaic):
    """A developed picture."""


class CutShort(XSTTError):
    def __init__(self, missing: int) -> None:
        super().__init__(f"the file is cut short: it lacks at least {missing:,} of its bytes")


class NotRestorable(XSTTError):
    """A file whose bytes do not follow from its mosaic. The message says why."""

    @classmethod
    def packed_with(cls, method: str) -> Self:
        return cls(f"its samples are compressed with {method}")


class Unsupported(XSTTError):
    """A sound file with a feature that we lack. The message is the feature's name."""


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
