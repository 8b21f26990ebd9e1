"""Mosaics saved as TIFF."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.options import Options
from xstt_codec.raw.formats import camera_files
from xstt_codec.raw.frame import RawFrame, Reading, not_a_mosaic, parsing, stack_frames
from xstt_codec.raw.originals.packings.jpeg_headers import read_header
from xstt_codec.raw.originals.placement import NotRestorable, Placement, Run, back_to_back
from xstt_codec.raw.tiff_chunks import JPEG, UNCOMPRESSED, Chunk, chunks, tiff_packing
from xstt_codec.raw.tiff_pages import full_size_pages
from xstt_codec.raw.tiff_structure import Directory, Tag, TiffStructure

with needs_extra("raw"):
    import tifffile

_ONE_VALUE_PER_PIXEL = (
    tifffile.PHOTOMETRIC.MINISBLACK,
    tifffile.PHOTOMETRIC.MINISWHITE,
    tifffile.PHOTOMETRIC.CFA,
)


def tiff_bytes(frame: RawFrame) -> bytes:
    """One page per frame, with the pattern and metadata as JSON in the description."""
    if frame.mosaic.ndim < 2 or frame.mosaic.size == 0:
        raise XSTTError(f"a TIFF cannot hold shape {frame.mosaic.shape}: use .npy")
    file = io.BytesIO()
    notes = {"xstt": {"pattern": frame.pattern, "metadata": frame.metadata}}
    tifffile.imwrite(file, frame.mosaic, photometric="minisblack", metadata=notes)
    return file.getvalue()


def read(path: Path) -> Reading:
    with path.open("rb") as file:
        if TiffStructure(file).is_dng:
            return camera_files.read(path)
    # With OME on, tifffile gathers frames from other files and makes up the missing ones.
    with path.open("rb") as file, parsing("TIFF"), tifffile.TiffFile(file, is_ome=False) as tiff:
        if not _is_camera_file(tiff):
            notes = (tiff.shaped_metadata or [{}])[0].get("xstt", {})
            known = Options.parse(pattern=notes.get("pattern"), metadata=notes.get("metadata"))
            frame = RawFrame(_all_frames(tiff), known.pattern, dict(known.metadata or {}))
            pages = [page.offset for page in full_size_pages(tiff)]
            return Reading(frame, partial(_locate, path, pages))
    return camera_files.read(path)


def _locate(path: Path, pages: list[int], mosaic: NDArray[Any]) -> Iterator[Placement]:
    """`pages` are the places of the frames' directories."""
    shape, frames = mosaic.shape[-2:], math.prod(mosaic.shape[:-2])
    with path.open("rb") as file:
        tiff = TiffStructure(file)
        try:
            if frames != len(pages):  # One page header for many frames.
                offset = tiff.directory(pages[0]).number(Tag.StripOffsets)
                yield from back_to_back(offset, mosaic.dtype.newbyteorder(tiff.order), mosaic)  # type: ignore[arg-type]
                return
            for number, tags in enumerate(map(tiff.directory, pages)):
                runs = [_run(tags, chunk, shape) for chunk in chunks(tags)]
                yield Placement(range(number, number + 1), runs)
        except NotRestorable:
            raise
        except XSTTError as error:
            raise NotRestorable(f"its layout is unusual ({error})") from error


def _run(tags: Directory, chunk: Chunk, shape: tuple[int, ...]) -> Run:
    offset, size, window = chunk
    compression = tags.number(Tag.Compression, UNCOMPRESSED)
    header = read_header(tags.tiff.read(offset, size)) if compression == JPEG else None
    if compression == UNCOMPRESSED:
        run = Run(offset, size, window, tiff_packing(tags, window.width))
    elif header and header.packing and math.prod(header.shape) == math.prod(window.shape):
        run = Run(offset + header.data_start, size - header.data_start, window, header.packing)
    else:
        raise NotRestorable.packed_with(tifffile.COMPRESSION(compression).name)
    if window.top + window.height <= shape[0] and window.left + window.width <= shape[1]:
        return run
    padded = run.packing.unpack(tags.tiff.read(run.offset, run.size), window.shape)
    return replace(run, samples=padded)


def _is_camera_file(tiff: tifffile.TiffFile) -> bool:
    """Some cameras name their raws .TIF. The first page is then a thumbnail."""
    first = tiff.pages.first
    is_thumbnail = first.is_reduced or (first.samplesperpixel > 1 and max(first.shape) <= 512)
    return "Make" in first.tags and is_thumbnail


def _all_frames(tiff: tifffile.TiffFile) -> NDArray[Any]:
    pages = list(full_size_pages(tiff))
    if not pages:
        raise not_a_mosaic("only thumbnails")
    for page in pages:
        _check_page(page, tiff.filehandle.size)
    _check_last_page(tiff)
    series = tiff.series[0]
    if len(pages) == 1 and series.is_truncated:  # One page header for many frames, as ImageJ has.
        return series.asarray(maxworkers=1)
    frames = stack_frames([page.asarray(maxworkers=1) for page in pages])
    promised = max(
        (tiff.imagej_metadata or {}).get("images", 1),
        sum(series.size for series in tiff.series if series.is_truncated) // pages[0].size,
    )
    if promised > len(pages):
        raise XSTTError(f"only {len(pages)} of the TIFF file's {promised} frames can be read")
    fits = series.size == frames.size and series.shape[-2:] == frames.shape[-2:]
    return frames.reshape(series.shape) if fits else frames


def _check_page(page: tifffile.TiffPage, file_size: int) -> None:
    """Refuse a page that tifffile would complete with zeros."""
    if page.samplesperpixel > 1 or page.photometric not in _ONE_VALUE_PER_PIXEL:
        raise not_a_mosaic("an image with colour or alpha channels")
    spans = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    present = [start > 0 and 0 < size <= file_size - start for start, size in spans]
    if len(spans) < math.prod(page.chunked) or not all(present):
        raise XSTTError("the TIFF file is cut short or lacks some of its pixels")


def _check_last_page(tiff: tifffile.TiffFile) -> None:
    """Refuse a broken chain of pages, where tifffile logs an error and returns what it reached."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise XSTTError(f"the TIFF file is cut short or damaged after page {len(tiff.pages)}")
