"""Saving decoded frames as DNG, TIFF, FITS or .npy."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, BinaryIO

from typer import Option

from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.summary import Record
from xstt_codec.cli.terminal import warn
from xstt_codec.errors import XSTTError
from xstt_codec.support.progress import progress_bar

if TYPE_CHECKING:
    from xstt_codec.raw import RawFrame
    from xstt_codec.raw.model.clips import Clip

_FORMATS = {".dng": "dng", ".tif": "tif", ".tiff": "tif", ".npy": "npy"}
_FORMATS |= dict.fromkeys((".fits", ".fit", ".fts"), "fits")
SUFFIXES = tuple(_FORMATS)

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
            raise XSTTError(
                f"--format must be dng, tif, fits or npy, not {self.format_name}. "
                "`xstt extract` also takes zarr"
            )
        if (
            self.suffix
            and (named := self.outputs.suffix)
            and _FORMATS[named] != _FORMATS[self.suffix]
        ):
            raise XSTTError(f"--format {self.format_name} contradicts the output's suffix, {named}")
        if self.lossless_jpeg and self.suffix not in (None, ".dng"):
            raise XSTTError(f"--lossless-jpeg is for DNG files, not for {self.suffix}")

    @property
    def suffix(self) -> str | None:
        if self.format_name is None:
            return self.outputs.suffix
        return "." + self.format_name.lower().lstrip(".")

    def save(self, clip: "Clip", name: str) -> Record:
        """If no format was asked for, take the first of DNG, TIFF and .npy that suits the clip."""
        if len(clip) == 1 and clip.frame_metadata:
            clip = replace(clip, metadata=clip.only(0).metadata, frame_metadata=None)
        if self.suffix == ".dng" and len(clip) > 1:
            return self._save_numbered(clip.as_mosaics(), name)
        suffix, data = self.suffix, None
        if suffix == ".dng":
            data = self._dng(clip.as_mosaics().whole())
        elif suffix is None and len(clip.shape) == 2:
            with suppress(XSTTError):
                suffix, data = ".dng", self._dng(clip.whole())
            if data and _has_pixel_size(clip):
                warn(f"{name}: its pixel size does not go into a DNG: --format tif keeps it")
        if suffix is None:
            is_picture = len(clip.shape) > 1 and all(clip.shape) and not clip.channel_axis
            suffix = ".tif" if is_picture else ".npy"
        path = self.outputs.path(name, suffix)
        with self.outputs.creating(path) as file:
            if data is None:
                _writer(suffix)(file, clip)
            else:
                file.write(data)
        return {"output": str(path), "bytes_after": path.stat().st_size}

    def _save_numbered(self, clip: "Clip", name: str) -> Record:
        from xstt_codec.raw.formats.dng.writing import steadied

        paths, size = self.outputs.numbered_paths(name, ".dng", len(clip)), 0
        clip = steadied(clip)
        with progress_bar("Frames") as advance:
            for number, path in enumerate(paths):
                advance(number, len(paths))
                self.outputs.save(path, data := self._dng(clip.mosaic(number)))
                size += len(data)
        return {"output": str(paths[0]), "outputs": list(map(str, paths)), "bytes_after": size}

    def _dng(self, frame: "RawFrame") -> bytes:
        from xstt_codec.raw.formats.dng.writing import dng_bytes

        if frame.mosaic.ndim > 2 and frame.mosaic.size:
            frame = replace(frame, mosaic=frame.mosaic.reshape(frame.mosaic.shape[-2:]))
        return dng_bytes(frame, lossless_jpeg=self.lossless_jpeg, threads=self.threads)


def _has_pixel_size(clip: "Clip") -> bool:
    """From ImageJ or OME. A bare resolution is mostly a printer's 72 dpi."""
    from xstt_codec.raw.model.later_keys import TIFF_SCALE

    scale = clip.metadata.get(TIFF_SCALE)
    return isinstance(scale, dict) and bool(scale.get("imagej") or scale.get("ome"))


def _writer(suffix: str) -> "Callable[[BinaryIO, Clip], None]":
    if suffix == ".npy":
        from xstt_codec.raw.formats.npy import write_npy

        return write_npy
    if _FORMATS[suffix] == "fits":
        from xstt_codec.raw.formats.fits.writing import write_fits

        return write_fits
    from xstt_codec.raw.formats.tiff.writing import write_tiff

    return write_tiff
