"""Writing a clip as a stream, a batch of frames at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from xstt_codec.encoding import StreamEncoder, header_for, is_worth_a_spare, pack_notes
from xstt_codec.options import Options
from xstt_codec.packed.channels import declared_channels
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.placement import Frames
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import Attachment, ContainerWriter
from xstt_codec.stream.losses import after_coding
from xstt_codec.support.arrays import Array, zeros_in_no_memory
from xstt_codec.support.progress import Advance, unseen
from xstt_codec.tiles.shaping import shaped


class Sweep:
    """Reads a clip once from front to back, and shows each batch to `visit`.

    Meanwhile a recipe can take its sheets from `frames`, so that a long file is not read twice.
    Every batch but the last has a `multiple` of frames.
    """

    def __init__(self, clip: Clip, visit: Callable[[range, Array], object], multiple: int) -> None:
        self._clip, self._visit, self._waiting = clip, visit, clip.batches(multiple)
        self._batch, self._held = range(0), np.empty((0, *clip.frame_shape), clip.dtype)

    def frames(self, wanted: range) -> Array:
        if wanted.start < self._batch.start or self._clip.held is not None:
            return self._clip.frames(wanted)
        earlier: list[Array] = []
        while True:
            first = self._batch.start
            part = self._held[max(0, wanted.start - first) : wanted.stop - first]
            if wanted.stop <= self._batch.stop:
                return np.concatenate([*earlier, part]) if earlier else part
            earlier += [part] if len(part) else []
            self._advance(next(self._waiting))

    def finish(self) -> None:
        for batch in self._waiting:
            self._advance(batch)

    def _advance(self, batch: range) -> None:
        self._batch, self._held = batch, self._clip.frames(batch)
        self._visit(batch, self._held)


def write_stream(
    file: BinaryIO,
    clip: Clip,
    coding: Options,
    recipe: Callable[[Frames], Iterable[Attachment]] | None = None,
    advance: Advance = unseen,
) -> bool:
    """Write what `encode` would for the whole clip, with each frame's metadata and any recipe.

    Returns whether it is lossless.
    """
    options = replace(coding, pattern=clip.pattern, metadata=metadata_format.clean(clip.metadata))
    options = options.sparing(clip.metadata)
    stack_shape, one = clip.stack_shape, clip.frame_shape
    channels = declared_channels(one, clip.channel_axis) if clip.channel_axis else None
    fortran_order = clip.held is not None and np.isfortran(clip.held)
    header = header_for(zeros_in_no_memory(one, clip.dtype), options, channels, fortran_order)
    header = header._replace(unrounded=header.unrounded and clip.lossless)
    if not clip.frame_metadata:
        blank = zeros_in_no_memory(clip.shape, clip.dtype)
        layout = shaped(
            header.layout, blank if clip.held is None else clip.held, stack_shape, options, False
        )
        header = header._replace(layout=layout)
    spare = is_worth_a_spare(len(clip), math.prod(clip.shape) * clip.dtype.itemsize, options)
    container = ContainerWriter(file, header, with_attachments=recipe is not None, spare=spare)
    encoder = StreamEncoder(container, header, options, stack_shape)
    together = header.layout.frames_per_group

    def encode(batch: range, frames: Array) -> None:
        own = [*map(clip.frame_metadata, batch)] if clip.frame_metadata else []
        groups = (frames[at : at + together] for at in range(0, len(frames), together))
        encoder.add(groups, pack_notes(own, header))
        advance(batch.stop, len(clip))

    sweep = Sweep(clip, encode, together)
    for attachment in recipe(sweep.frames) if recipe else ():
        container.attach(attachment)
    sweep.finish()
    lossless, loss = after_coding((clip.lossless, clip.loss), encoder.lossless, options.loss)
    container.finish(stack_shape, lossless=lossless, loss=loss)
    return lossless
