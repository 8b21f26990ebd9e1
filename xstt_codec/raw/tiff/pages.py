"""TIFF pages: finding the real images among those of a TIFF or DNG file."""

from collections.abc import Iterator

from xstt_codec.errors import needs_extra

with needs_extra("raw"):
    import tifffile


def full_size_pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    """Yield the pages and sub-pages that are not marked as thumbnails."""
    for parent in tiff.pages:
        for entry in (parent, *(parent.aspage().pages or ())):
            if not (page := entry.aspage()).is_reduced:
                yield page
