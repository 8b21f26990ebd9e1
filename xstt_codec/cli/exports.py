"""Saving a decoded frame as DNG, TIFF or .npy."""

import io
from contextlib import suppress
from typing import TYPE_CHECKING

from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.summary import Record
from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.raw import RawFrame

SUFFIXES = (".dng", ".tif", ".tiff", ".npy")


def chosen_suffix(outputs: Outputs, format_name: str | None) -> str | None:
    """The format that the output's name or --format asks for, if either does."""
    if format_name is None:
        return outputs.suffix
    suffix = "." + format_name.lower().lstrip(".")
    if suffix not in SUFFIXES:
        raise XSTTError(f"--format must be dng, tif or npy, not {format_name}")
    if outputs.suffix and outputs.suffix[:4] != suffix[:4]:
        raise XSTTError(f"--format {format_name} contradicts the output's suffix, {outputs.suffix}")
    return suffix


def export(frame: "RawFrame", name: str, outputs: Outputs, suffix: str | None) -> Record:
    suffix, data = (suffix, _serialise(frame, suffix)) if suffix else _best_format(frame)
    path = outputs.path(name, suffix)
    outputs.save(path, data)
    return {"output": str(path), "bytes_after": len(data)}


def _best_format(frame: "RawFrame") -> tuple[str, bytes]:
    for suffix in (".dng", ".tif"):
        with suppress(XSTTError):
            return suffix, _serialise(frame, suffix)
    return ".npy", _serialise(frame, ".npy")


def _serialise(frame: "RawFrame", suffix: str) -> bytes:
    import numpy as np

    from xstt_codec.raw.dng.writing import dng_bytes
    from xstt_codec.raw.formats.tiff import tiff_bytes

    if suffix == ".npy":
        np.save(file := io.BytesIO(), frame.mosaic)
        return file.getvalue()
    return dng_bytes(frame) if suffix == ".dng" else tiff_bytes(frame)
