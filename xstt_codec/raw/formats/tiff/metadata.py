"""What a TIFF file says of its frames: their pattern, description, date and scale."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng.metadata import iso_time
from xstt_codec.raw.formats.tiff.scale import Scale
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.later_keys import TIFF_SCALE

with needs_extra("raw"):
    import tifffile

NOTES = "xstt"  # The key of what we write into the JSON of tifffile's description.
NOTES_TAG = 65280  # A private tag for that JSON, where the description is ImageJ's or OME's.
CFA_SHAPE, CFA_PATTERN = 33421, 33422
_MAX_DESCRIPTION = 2**22


def shaped_notes(page: tifffile.TiffPage) -> dict[str, Any]:
    """What tifffile, and through it we, wrote into the description."""
    with suppress(ValueError, RecursionError):
        return dict(json.loads(page.shaped_description or ""))
    return {}


def own_notes(page: tifffile.TiffPage) -> Any:
    """What our export wrote, if it is one. Other programs may use the same private tag."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return json.loads(page.tags.valueof(NOTES_TAG))[NOTES]
    return shaped_notes(page).get(NOTES)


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
        TIFF_SCALE: Scale.of_page(page, description).as_metadata(),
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
