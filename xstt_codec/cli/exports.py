"""Saving a decoded frame as DNG, TIFF or .npy."""

import io
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.summary import Record
from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.raw import RawFrame

SUFFIXES = (".dng", ".tif", ".tiff", ".npy")

LosslessJpeg = Annotated[
    bool, Option("--lossless-jpeg", help="Compress the mosaic in DNG files, without loss.")
]


@dataclass(frozen=True)
class Exporter:
    """Saves frames in the format that the output's name or --format asks for, if either does."""

    outputs: Outputs
    format_name: str | None
    lossless_jpeg: bool
    threads: int | None

    def __post_init__(self) -> None:
        if self.suffix not in (None, *SUFFIXES):
            raise XSTTError(f"--format must be dng, tif or npy, not {self.format_name}")
        if self.suffix and (named := self.outputs.suffix) and named[:4] != self.suffix[:4]:
            raise XSTTError(f"--format {self.format_name} contradicts the output's suffix, {named}")
        if self.lossless_jpeg and self.suffix not in (None, ".dng"):
            raise XSTTError(f"--lossless-jpeg is for DNG files, not for {self.suffix}")

    @property
    def suffix(self) -> str | None:
        if self.format_name is None:
            return self.outputs.suffix
        return "." + self.format_name.lower().lstrip(".")

    def save(self, frame: "RawFrame", name: str) -> Record:
        suffix, data = self._in_best_format(frame)
        path = self.outputs.path(name, suffix)
        self.outputs.save(path, data)
        return {"output": str(path), "bytes_after": len(data)}

    def _in_best_format(self, frame: "RawFrame") -> tuple[str, bytes]:
        *preferred, last = [self.suffix] if self.suffix else [".dng", ".tif", ".npy"]
        for suffix in preferred:
            with suppress(XSTTError):
                return suffix, self._serialise(frame, suffix)
        return last, self._serialise(frame, last)

    def _serialise(self, frame: "RawFrame", suffix: str) -> bytes:
        import numpy as np

        from xstt_codec.raw.dng.writing import dng_bytes
        from xstt_codec.raw.formats.tiff import tiff_bytes

        if suffix == ".npy":
            np.save(file := io.BytesIO(), frame.mosaic)
            return file.getvalue()
        if suffix == ".dng":
            return dng_bytes(frame, lossless_jpeg=self.lossless_jpeg, threads=self.threads)
        return tiff_bytes(frame)
