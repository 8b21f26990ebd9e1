"""What a DNG file declares, in the places where LibRaw 0.22 would alter or misreport it."""

import io
from typing import Any

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw import cfa
from xstt_codec.raw.frame import parsing
from xstt_codec.raw.tiff_pages import full_size_pages

with needs_extra("raw"):
    import tifffile

_SENSOR_DATA = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)


def sensor_pages(data: bytes) -> list[tifffile.TiffPage]:
    """The checked headers of a DNG's sensor data. Other camera files have none."""
    try:
        with parsing("DNG"), tifffile.TiffFile(io.BytesIO(data)) as tiff:
            pages = list(full_size_pages(tiff)) if tiff.pages.first.is_dng else []
    except XSTTError:  # Most camera files are no TIFF, or a dialect of it. LibRaw is the judge.
        return []
    # Other subfile types are derived from the sensor data, as an editor's enhanced image is.
    pages = [page for page in pages if page.photometric in _SENSOR_DATA and not page.subfiletype]
    for page in pages:
        if page.sampleformat != tifffile.SAMPLEFORMAT.UINT or page.bitspersample > 16:
            raise XSTTError(
                f"the DNG holds {page.dtype} values, which LibRaw would change to fit uint16"
            )
        if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
            raise XSTTError("the camera file is cut short")
    return pages


def corrected(metadata: dict[str, Any], page: tifffile.TiffPage) -> dict[str, Any]:
    """LibRaw's description of a DNG, with the colour pattern and visible area as declared."""
    if page.photometric != tifffile.PHOTOMETRIC.CFA or "visible_area" not in metadata:
        return metadata
    top, left, bottom, right = map(int, page.tags.valueof("ActiveArea", (0, 0, *page.shape)))
    # LibRaw misreads 4x4 patterns, and calls any four colours GMCY.
    letters = np.array(list(cfa.DNG_COLOURS))
    codes = page.tags.valueof("CFAPattern")
    grid = letters[list(codes)].reshape(page.tags.valueof("CFARepeatPatternDim", (2, 2)))
    # It also rounds margins up, and moves the black levels along with them.
    moved = metadata["visible_area"]
    black = cfa.seen_from(
        np.array(metadata["black_level"]), moved["top"] - top, moved["left"] - left
    )
    height, width = min(bottom, page.imagelength) - top, min(right, page.imagewidth) - left
    return metadata | {
        "visible_area": {"top": top, "left": left, "height": height, "width": width},
        "cfa": cfa.to_rows(cfa.seen_from(grid, -top, -left)),
        "channels": "".join(letters[list(page.tags.valueof("CFAPlaneColor", (0, 1, 2)))]),
        "black_level": black.tolist(),
    }
