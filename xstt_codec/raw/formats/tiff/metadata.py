"""What a TIFF file says of its frames: their pattern, description, date and axes."""

import json
import math
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng.metadata import iso_time
from xstt_codec.raw.model import cfa

with needs_extra("raw"):
    import tifffile

NOTES = "xstt"  # The key of what we write into the JSON of tifffile's description.
CFA_SHAPE, CFA_PATTERN = 33421, 33422
_MAX_DESCRIPTION = 2**22


def shaped_notes(page: tifffile.TiffPage) -> dict[str, Any]:
    """What tifffile, and through it we, wrote into the description."""
    with suppress(ValueError, RecursionError):
        return dict(json.loads(page.shaped_description or ""))
    return {}


def describe(page: tifffile.TiffPage, first: tifffile.TiffPage) -> dict[str, Any]:
    """`page` is the first frame, and `first` the file's first page, which may be a thumbnail."""
    description = page.description or first.description
    is_only_shape = set(shaped_notes(page)) <= {"shape", "axes", "truncated"}
    if description == page.shaped_description and is_only_shape:
        description = ""
    date = page.tags.valueof("DateTime") or first.tags.valueof("DateTime")
    found = {
        "description": description if len(description) <= _MAX_DESCRIPTION else None,
        "captured": iso_time(str(date)),
        **_pattern(page),
    }
    return {key: value for key, value in found.items() if value}


def _pattern(page: tifffile.TiffPage) -> dict[str, Any]:
    with suppress(ValueError, TypeError, IndexError):
        codes = np.reshape(
            list(page.tags.valueof(CFA_PATTERN)), page.tags.valueof(CFA_SHAPE, (2, 2))
        )
        if codes.ndim == 2 and 0 < codes.size <= 256:
            letters = np.array(list(cfa.DNG_COLOURS))
            rows = cfa.to_rows(cfa.smallest_repeat(letters[codes]))
            return {"cfa": rows, "channels": "".join(letters[np.unique(codes)])}
    return {}


def ome_axes(page: tifffile.TiffPage, pages: int) -> dict[str, int] | None:
    """The leading axes and their lengths, if OME-XML says that the pages are one array, in order.

    tifffile's own reading would gather frames from other files, and make up the missing ones.
    """
    if not page.is_ome or "<!DOCTYPE" in page.description:
        return None
    with suppress(ElementTree.ParseError, KeyError, ValueError):
        [pixels] = ElementTree.fromstring(page.description).findall("{*}Image/{*}Pixels")
        axes = {
            axis: int(pixels.attrib[f"Size{axis}"])
            for axis in pixels.attrib["DimensionOrder"][:1:-1]
        }
        in_order = all(
            np.ravel_multi_index(
                [int(part.get(f"First{axis}", 0)) for axis in axes], [*axes.values()]
            )
            == int(part.get("IFD", 0))
            for part in pixels.findall("{*}TiffData")
        )
        if in_order and math.prod(axes.values()) == pages and min(axes.values()) > 0:
            return {axis: length for axis, length in axes.items() if length > 1}
    return None
