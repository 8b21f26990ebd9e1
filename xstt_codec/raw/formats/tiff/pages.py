"""The frames of a TIFF file, a page each, and where their samples lie."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.model.errors import (
    NotRestorable,
    colour_picture,
    differing_images,
    not_a_mosaic,
    parsing,
)
from xstt_codec.raw.model.shapes import only_channel
from xstt_codec.raw.originals.packings import Packing
from xstt_codec.raw.originals.packings.jpeg_headers import read_header
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.placement import PackedRun, Placement, Window
from xstt_codec.raw.tiff.chunks import JPEG, UNCOMPRESSED, Chunk, chunks, tiff_packing
from xstt_codec.raw.tiff.pages import full_size_pages
from xstt_codec.raw.tiff.walker import Code, Ifd, TiffWalker
from xstt_codec.support.arrays import Array

with needs_extra("raw"):
    import tifffile

_ONE_VALUE_PER_PIXEL = (
    tifffile.PHOTOMETRIC.MINISBLACK,
    tifffile.PHOTOMETRIC.MINISWHITE,
    tifffile.PHOTOMETRIC.CFA,
)


@dataclass(frozen=True)
class Pages:
    """The pages that are frames. Only their places are kept, since there may be a million.

    If they `are_bare`, each is an array in C order, and needs no second look at its tags.
    """

    tiff: tifffile.TiffFile
    first: tifffile.TiffPage
    offsets: list[int]
    data_starts: list[int]
    are_bare: bool

    @classmethod
    def of(cls, tiff: tifffile.TiffFile) -> "Pages":
        first, offsets, starts, kinds, are_bare = None, [], [], set(), True
        for page in full_size_pages(tiff):
            check_page(page, first)
            if first is None:
                first = page
                _check_end(tiff, first)
            offsets.append(page.offset)
            starts.append(min(page.dataoffsets))
            are_bare = are_bare and page.samplesperpixel == 1 and page.is_final
            kinds.add((page.shape, page.dtype))
        if first is None:
            raise not_a_mosaic("only thumbnails")
        pages = cls(tiff, first, offsets, starts, are_bare)
        if first.samplesperpixel > 1:
            pages.read(0)  # A colour picture is refused as such, whatever else is wrong with it.
        if len(kinds) > 1:
            raise differing_images(len(offsets))
        return pages

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.first.imagelength, self.first.imagewidth

    def read(self, number: int) -> Array:
        """A page's numbers, once only if it has three equal channels."""
        with parsing("TIFF"):
            if self.are_bare:
                self.tiff.filehandle.seek(self.data_starts[number])
                stored = np.dtype(self.first.dtype).newbyteorder(self.tiff.byteorder)
                return self.tiff.filehandle.read_array(stored, self.first.size).reshape(
                    self.frame_shape
                )
            self.tiff.filehandle.seek(self.offsets[number])
            page = tifffile.TiffPage(self.tiff, number)
            numbers = page.asarray(maxworkers=1)
        if page.samplesperpixel == 1:
            return numbers.reshape(self.frame_shape)
        return only_channel(np.moveaxis(numbers, page.axes.index("S"), -1))

    def locate(self, file: BinaryIO, numbers: Numbers) -> Iterator[Placement]:
        tiff, planes = TiffWalker(file), self.first.shaped[0]
        numbers = replace(
            numbers,
            stored=numbers.stored.newbyteorder(self.tiff.byteorder),
            copies=self.first.shaped[-1],
        )
        window = Window(0, 0, *self.frame_shape)
        bare = PackedRun(0, self.first.nbytes, window, numbers.simplest(window.width))
        try:
            for number in sorted(range(len(self.offsets)), key=self.data_starts.__getitem__):
                if self.are_bare:
                    runs = [replace(bare, offset=self.data_starts[number])]
                else:
                    tags = tiff.directory(self.offsets[number])
                    found = (chunk for plane in range(planes) for chunk in chunks(tags, plane))
                    runs = [self._run(tags, chunk, numbers) for chunk in found]
                yield Placement(range(number, number + 1), runs)
        except NotRestorable:
            raise
        except ValueError as error:
            raise NotRestorable(f"its layout is unusual ({error})") from error

    def _run(self, tags: Ifd, chunk: Chunk, numbers: Numbers) -> PackedRun:
        offset, size, window = chunk
        compression = tags.number(Code.Compression, UNCOMPRESSED)
        header = read_header(tags.tiff.read(offset, size)) if compression == JPEG else None
        if compression == UNCOMPRESSED:
            packing: Packing = (
                tiff_packing(tags, window.width) if numbers.is_plain else numbers.of_bits()
            )
            run = PackedRun(offset, size, window, packing)
        elif header and header.packing and math.prod(header.shape) == math.prod(window.shape):
            run = PackedRun(
                offset + header.data_start, size - header.data_start, window, header.packing
            )
        else:
            raise NotRestorable.packed_with(tifffile.COMPRESSION(compression).name)
        height, width = self.frame_shape
        inside = window.top + window.height <= height and window.left + window.width <= width
        if (
            inside or numbers.stored.kind == "f" != numbers.sample.kind
        ):  # The padding of floats need not be whole.
            return run
        padded = run.packing.unpack(tags.tiff.read(run.offset, run.size), window.shape)
        return replace(run, samples=padded)


def check_page(page: tifffile.TiffPage, first: tifffile.TiffPage | None = None) -> None:
    """Refuse a page that tifffile would complete with zeros. `first` is an earlier frame."""
    file_size = page.parent.filehandle.size
    is_grey = page.samplesperpixel == 1 and page.photometric in _ONE_VALUE_PER_PIXEL
    may_be_grey = page.samplesperpixel == 3 and page.photometric <= tifffile.PHOTOMETRIC.RGB
    if not (is_grey or may_be_grey):
        if first is not None and first.samplesperpixel == 1:  # A search must not skip its frames.
            raise differing_images(len(page.parent.pages))
        raise colour_picture("an image with colour or alpha channels")
    if page.imagedepth > 1 and not is_grey:
        raise XSTTError("unsupported TIFF: it has a volume (ImageDepth) of three channels")
    # tifffile passes on whatever type a tag claims.
    if not all(
        isinstance(it, Integral) for it in (*page.shape, *page.dataoffsets, *page.databytecounts)
    ):
        raise XSTTError("the TIFF file is damaged: a size or an offset is no whole number")
    spans = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    present = [start > 0 and 0 < size <= file_size - start for start, size in spans]
    needed = page.size * page.bitspersample // 8 if page.compression == UNCOMPRESSED else 0
    if len(spans) < math.prod(page.chunked) or not all(present) or needed > file_size:
        raise XSTTError("the TIFF file is cut short or lacks some of its pixels")


def _check_end(tiff: tifffile.TiffFile, first: tifffile.TiffPage) -> None:
    """Refuse a cut file without parsing all its pages, which takes seconds if they are many."""
    if not (last := tiff.pages[-1].aspage()).is_reduced:
        check_page(last, first)
