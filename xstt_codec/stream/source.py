"""Random access to a stream in memory, in a file or at a path."""

import os
import threading
from contextlib import closing, nullcontext
from pathlib import Path
from typing import BinaryIO, cast

from xstt_codec.errors import XSTTError
from xstt_codec.stream.fields import expect
from xstt_codec.support.arrays import Array

SourceLike = bytes | bytearray | memoryview | Array | str | os.PathLike[str] | BinaryIO


class Source:
    """The bytes of one stream. In a file it runs from the current position to the end.

    A file that cannot seek is read whole, if it `may_hold` that much.
    """

    _start = 0  # Where the stream starts in its file, or in the memory that holds a part of it.

    def __init__(self, source: SourceLike, *, may_hold: bool = True) -> None:
        self._file: BinaryIO | None = None
        self._owned = isinstance(source, str) or hasattr(source, "__fspath__")
        if self._owned:
            source = Path(cast("str", source)).open("rb")  # noqa: SIM115 (closed by `close`)
        try:
            view = memoryview(source)  # type: ignore[arg-type]
        except TypeError:
            self._attach(source, may_hold)  # type: ignore[arg-type]
        else:
            self._hold(view)

    def _hold(self, view: memoryview) -> None:
        self._memory = view.cast("B") if view.c_contiguous and view else memoryview(view.tobytes())
        self.size = len(self._memory)

    def _attach(self, file: BinaryIO, may_hold: bool) -> None:
        if not hasattr(file, "read") or isinstance(file.read(0), str):
            raise XSTTError(
                f"cannot read a stream from {type(file).__name__}: "
                "pass bytes, a path or a file opened in binary mode"
            )
        try:
            self._start = file.tell()
            file.seek(0, os.SEEK_END)
            self.size = file.tell() - self._start
        except (AttributeError, OSError):  # A pipe or a download cannot seek.
            with closing(file) if self._owned else nullcontext():
                if not may_hold:
                    raise XSTTError("the source cannot seek: save it to a file first") from None
                self._hold(memoryview(file.read()))
        else:
            self._file = file
            self._lock = threading.Lock()

    def read(self, offset: int, size: int) -> memoryview:
        expect(0 <= offset <= offset + size <= self.size, "it is cut short")
        if self._file is None:
            return self._memory[self._start + offset : self._start + offset + size]
        with self._lock:
            self._file.seek(self._start + offset)
            data = self._file.read(size)
            while len(data) < size:  # An unbuffered file may return less than was asked for.
                more = self._file.read(size - len(data))
                expect(more, "it is cut short")
                data += more
        return memoryview(data)

    def excerpt(self, start: int, end: int) -> "Source":
        """A source with a copy of these bytes alone, at the same offsets."""
        part = Source(bytes(self.read(start, end - start)))
        part._start, part.size = -start, end
        return part

    def close(self) -> None:
        if self._owned and self._file is not None:
            self._file.close()
