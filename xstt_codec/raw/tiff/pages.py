"""TIFF pages: opening a TIFF or DNG file with tifffile, and finding its real images."""

from collections.abc import Iterator
from typing import BinaryIO

from xstt_codec.errors import needs_extra
from xstt_codec.raw.tiff.walker import TiffWalker

with needs_extra("raw"):
    import tifffile


def first_page(file: BinaryIO) -> tifffile.TiffPage:
    """Read the first page alone, whatever follows it. Its tags need the file to stay open."""
    file.seek(0)
    # For these formats, tifffile would go through the other pages at once.
    return tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False).pages.first


def open_tiff(structure: TiffWalker) -> tifffile.TiffFile:
    """Open a file whose chain of pages is sound.

    tifffile takes a broken chain for a shorter file, and follows a circular one for ever.
    """
    structure.check_chain()
    structure.file.seek(0)
    # It would guess the pages of an old ScanImage file from its size, and miss the last.
    scanimage = None if structure.is_big else False
    # With OME on, it gathers frames from other files and makes up the missing ones.
    return tifffile.TiffFile(structure.file, is_ome=False, is_scanimage=scanimage)


def full_size_pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    """Yield the pages and sub-pages that are not marked as thumbnails."""
    for parent in _each(tiff.pages):
        for page in (parent, *_each(parent.pages)):
            if not page.is_reduced:
                yield page


def _each(pages: tifffile.TiffPages | None) -> Iterator[tifffile.TiffPage]:
    # By number, since tifffile's own loop ends silently at a page that raises IndexError.
    if pages is not None:
        for number in range(len(pages)):
            yield pages[number].aspage()
