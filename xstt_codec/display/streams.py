"""The stored sizes of a stream and of its frames, from its index alone."""

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.decoding.files import Frames, StreamFrame


def frame_bytes(frame: StreamFrame) -> int:
    return _bytes_of(frame._decoder, frame._held)


def bytes_at(frames: Frames, index: int) -> int:
    """Those of `frames[index]`, which would read them all."""
    first = frames._numbers[index] * frames._step
    return _bytes_of(frames._decoder, range(first, first + frames._step))


def stream_bytes(frames: Frames) -> int | None:
    """With its header and its original. None for a slice, which has no size of its own."""
    is_whole = len(frames) * frames._step == frames._decoder.count
    return frames._decoder._source.size if is_whole else None


def _bytes_of(decoder: StreamDecoder, held: range) -> int:
    """Frames that share their tiles get equal parts of them."""
    if 0 in decoder.shape:
        return 0
    layout, span = decoder.layout, decoder.container.group_span
    first, last = held[0] // layout.frames_per_group, held[-1] // layout.frames_per_group
    sharing = layout.frames_in(last, decoder.count).stop - first * layout.frames_per_group
    return (span(last)[1] - span(first)[0]) * len(held) // sharing
