"""Turns imageio's `write` calls into one stream.

imwrite and get_writer look the same until a second call comes. So a first frame is encoded as
the 2-D array that imwrite must give back, and a second one starts a stack from a copy of it.
"""

import io
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from imageio.core.request import URI_BYTES, URI_FILE, URI_FILENAME, Request
from numpy.typing import NDArray

import xstt_codec
from xstt_codec import XSTTError
from xstt_codec.frames import Frame, RawFrame, as_frame
from xstt_codec.support.atomic_files import atomic_write
from xstt_plugins.descriptions import take_back

MAX_CHANNELS = 4  # imageio's own rule: a last axis up to this long holds channels.
Picture = NDArray[Any] | RawFrame
Metadata = list[Mapping[str, Any]] | None  # That of each frame of one call.


class Output:
    """The stream that one request writes. A path or zip file changes only in `close`."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._options: dict[str, Any] | None = None  # Set by the first call that succeeds.
        self._stream: bytes | None = None  # The first array, until more frames come.
        self._first_frame: Picture | None = None
        self._writer: xstt_codec.Writer | None = None
        self._target = ExitStack()
        self._staged = False  # Whether `_stream` is in the target's scratch file already.
        self._failure: BaseException | None = None
        self._earlier_error = sys.exception()

    def write(self, image: Any, is_batch: bool, keywords: dict[str, Any]) -> bytes | None:
        """Add frames. The first call for "<bytes>" returns the stream."""
        if self._failure is not None:
            raise XSTTError("an earlier write failed: open the file again") from self._failure
        try:
            options, _ = take_back(keywords)
            frames = _as_frames(image, is_batch, (self._options or options).get("channel_axis"))
            frames, metadata = _with_metadata(frames, options)
            if self._options is not None:
                self._write_more(frames, metadata, options)
                return None
            self._write_first(frames, metadata, options)
        except BaseException as error:
            # The stream outlives a refused frame, but not a failing disk or a lost first frame.
            first_is_lost = self._writer is not None and self._first_frame is not None
            if isinstance(error, OSError) or first_is_lost:
                self._failure = error
            if self._failure is not None or self._options is None:
                self._discard(error)
            raise
        self._options = options
        return self._stream if self._request._uri_type == URI_BYTES else None

    def close(self) -> None:
        """Complete the stream, unless an error cut it short and it would replace a file."""
        if self._options is None or self._failure is not None:
            return
        # get_writer's `with` block calls close() without saying how the block ended.
        error = sys.exception()
        if error not in (None, self._earlier_error) and self._replaces_file():
            self._discard(error)
            message = f"{self._request.filename} is unchanged: {error!r} interrupted the write"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return
        with self._target as target:
            if self._writer is not None:
                self._writer.close()
            elif self._stream is not None and not self._staged:
                target.enter_context(_open_target(self._request)).write(self._stream)

    def _write_first(
        self, frames: Iterable[Picture], metadata: Metadata, options: dict[str, Any]
    ) -> None:
        if isinstance(frames, np.ndarray | RawFrame):
            if metadata is not None:
                frames = replace(as_frame(frames), frame_metadata=[*map(dict, metadata)])
            self._stream = xstt_codec.encode(frames, **options)
            # A copy, because capture loops fill one buffer again and again.
            axis = options.get("channel_axis") or getattr(frames, "channel_axis", None)
            self._first_frame = deepcopy(frames) if frames.ndim == _frame_axes(axis) else None
            self._stage(self._stream)
        elif self._request._uri_type == URI_BYTES:
            with io.BytesIO() as buffer:
                with xstt_codec.Writer(buffer, **options) as writer:
                    _append(writer, frames, metadata)
                self._stream = buffer.getvalue()
        else:
            _append(self._start_stack(options), frames, metadata)

    def _stage(self, stream: bytes) -> None:
        """Put the first array where `recover` finds it. A pipe could not take it back."""
        path = Path(self._request.filename)
        if self._request._uri_type == URI_FILENAME and (path.is_file() or not path.exists()):
            file = self._target.enter_context(atomic_write(path))
            file.write(stream)
            file.flush()
            self._staged = True

    def _write_more(
        self, frames: Iterable[Picture], metadata: Metadata, options: dict[str, Any]
    ) -> None:
        if options and options != self._options:
            raise XSTTError("all frames of a file share their options: pass them with the first")
        writer = self._writer
        if writer is None:
            if self._first_frame is None:
                raise XSTTError("no frames can follow this array: write them one at a time")
            staged = self._target.pop_all()
            try:
                writer = self._start_stack(self._options or {})
                writer.append(self._first_frame, *getattr(self._first_frame, "frame_metadata", ()))
            finally:
                self._staged = False
                _abandon(staged, XSTTError("a stack takes the place of the first frame"))
            self._stream = self._first_frame = None
        _append(writer, [frames] if isinstance(frames, np.ndarray | RawFrame) else frames, metadata)

    def _start_stack(self, options: dict[str, Any]) -> "xstt_codec.Writer":
        file = self._target.enter_context(_open_target(self._request, self._holds_frames))
        self._writer = xstt_codec.Writer(file, **options)
        return self._writer

    def _replaces_file(self) -> bool:
        return self._request._uri_type == URI_FILENAME and Path(self._request.filename).is_file()

    def _holds_frames(self) -> bool:
        """Frames that earlier calls handed over may exist nowhere else, so their file stays."""
        return self._options is not None and self._first_frame is None

    def _discard(self, error: BaseException) -> None:
        self._writer = None
        _abandon(self._target, error)


def _abandon(target: ExitStack, error: BaseException) -> None:
    target.__exit__(type(error), error, error.__traceback__)


@contextmanager
def _open_target(request: Request, holds_frames: Callable[[], bool] = bool) -> Iterator[BinaryIO]:
    if request._uri_type == URI_FILENAME:
        with atomic_write(request.filename, holds_frames) as file:
            yield file
    elif request._uri_type == URI_FILE:
        yield request.get_file()
    else:  # imageio would put whatever its own buffer holds into a zip file, even after an error.
        with io.BytesIO() as buffer:
            yield buffer
            request.get_file().write(buffer.getvalue())


def _append(
    writer: "xstt_codec.Writer", frames: Iterable[Picture], metadata: Metadata = None
) -> None:
    count = 0
    for count, frame in enumerate(frames, 1):
        if metadata is not None and count > len(metadata):
            break
        writer.append(frame, metadata[count - 1] if metadata else None)
    if metadata is not None and count != len(metadata):
        raise XSTTError(
            f"all_frame_metadata has {len(metadata)} entries for "
            f"{count if count < len(metadata) else 'more'} frames: "
            "give one for each frame that you write, or leave it out"
        )
    if not count:
        raise XSTTError("there are no frames to write")


def _with_metadata(
    frames: Iterable[Picture], options: dict[str, Any]
) -> tuple[Iterable[Picture], Metadata]:
    """Take the frames' own metadata out of the options."""
    one, each = options.pop("frame_metadata", None), options.pop("all_frame_metadata", None)
    if each is not None:
        is_list = isinstance(each, Sequence) and all(isinstance(it, Mapping | None) for it in each)
        if one is not None or not is_list:
            raise XSTTError("pass frame_metadata, or else all_frame_metadata as a list of dicts")
        return frames, [it or {} for it in each]
    if one is None:
        return frames, None
    frames = [frames] if isinstance(frames, np.ndarray | RawFrame) else list(islice(frames, 2))
    if len(frames) > 1:
        raise XSTTError(
            "frame_metadata belongs to one frame: write the frames one at a time, "
            "or pass all_frame_metadata"
        )
    return frames, [one] if frames else None


