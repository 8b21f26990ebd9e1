"""Our own .xstt files, as a source like any other."""

from dataclasses import replace
from pathlib import Path

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.stream.layout import GROUP_BYTES
from xstt_codec.support.arrays import Array


def read(path: Path, threads: int | None = None) -> Clip:
    decoder = StreamDecoder(path, threads)
    try:
        if len(decoder.shape) < 2 or not all(decoder.shape):
            raise XSTTError(f"the file holds an array of shape {decoder.shape}, which is no mosaic")
        return replace(clip_of(decoder), close=decoder.close)
    except BaseException:
        decoder.close()
        raise


def clip_of(decoder: StreamDecoder) -> Clip:
    """The frames of an open stream."""
    channels = decoder.header.channels
    clip = Clip(
        shape=decoder.shape,
        dtype=decoder.dtype,
        frames=decoder.frames,
        pattern=decoder.header.pattern,
        metadata=decoder.header.metadata,
        frame_metadata=None if _has_no_notes(decoder) else decoder.frame_metadata,
        channel_axis=channels.axis if channels else None,
        lossless=decoder.container.lossless,
        loss=decoder.container.index.loss,
    )
    return clip.as_planes(decoder.planes_axis())


def without_channel(clip: Clip) -> Clip:
    """A stream may hold a picture of three channels or of one, whose rows pass for its frames."""
    if clip.channel_axis or (clip.frame_metadata and clip.frame_metadata(0)):
        return clip
    if (shape := mosaic_shape(clip.shape)) == clip.shape:
        return clip
    height = shape[-2]

    def frames(wanted: range) -> Array:
        rows = clip.frames(range(wanted.start * height, wanted.stop * height))
        return rows.reshape(-1, *shape[-2:])

    return replace(clip, shape=shape, frames=frames, frame_metadata=None)


def _has_no_notes(decoder: StreamDecoder) -> bool:
    """Asked only if very many frames share a tile, as the rows of a colour picture do."""
    layout = decoder.layout
    if (layout.frames_per_group - 1) * layout.height * layout.width < GROUP_BYTES:
        return False
    groups = range(layout.group_count(decoder.count))
    return not any(any(decoder.container.note(group).metadata) for group in groups)
