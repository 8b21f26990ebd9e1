"""The imageio plugin.

imageio swallows an ImportError from this module and writes a TIFF in our place, and loads it to
look at other formats' files. So the codec is imported only inside the methods.
"""

import io
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, BinaryIO

from imageio.core.request import (
    URI_BYTES,
    URI_FILE,
    URI_FILENAME,
    URI_ZIPPED,
    ImageMode,
    InitializationError,
    IOMode,
    Request,
)
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from numpy.typing import NDArray

from xstt_plugins.registration import EXTENSION, SIGNATURE

if TYPE_CHECKING:
    from xstt_codec import Reader
    from xstt_plugins.imageio_output import Output

Index = int | EllipsisType | None
READ_OPTIONS = ("max_pixels", "threads")


class XSTTPlugin(PluginV3):
    """Reads and writes raw camera mosaics as .xstt files."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._output: Output | None = None
        self._reader: Reader | None = None
        self._read_options: dict[str, Any] = {}
        if request.mode.io_mode is IOMode.read:
            self._file = _seekable(request.get_file())
            self._start = _find_stream(self._file)
            return
        # When no plugin can write an extension, imopen offers the file to all of them. Only the
        # caller tells that search from `plugin="xstt"`, which comes through a helper function.
        searching = sys._getframe(1).f_code.co_name == "imopen"
        if searching and (request.extension or "").lower() != EXTENSION:
            raise InitializationError(f"the extension is not {EXTENSION}")
        from xstt_plugins import imageio_output

        self._output = imageio_output.Output(request)

    def read(self, *, index: Index = None, **options: Any) -> NDArray[Any]:
        """Decode the array as it was written, frame `index`, or with `...` a stack of frames."""
        reader = self._open(options)
        if index is ...:
            return reader.read().reshape(_stack_shape(reader))
        if index == 0 and self.request.mode.image_mode is ImageMode.single_volume:
            return reader.read()  # volread asks for index 0, as imread does.
        return reader.read() if index is None else _read_image(reader, index)

    def iter(self, **options: Any) -> Iterator[NDArray[Any]]:
        """Decode one frame at a time, or for mvolread one stack at a time."""
        reader = self._open(options or self._read_options)
        if self.request.mode.image_mode is ImageMode.multi_volume:
            yield from reader.read().reshape(-1, *reader.shape[-3:])
        else:
            yield from (_read_image(reader, index) for index in range(_stack_shape(reader)[0]))

    def properties(self, index: Index = None) -> ImageProperties:
        """The shape and dtype of what `read` returns for this index. Decodes nothing."""
        reader = self._open_at(index)
        stack = _stack_shape(reader)
        shape = stack if index is ... else reader.shape if index is None else stack[1:]
        is_batch = shape != stack[1:]
        return ImageProperties(shape, reader.dtype, stack[0] if is_batch else None, is_batch)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """The pattern, whether the file is lossless, and the file's and the frame's metadata."""
        from xstt_plugins.descriptions import describe, describe_array, pattern_with

        reader = self._open_at(index)
        if index is None or index is ...:
            return describe_array(reader)
        own = reader.frame_metadata(index)
        added = {"frame_metadata": own, "pattern": pattern_with(reader, own)} if own else {}
        return describe(reader) | added

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """Add a frame or a stack, with the options of `encode` and what `metadata` returns."""
        if self._output is None:
            raise _error("the file is closed, or open for reading")
        return self._output.write(ndimage, bool(is_batch), options)

    def close(self) -> None:
        """Finish the file. imageio calls this more than once, and after a refused constructor."""
        output, self._output = self._output, None
        try:
            if output is not None:
                output.close()
        finally:
            self.request.finish()

    def _open(self, options: dict[str, Any]) -> "Reader":
        """Parse the stream on first use: imageio would hide an error from the constructor."""
        if self.request.mode.io_mode is not IOMode.read:
            raise _error("the file is open for writing")
        if unknown := sorted(options.keys() - READ_OPTIONS):
            raise _error(
                f"unknown option {unknown[0]!r}: reading takes index, {', '.join(READ_OPTIONS)}"
            )
        if self._reader is None or options != self._read_options:
            from xstt_codec import Reader

            self._file.seek(self._start)
            self._reader = Reader(self._file, **options)
            self._read_options = options
        return self._reader

    def _open_at(self, index: Index) -> "Reader":
        reader = self._open(self._read_options)
        count = _stack_shape(reader)[0]
        if index is not None and index is not ... and not -count <= index < count:
            raise IndexError(f"there is no frame {index} among {count}")
        return reader


class XSTTSniffer(XSTTPlugin):
    """Sees every resource with no known extension first, and takes only our streams."""

    def __init__(self, request: Request) -> None:
        self._request, self._output = request, None
        is_reading = request.mode.io_mode is IOMode.read
        if not (is_reading and (_can_read_twice(request) or _shows_signature(request))):
            raise InitializationError("left to the other plugins")
        super().__init__(request)


def _stack_shape(reader: "Reader") -> tuple[int, ...]:
    """Planes that were written with `channel_axis` are the channels of one image."""
    axes = 3 if reader.channel_axis else 2
    return math.prod(reader.shape[:-axes]), *reader.shape[-axes:]


def _read_image(reader: "Reader", index: int) -> NDArray[Any]:
    return reader.read_planes(index) if reader.channel_axis else reader.read(index)


def _error(message: str) -> Exception:
    from xstt_codec import XSTTError

    return XSTTError(message)


def _can_read_twice(request: Request) -> bool:
    """Whether a look leaves the resource as it was, which it does not for a pipe or a URL."""
    if request._uri_type == URI_FILE:
        return _can_seek(request.get_file())
    if request._uri_type == URI_FILENAME:
        return Path(request.filename).is_file()
    return request._uri_type in (URI_BYTES, URI_ZIPPED)


def _shows_signature(request: Request) -> bool:
    """A buffered pipe or download shows its first bytes without giving them up."""
    if request._uri_type != URI_FILE or not (peek := getattr(request.get_file(), "peek", None)):
        return False
    try:
        return bytes(peek(len(SIGNATURE))).startswith(SIGNATURE)
    except (OSError, TypeError, ValueError):
        return False


def _can_seek(file: BinaryIO) -> bool:
    try:
        file.seek(file.tell())
    except (AttributeError, NotImplementedError, OSError, ValueError):
        return False
    return True


def _seekable(file: BinaryIO) -> BinaryIO:
    return file if _can_seek(file) else io.BytesIO(file.read())


def _find_stream(file: BinaryIO) -> int:
    """Look at the file's position, then at its start, where Pillow would find the stream."""
    position = file.tell()
    try:
        for start in (position, 0):
            file.seek(start)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return start
    finally:
        file.seek(position)
    raise InitializationError("not an XSTT stream")
