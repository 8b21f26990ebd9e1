"""`Writer`: writing a stream frame by frame."""

import io
import os
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np

from xstt_codec.encoding import BYTES_WORTH_A_SPARE, StreamEncoder, header_for, pack_frame_metadata
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Picture, as_frame
from xstt_codec.options import LOSS_TARGETS, Options
from xstt_codec.packed.channels import declared_channels
from xstt_codec.recording import reopening
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import ContainerWriter
from xstt_codec.stream.header import Channels, Header
from xstt_codec.stream.losses import Loss, after_coding
from xstt_codec.stream.notes import Note
from xstt_codec.support.arrays import Array
from xstt_codec.support.atomic_files import recording_to, sync
from xstt_codec.support.bayer import cfa_of

_LOSSLESS: dict[str, Any] = dict.fromkeys(LOSS_TARGETS)


class Writer:
    """Writes frames one after another, without holding them, to a path or a binary file.

    Takes the options of `encode`. The stream decodes to shape (frames, height, width). It is
    complete only after `close`. Until then, `recover` reads it. A file that is at the path already
    stays until `close`. A file that was passed open is left open.
    """

    def __init__(self, file: str | os.PathLike[str] | BinaryIO, /, **options: Any) -> None:
        self._options = Options.parse(**options)
        self._resources = ExitStack()
        if isinstance(file, str | os.PathLike):
            file = self._resources.enter_context(recording_to(file, self._holds_frames))
        elif not hasattr(file, "write") or isinstance(file, io.TextIOBase):
            raise XSTTError(
                f"cannot write a stream to {type(file).__name__}: "
                "pass a path, or a file opened with 'wb'"
            )
        self._file = file
        self._encoder: StreamEncoder | None = None
        self._waiting: list[tuple[Array, bytes]] = []
        self._count = 0
        self._fill_value = self._options.fill_value
        self._losses_before: list[Loss | None] = []  # The different ones that frames came with.
        self._closed = self._failed = self._rounded = False

    @staticmethod
    def reopen(path: str | os.PathLike[str], /, **options: Any) -> "Writer":
        """Open a closed file to append frames to it. A kill loses none of those that it has.

        The options apply to the new frames. `close` closes the file, and so does an exception
        that leaves the `with` block.
        """
        return _Appender(Path(path), options)

    def append(self, frame: Picture, metadata: Mapping[str, Any] | None = None) -> None:
        """Add a frame of the same shape and dtype as the first: a mosaic, or its packed planes.

        On return it has reached the operating system, unless it is under 1 KiB: such frames wait
        until they fill a tile. `metadata` is this frame's own, and adds to that of a `Frame`.
        """
        if self._closed or self._failed:
            raise XSTTError("the writer is closed, or an earlier write failed")
        given = as_frame(frame)
        samples, options = given.mosaic, self._options.for_frame(given)
        header = self._encoder.header if self._encoder else self._header_for(samples, options)
        if (samples.shape, samples.dtype) != (header.frame_shape, header.dtype):
            raise XSTTError(
                f"frame {self._count} is {samples.dtype} of shape {samples.shape}, but the "
                f"stream holds {header.dtype} of shape {header.frame_shape}: use another file"
            )
        own = {} if options is self._options else self._not_in(header, options)
        own |= {} if metadata is None else metadata_format.clean(metadata)
        packed = pack_frame_metadata(own, header)
        if not self._options.lossless:
            self._take_fill_value(self._options.sparing(header.metadata | own).fill_value)
        if not (given.lossless or given.loss in self._losses_before):
            self._losses_before.append(given.loss)
            self._rounded = True  # For `recover`, since exact tiles bear no trace of it.
        if self._encoder is None:
            bpp = self._options.bpp  # The first frame alone would have to pay for a spare.
            has_room = not bpp or bpp * samples.size / 8 >= BYTES_WORTH_A_SPARE / 16
            container = ContainerWriter(self._file, header, spare=has_room)
            self._encoder = StreamEncoder(container, header, self._options, None)
        if len(self._waiting) + 1 < header.layout.frames_per_group:
            self._waiting.append((samples.copy(), packed))  # The caller may reuse its buffer.
        elif samples.size:
            self._write(self._encoder, [*self._waiting, (samples, packed)])
        self._count += 1

    def close(self) -> None:
        """Complete the stream."""
        if self._closed:
            return
        self._closed = True
        with self._resources:
            if self._failed:
                raise XSTTError(
                    "the stream cannot be completed: an earlier write failed. "
                    "`xstt recover` saves the frames before it"
                )
            if self._encoder is None or not (count := self._frame_count(self._encoder)):
                raise XSTTError("no frame was written: append at least one")
            if self._waiting:
                self._write(self._encoder, self._waiting)
            lossless, loss = self._loss(self._encoder)
            self._encoder.container.finish((count,), lossless=lossless, loss=loss)
            self._flush()

    def _take_fill_value(self, fill_value: int | None) -> None:
        """Each frame may have its own BLANK, unless it is so tiny that it shares a tile."""
        shared = self._fill_value if self._waiting else None
        if None not in (fill_value, shared) and fill_value != shared:
            raise XSTTError(f"frame {self._count} has another BLANK: use another file")
        self._fill_value = shared if fill_value is None else fill_value

    def _loss(self, encoder: StreamEncoder) -> tuple[bool, Loss | None]:
        """Of the frames that were appended."""
        losses = self._losses_before
        before = not losses, losses[0] if len(losses) == 1 else None
        return after_coding(before, encoder.lossless, self._options.loss)

    def _holds_frames(self) -> bool:
        encoder = getattr(self, "_encoder", None)
        return encoder is not None and encoder.container.group_count > 0

    def _not_in(self, header: Header, options: Options) -> dict[str, Any]:
        """What a frame brings that the header does not say."""
        shared, own = header.metadata, dict(options.metadata or {})
        if options.pattern not in (None, header.pattern):
            own["cfa"] = cfa_of(options.pattern)
        return {key: it for key, it in own.items() if key not in shared or shared[key] != it}

    def _frame_count(self, encoder: StreamEncoder) -> int:
        """From what was written, since Ctrl-C can come between writing a frame and counting it."""
        if 0 in encoder.header.frame_shape:
            return self._count
        written = encoder.container.group_count * encoder.header.layout.frames_per_group
        return written + len(self._waiting)

    def _header_for(self, samples: Array, options: Options) -> Header:
        """The first frame gives its pattern. Its metadata is its own, like that of later ones."""
        axis, channels = options.channel_axis, None
        if samples.ndim == 3 and axis is None and samples.shape[-1] == 4:
            channels = Channels.LAST
        elif samples.ndim <= 3 and axis is not None:
            channels = declared_channels(samples.shape, axis)
        elif samples.ndim != 2:
            raise XSTTError(
                "expected a frame of shape (height, width) or its four packed planes, "
                f"got {samples.shape}"
            )
        return header_for(samples, replace(options, metadata=self._options.metadata), channels)

    def _write(self, encoder: StreamEncoder, group: list[tuple[Array, bytes]]) -> None:
        """An interruption before the first byte loses only the frame being added."""
        size = encoder.container.size
        frames, metadata = zip(*group, strict=True)
        encoder.spare(self._fill_value)
        try:
            encoder.add(
                [np.stack(frames) if frames[1:] else frames[0]],
                [Note(self._rounded, metadata).pack()],
            )
            self._flush()
            self._waiting = []
        except BaseException:
            self._failed = encoder.container.size != size
            raise

    def _flush(self) -> None:
        if flush := getattr(self._file, "flush", None):
            flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
        else:
            self._close_after(error)

    def _close_after(self, error: BaseException) -> None:
        """A stream that an error cut short must not pass for a whole one."""
        self._closed = True
        self._resources.__exit__(type(error), error, error.__traceback__)


