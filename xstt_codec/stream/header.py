"""The header: what is known of a stream before its first frame."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.fields import Cursor, block, expect, uints
from xstt_codec.stream.layout import MAX_TILE_PIXELS, Layout, frame_size
from xstt_codec.support.bayer import PATTERNS

_DTYPES: tuple[str, ...] = ("|u1", "|i1", "<u2", "<i2", ">u2", ">i2", "<u4", "<i4", ">u4", ">i4")
_DTYPES += ("<f2", ">f2", "<f4", ">f4", "<f8", ">f8")
_PATTERNS = (None, *PATTERNS)


class Channels(IntEnum):
    """Where the four planes lie in a frame of three axes."""

    LAST = 1
    FIRST = 2
    GUESSED = 3  # Last, though the writer did not say so.

    @property
    def axis(self) -> int:
        return -3 if self is Channels.FIRST else -1

    def mosaic_size(self, frame_shape: tuple[int, ...]) -> tuple[int, int]:
        height, width = frame_shape[1:] if self is Channels.FIRST else frame_shape[:2]
        return 2 * height, 2 * width


class Header(NamedTuple):
    """With `channels`, a frame is a set of packed planes, and `layout` describes its mosaic.

    `unrounded` says that neither `max_error` nor `noise` was used. Tiles bear no trace of those,
    so without it a stream that has lost its index could not be called lossless.
    """

    dtype: np.dtype[Any]
    fortran_order: bool
    frame_shape: tuple[int, ...]
    layout: Layout
    pattern: str | None
    packed_metadata: bytes
    unrounded: bool = False
    channels: Channels | None = None

    @property
    def metadata(self) -> dict[str, Any]:
        """A new copy each time, since streams share their headers."""
        return metadata_format.unpack(self.packed_metadata)

    def pack(self) -> bytes:
        layout = self.layout
        fields = uints(
            _DTYPES.index(self.dtype.str),
            self.fortran_order,
            len(self.frame_shape),
            *self.frame_shape,
            *((self.channels,) if self.channels else ()),
            layout.frames_per_group,
            layout.tile_height,
            layout.tile_width,
            _PATTERNS.index(self.pattern),
        )
        return fields + block(self.packed_metadata) + b"\1" * self.unrounded

    @classmethod
    def read(cls, cursor: Cursor, most_axes: int, longest_side: int) -> Self:
        dtype = np.dtype(cursor.choice(_DTYPES, "sample type"))
        fortran_order = bool(cursor.uint(1))
        frame_shape = tuple([cursor.uint() for _ in range(cursor.uint(most_axes))])
        channels = _read_channels(cursor, frame_shape) if len(frame_shape) == 3 else None
        height, width = channels.mosaic_size(frame_shape) if channels else frame_size(frame_shape)
        frames = cursor.uint(max(1, MAX_TILE_PIXELS // max(1, height * width)))
        tile_height, tile_width = cursor.uint(longest_side), cursor.uint(longest_side)
        expect(frames and 0 < tile_height * tile_width <= MAX_TILE_PIXELS, "an impossible tile")
        if channels and height * width:
            expect(tile_height % 2 == tile_width % 2 == 0, "a tile cuts through packed planes")
        layout = Layout(height, width, frames, tile_height, tile_width)
        pattern = cursor.choice(_PATTERNS, "pattern")
        metadata_format.unpack(metadata := bytes(cursor.block()))
        # Release 0.1.0 ends here. A later one may add more fields that are safe to pass over.
        unrounded = cursor.skips(1)
        return cls(
            dtype, fortran_order, frame_shape, layout, pattern, metadata, unrounded, channels
        )


def _read_channels(cursor: Cursor, frame_shape: tuple[int, ...]) -> Channels:
    channels: Channels | None = cursor.choice((None, *Channels), "channel layout")
    expect(channels and frame_shape[channels.axis] == 4, "its frames are not four planes")
    assert channels is not None
    return channels
