"""Opening a TIFF file, and finding the shape of its stack."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.frames import RawFrame
from xstt_codec.options import Options
from xstt_codec.raw.formats import camera_files, whole_numbers
from xstt_codec.raw.formats.stored_arrays import StoredArray
from xstt_codec.raw.formats.tiff import ome
from xstt_codec.raw.formats.tiff.metadata import describe, own_notes, shaped_notes
from xstt_codec.raw.formats.tiff.pages import Pages, check_page
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import parsing
from xstt_codec.raw.model.shapes import mosaic_shape, only_channel, stack_frames
from xstt_codec.raw.tiff.pages import first_page, full_size_pages, open_tiff
from xstt_codec.raw.tiff.walker import TiffWalker
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import pattern_of

with needs_extra("raw"):
    import tifffile

# To find a series that no description declares, tifffile holds about 5 kB for every page.
_MOST_PAGES_TO_HOLD = 2**13


def read(path: Path) -> Clip:
    with ExitStack() as stack, parsing("TIFF"):
        file = stack.enter_context(path.open("rb"))
        structure = TiffWalker(file)
        if not (structure.is_dng or structure.is_cr2 or _is_camera_file(first := first_page(file))):
            if not first.is_reduced:
                check_page(first)  # A colour picture is refused as such, whatever follows it.
            tiff = stack.enter_context(open_tiff(structure))
            clip = _read(path, file, Pages.of(tiff))
            return replace(clip, close=stack.pop_all().close)
    return camera_files.read(path)


def _is_camera_file(first: tifffile.TiffPage) -> bool:
    """Some cameras name their raws .TIF. The first page is then a thumbnail."""
    is_thumbnail = first.is_reduced or (first.samplesperpixel > 1 and max(first.shape) <= 512)
    return "Make" in first.tags and is_thumbnail


def _read(path: Path, file: BinaryIO, pages: Pages) -> Clip:
    mosaic_shape(pages.frame_shape)
    leading, axes = _leading_axes(pages)
    shape = (*leading, *pages.frame_shape)
    if pages.first.imagedepth > 1:
        clip, axes = _volumes(pages.tiff, (*leading, *pages.first.shape)), ""
    elif math.prod(leading) > len(pages.offsets):
        clip = _under_one_header(path, pages, shape)
    else:
        clip = _page_by_page(file, pages, shape)
    if notes := own_notes(pages.first):
        return _with_notes(clip, notes)
    metadata = describe(pages.first, pages.tiff.pages.first) | clip.metadata
    metadata |= {"axes": axes + "YX"} if axes.strip("QI") else {}  # Those two mean "unknown".
    return replace(clip, pattern=pattern_of(metadata.get("cfa", [])), metadata=metadata)


def _leading_axes(pages: Pages) -> tuple[tuple[int, ...], str]:
    """The lengths and letters of the axes before the frame's."""
    tiff, count = pages.tiff, len(pages.offsets)
    if (declared := ome.leading_axes(tiff.pages.first.description, count)) is not None:
        return tuple(declared.values()), "".join(declared)
    flat = (count,) if count > 1 else ()
    is_one_series = tiff.is_imagej or math.prod(shaped_notes(pages.first).get("shape", ())) == (
        count * pages.first.size
    )
    if count > _MOST_PAGES_TO_HOLD and not is_one_series:
        return flat, ""
    series, frame_axes = tiff.series[0], pages.first.ndim
    held = series.size // pages.first.size if count == 1 and series.is_truncated else count
    promised = max(
        (tiff.imagej_metadata or {}).get("images", 1),
        sum(each.size for each in tiff.series if each.is_truncated) // pages.first.size,
    )
    if promised > held:
        raise XSTTError(f"only {held} of the TIFF file's {promised} frames can be read")
    if series.size == held * pages.first.size and series.shape[-frame_axes:] == pages.first.shape:
        return series.shape[:-frame_axes], series.axes[:-frame_axes]
    return (held,) if held > 1 else (), ""


def _page_by_page(file: BinaryIO, pages: Pages, shape: tuple[int, ...]) -> Clip:
    every = map(pages.read, range(len(pages.offsets)))
    numbers = whole_numbers.conversion(np.dtype(pages.first.dtype), every)

    def frames(wanted: range) -> Array:
        found = [numbers.to_samples(pages.read(number)) for number in wanted]
        return np.stack(found) if found[1:] else found[0][None]

    return Clip(
        shape=shape,
        dtype=numbers.sample,
        frames=frames,
        locate=lambda: pages.locate(file, numbers),
        metadata=whole_numbers.noted(numbers),
    )


def _under_one_header(path: Path, pages: Pages, shape: tuple[int, ...]) -> Clip:
    """As ImageJ writes a stack of over 4 GB: the first page, and then bare frames."""
    page, series = pages.first, pages.tiff.series[0]
    if page.samplesperpixel == 1 and page.is_final:
        stored = np.dtype(page.dtype).newbyteorder(pages.tiff.byteorder)
        return StoredArray(path, page.dataoffsets[0], shape, stored).clip(native=True)
    array = series.asarray(maxworkers=1)
    if page.samplesperpixel > 1:
        array = only_channel(np.moveaxis(array, series.axes.index("S"), -1))
    return Clip.of(RawFrame(array.reshape(shape)))


def _volumes(tiff: tifffile.TiffFile, shape: tuple[int, ...]) -> Clip:
    """Pages that hold several frames each, by SGI's tag ImageDepth."""
    volumes = [page.asarray(maxworkers=1) for page in full_size_pages(tiff)]
    return Clip.of(RawFrame(stack_frames(volumes).reshape(shape)))


def _with_notes(clip: Clip, notes: dict[str, Any]) -> Clip:
    """What our own export wrote."""
    known = Options.parse(pattern=notes.get("pattern"), metadata=notes.get("metadata"))
    clip = replace(clip, pattern=known.pattern, metadata=dict(known.metadata or {}))
    if notes.get("channel_axis") == -3 and clip.shape[-3:-2] == (4,):
        clip = clip.as_planes(-3)
    own = [dict(each) for each in notes.get("frame_metadata", ())]
    return replace(clip, frame_metadata=own.__getitem__) if len(own) == len(clip) else clip
