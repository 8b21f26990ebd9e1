"""`open`: a stream as a lazy sequence of frames."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, overload

from xstt_codec.decoding.decoder import MAX_PIXELS, StreamDecoder, frame_number, open_decoder
from xstt_codec.errors import XSTTError
from xstt_codec.frames import CodedFrame, Frame, RawFrame
from xstt_codec.stream.source import SourceLike
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import pattern_of


def open(
    source: SourceLike, /, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> "Frames":
    """Open a stream as a sequence of frames, which are decoded only when their pixels are used.

    A set of packed planes or a colour picture is one frame. A frame that was taken out stays
    usable after `close`. The arguments are those of `decode`.

    Examples
    --------
    >>> with xstt_codec.open("clip.xstt") as frames:
    ...     corner, pattern = frames[-1][:256, :256], frames[-1].pattern
    """
    decoder = open_decoder(source, threads, max_pixels)
    try:
        return Frames(decoder)
    except BaseException:
        decoder.close()
        raise


class Frames(Sequence[Frame]):
    """The frames of an open stream, counted over all its leading axes. A slice is lazy too.

    Attributes
    ----------
    pattern, metadata, lossless, loss
        Those of the stream. Each frame's `metadata` also has what was given for that frame alone.
    """

    def __init__(self, decoder: StreamDecoder, numbers: range | None = None) -> None:
        if len(decoder.shape) < 2:
            raise XSTTError(
                f"the stream holds shape {decoder.shape}, which has no frames: decode it"
            )
        self._decoder, self._axis = decoder, decoder.planes_axis()
        channels = decoder.last_channels()
        shape = decoder.shape[-3 if self._axis or channels else -2 :]
        self._shape = shape[:-1] if channels == 1 else shape
        self._step = shape[0] if channels else 1  # To the decoder, its rows are frames.
        self._numbers = range(decoder.count // self._step) if numbers is None else numbers
        self.pattern, self.lossless = decoder.header.pattern, decoder.container.lossless
        self.loss = decoder.container.index.loss

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return self._decoder.header.metadata

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "Frames": ...
    def __getitem__(self, index: int | slice) -> "Frame | Frames":
        if isinstance(index, slice):
            return Frames(self._decoder, self._numbers[index])
        first = self._numbers[frame_number(index, len(self))] * self._step
        held = range(first, first + self._step)
        return StreamFrame(self._decoder.excerpt(held), held, self._shape, self._axis)

    def __repr__(self) -> str:
        return f"<Frames: {len(self)} of {self._shape} {self._decoder.dtype}>"

    def _repr_html_(self) -> str | None:
        from xstt_codec.display.notebook import stream_html

        return stream_html(self)

    def close(self) -> None:
        """Close the file, if `open` opened it."""
        self._decoder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


class StreamFrame(CodedFrame):
    """A frame of a stream. It holds its compressed bytes, and is pickled with its pixels."""

    def __init__(
        self, decoder: StreamDecoder, held: range, shape: tuple[int, ...], channel_axis: int | None
    ) -> None:
        self._decoder, self._held = decoder, held
        self.shape, self.dtype, self.channel_axis = shape, decoder.dtype, channel_axis
        self.lossless, self.loss = decoder.container.lossless, decoder.container.index.loss

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return self._decoder.header.metadata | self._decoder.frame_metadata(self._held.start)

    @property
    def pattern(self) -> str | None:
        header, own = self._decoder.header, self._decoder.frame_metadata(self._held.start)
        return pattern_of(own.get("cfa")) or header.pattern or pattern_of(self.metadata.get("cfa"))

    def __repr__(self) -> str:
        return f"<Frame {self.shape} {self.dtype} {self.pattern or 'without a pattern'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        labels = self.pattern, self.metadata, self.channel_axis, ()
        return RawFrame, (self.mosaic, *labels, self.lossless, self.loss)

    def _read(self, rows: range, columns: range) -> Array:
        if self.shape != self._decoder.header.frame_shape:
            lines = self._decoder.frames(self._held[rows.start : rows.stop])
            return lines.reshape(len(rows), *self.shape[1:])[:, columns.start : columns.stop]
        self._decoder.check_size((len(rows), len(columns), 4 if self.channel_axis else 1))
        return self._decoder.crop(self._held.start, rows, columns)
