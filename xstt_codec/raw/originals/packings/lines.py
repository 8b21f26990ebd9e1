"""What the packings of uncompressed samples share: lines of a fixed number of bytes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.stream.fields import Bytes, expect


@dataclass(frozen=True)
class Lines(ABC):
    """Each line of `line` samples of `depth` bits takes `stride` bytes.

    `spare` has, for each line in turn, its bytes after those that hold nothing but samples.
    """

    depth: int
    line: int
    stride: int
    spare: bytes = field(default=b"", kw_only=True)

    def size(self, count: int) -> int:
        """The bytes up to the last of `count` samples, without the last line's padding."""
        return (count // self.line - 1) * self.stride + self._touched

    def completed(self, data: bytes, count: int) -> Self:
        if self.stride == self._filled:
            return self
        lines = count // self.line
        whole = np.frombuffer(data.ljust(lines * self.stride, b"\0"), np.uint8, lines * self.stride)
        return replace(self, spare=whole.reshape(lines, -1)[:, self._filled :].tobytes())

    def _check_length(self, data: Bytes, count: int) -> None:
        if len(data) < self.size(count):
            raise XSTTError(f"{len(data)} bytes stand where {self.size(count)} are needed")

    def _with_spare(self, spare: Bytes, count: int) -> Self:
        """With the spare bytes that a recipe holds for `count` samples."""
        expect(self.depth and self.line and count % self.line == 0, "an impossible line")
        needed = (self.stride - self._filled) * (count // self.line)
        expect(len(spare) == needed, "the lines disagree with their stride")
        return replace(self, spare=bytes(spare))

    @property
    @abstractmethod
    def _filled(self) -> int:
        """The bytes of a line that are made from its samples."""

    @property
    @abstractmethod
    def _touched(self) -> int:
        """The bytes of a line that must be read to get its samples."""
