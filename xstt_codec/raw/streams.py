"""Clips to streams and back, a batch of frames at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from xstt_codec.decoding.reader import Reader
from xstt_codec.encoding import Encoder, header_for
from xstt_codec.options import Options
from xstt_codec.packed.writing import declared_channels
from xstt_codec.raw.clips import Clip
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import Attachment, ContainerWriter
from xstt_codec.stream.fields import Bytes
from xstt_codec.stream.notes import Note
from xstt_codec.support.arrays import Array

Frames = Callable[[range], Array]


class Sweep:
    """Reads a clip once from front to back, and shows each batch to `visit`.

    Meanwhile a recipe can take its sheets from `frames`, so that a long file is not read twice.
    Every batch but the last has a `multiple` of frames.
    """

    def __init__(self, clip: Clip, visit: Callable[[range, Array], object], multiple: int) -> None:
        self._clip, self._visit, self._waiting = clip, visit, clip.batches(multiple)
        self._batch, self._held = range(0), np.empty((0, *clip.shape[-2:]), clip.dtype)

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


class _NotingWriter(ContainerWriter):
    """Gives each group its own note, while the encoder spreads many groups over its threads."""

    notes: Iterator[bytes]

    def add_group(self, tiles: Iterable[Bytes], note: bytes = b"") -> None:
        super().add_group(tiles, next(self.notes))


def write_stream(
    file: BinaryIO,
    clip: Clip,
    coding: Options,
    recipe: Callable[[Frames], Iterable[Attachment]] | None = None,
) -> None:
    """Write what `encode` would for the whole clip, with each frame's metadata and any recipe."""
    options = replace(coding, pattern=clip.pattern, metadata=metadata_format.clean(clip.metadata))
    stack_shape, one = clip.shape[: -clip.mosaic_axes], clip.shape[-clip.mosaic_axes :]
    channels = declared_channels(one, clip.channel_axis) if clip.channel_axis else None
    fortran_order = clip.held is not None and np.isfortran(clip.held)
    header = header_for(
        np.broadcast_to(np.zeros((), clip.dtype), one), options, channels, fortran_order
    )
    container = _NotingWriter(file, header, with_attachments=recipe is not None)
    encoder = Encoder(container, header, options, stack_shape)
    together = header.layout.frames_per_group

    def encode(batch: range, frames: Array) -> None:
        mosaics = frames.reshape(-1, *one)
        first, starts = batch.start // clip.frames_per_mosaic, range(0, len(mosaics), together)
        numbers = range(first, first + len(mosaics))
        notes = [_note(clip, numbers[at : at + together]) for at in starts]
        container.notes = iter(notes)
        # A limit on the bits per pixel allows for the longest note in every group.
        encoder.add((mosaics[at : at + together] for at in starts), max(notes, key=len))

    sweep = Sweep(clip, encode, together * clip.frames_per_mosaic)
    for attachment in recipe(sweep.frames) if recipe else ():
        container.attach(attachment)
    sweep.finish()
    container.finish(stack_shape, lossless=encoder.lossless)


def _note(clip: Clip, numbers: range) -> bytes:
    if clip.frame_metadata is None:
        return b""
    own = (metadata_format.clean(clip.frame_metadata(number)) for number in numbers)
    return Note(metadata=tuple(map(metadata_format.pack, own))).pack()


def clip_of(reader: Reader) -> Clip:
    """The frames of an open stream."""
    return Clip(
        shape=reader.shape,
        dtype=reader.dtype,
        frames=lambda wanted: reader._decoder.sheets(wanted),
        pattern=reader.pattern,
        metadata=reader.metadata,
        frame_metadata=reader.frame_metadata,
        channel_axis=reader.channel_axis,
    )