class _Appender(Writer):
    """Goes on with a stream that was readable, and so leaves it readable whenever it can."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        with ExitStack() as resources:
            self._old = old = reopening.reopen(path, Options.parse(**options), resources)
            super().__init__(old.file, **options)
            self._encoder = self._new_encoder(self._options)
            self._waiting, self._count = [*old.unfinished], old.stream.frame_count
            rounds = self._options.rounds
            self._rounded = old.stream.header.unrounded and (rounds or old.rounded)
            self._begun = False
            self._resources = resources.pop_all()

    def _new_encoder(self, options: Options) -> StreamEncoder:
        container = self._old.container
        return StreamEncoder(container, self._old.stream.header, options, None, container.size)

    def _write(self, encoder: StreamEncoder, group: list[tuple[Array, bytes]]) -> None:
        if self._old.in_place and not self._begun:
            self._begun = self._failed = True  # Unless the index is gone, no frame may follow.
            encoder.container.rewind()
            self._failed = False
        size = encoder.header.layout.frames_per_group
        if encoder.container.group_count * size >= self._old.stream.frame_count:
            return super()._write(encoder, group)
        # This tile has earlier frames too, which must come back as they did before.
        super()._write(self._new_encoder(replace(self._options, **_LOSSLESS)), group)
        self._encoder = self._new_encoder(self._options)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        assert self._encoder is not None
        old, count = self._old, self._frame_count(self._encoder)
        grew = count > old.stream.frame_count
        if not (grew or self._begun):
            # Only an error keeps a copy from taking the file's place.
            self._resources.__exit__(XSTTError, XSTTError("no frame was appended"), None)
            return
        with self._resources:
            if old.in_place:
                old.container.rewind()  # Past any part of a frame that failed.
            elif self._failed:
                raise XSTTError("an earlier write failed, so the file is as it was")
            else:
                self._complete_copy(self._encoder)
            losses = [] if old.stream.lossless else [old.stream.index.loss]
            lossless, added = self._loss(self._encoder)
            losses += [added] if grew and not lossless else []
            loss = losses[0] if losses and losses[0] == losses[-1] else None
            shape = (count,) if grew else old.stream.stack_shape
            old.container.finish(shape, lossless=not losses, loss=loss)
            sync(old.file)
            old.is_whole = True

    def _complete_copy(self, encoder: StreamEncoder) -> None:
        if self._waiting:
            self._write(encoder, self._waiting)
        for attachment in self._old.stream.attachments():
            encoder.container.attach(attachment)

    def _close_after(self, error: BaseException) -> None:
        # After a failed write, the error that is under way names the cause.
        with suppress(OSError, XSTTError) if self._failed else nullcontext():
            self.close()