def _as_frames(image: Any, is_batch: bool, channel_axis: int | None) -> Iterable[Picture]:
    """An iterator over a stack's frames, or any other array as it is."""
    axes = _frame_axes(channel_axis)

    def as_image(frame: Any) -> Any:
        if isinstance(frame, Frame):
            return as_frame(frame)
        return _drop_channel(np.asanyarray(frame)) if axes == 2 else np.asanyarray(frame)

    if isinstance(image, Frame):
        return as_frame(image)
    if isinstance(image, Iterator) or (
        isinstance(image, Sequence)
        and (not image or isinstance(image[0], Frame) or as_image(image[0]).ndim == axes)
    ):
        return map(as_image, image)
    array: NDArray[Any] = np.asanyarray(image)
    if not (is_batch and array.ndim == 3):
        array = as_image(array)
    # A channel_axis that counts from the front would name another axis in a single frame.
    splits = array.ndim == axes + 1 and len(array) and channel_axis in (None, -1, -3)
    return iter(array) if splits else array


def _frame_axes(channel_axis: int | None) -> int:
    return 2 if channel_axis is None else 3


def _drop_channel(array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim < 3 or not 0 < array.shape[-1] <= MAX_CHANNELS:
        return array
    if array.shape[-1] > 1:
        raise XSTTError(
            f"a mosaic is expected, with one value per pixel, but shape {array.shape} has "
            f"{array.shape[-1]} channels: pass the sensor's data from before demosaicing"
            + (", or channel_axis=-1 for its packed planes" if array.shape[-1] == 4 else "")
        )
    return array[..., 0]
