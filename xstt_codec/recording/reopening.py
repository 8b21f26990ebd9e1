"""Reopen a closed stream to append frames, under a lock."""

import os
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.packed.channels import declared_channels
from xstt_codec.stream.container import ContainerReader, ContainerWriter
from xstt_codec.stream.header import Channels
from xstt_codec.stream.source import Source
from xstt_codec.support.arrays import Array
from xstt_codec.support.atomic_files import atomic_write

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

# A lock on Windows keeps readers out too, so it is on a byte past the end of any file.
_LOCKED_BYTE = 2**42


@dataclass
class Reopened:
    """A stream, and the container in which it goes on.

    That is the file itself, where new groups take the place of the index. But the last tile of
    tiny frames must be written again, and a kill then would lose them. So their stream goes on
    in a copy, with the frames of that tile `unfinished`, and their packed metadata.
    """

    stream: ContainerReader
    file: BinaryIO
    container: ContainerWriter
    in_place: bool
    unfinished: list[tuple[Array, bytes]] = field(default_factory=list)
    rounded: bool = False
    is_whole: bool = False


def reopen(path: Path, options: Options, resources: ExitStack) -> Reopened:
    """Closing `resources` closes the file, and puts any copy in its place."""
    # Unbuffered, so that nothing of a failed write is left to follow a later one.
    file = resources.enter_context(path.open("r+b", buffering=0))
    _lock(file, path)
    stream = ContainerReader(Source(file, may_hold=False))
    _check_fit(stream, options)
    if stream.header.layout.frames_per_group == 1:
        return Reopened(stream, file, ContainerWriter.resume(file, stream), in_place=True)
    copies: list[Reopened] = []  # A whole one is kept, even if it cannot take the file's place.
    scratch = resources.enter_context(atomic_write(path, lambda: any(it.is_whole for it in copies)))
    if sys.platform == "win32":  # It cannot be replaced while it is open.
        resources.callback(file.close)
    copies.append(_copy(stream, file, scratch))
    return copies[0]


def _lock(file: BinaryIO, path: Path) -> None:
    taken = False
    try:
        if sys.platform == "win32":
            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Some file systems have no locks.
        taken = isinstance(error, BlockingIOError | PermissionError)
    if file.seekable():
        file.seek(0)
    if taken or not os.path.samestat(os.fstat(file.fileno()), path.stat()):
        raise XSTTError(f"{path} is being appended to by another writer: close that first")


def _check_fit(stream: ContainerReader, options: Options) -> None:
    header = stream.header
    if header.channels is Channels.GUESSED:
        raise XSTTError(
            f"cannot append to shape {stream.shape}, which was coded as packed planes: "
            "write it with channel_axis=-1, or frame by frame"
        )
    if len(stream.stack_shape) > 1 or len(header.frame_shape) < 2:
        raise XSTTError(
            f"cannot append to shape {stream.shape}: only a frame or a plain stack can grow"
        )
    for name in ("pattern", "metadata"):
        if getattr(options, name) not in (None, getattr(header, name) or {}):
            raise XSTTError(f"the file's {name} cannot be changed by appending: leave {name} out")
    if options.channel_axis is not None:
        channels = declared_channels(header.frame_shape, options.channel_axis)
        if channels is not header.channels:
            raise XSTTError("the file has another channel_axis: leave channel_axis out")


def _copy(stream: ContainerReader, file: BinaryIO, scratch: BinaryIO) -> Reopened:
    """Attachments are left to the writer, so that they still follow the frames they describe."""
    attached, spare = bool(stream.index.listed), stream.opening.has_spare
    container = ContainerWriter(scratch, stream.header, with_attachments=attached, spare=spare)
    full, left = divmod(stream.frame_count, stream.header.layout.frames_per_group)
    for group in range(full):
        container.add_group((body for _, body in stream.tiles(group)), stream.note(group).pack())
    if not left:
        return Reopened(stream, scratch, container, in_place=False)
    file.seek(0)
    decoder, note = StreamDecoder(file), stream.note(full)
    metadata = [*map(bytes, note.metadata), *[b""] * left]
    unfinished = list(zip(decoder.frames(range(decoder.count)[-left:]), metadata, strict=False))
    return Reopened(stream, scratch, container, False, unfinished, note.rounded)
