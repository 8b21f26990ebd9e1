"""What a FITS header says, as the metadata keys that docs/camera-files.md lists."""

import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from xstt_codec.raw.formats.fits.units import fits, value_of
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.labels import METADATA_VERSION
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import PATTERNS

KEY = "fits_header"
UPSIDE_DOWN = 4  # Exif's orientation for rows that run from the bottom up.
# The keywords that tell how the data is stored, which an export must state anew.
STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BZERO|BSCALE|CHECKSUM|DATASUM|END"
)
# The cards that `describe_sensor` reads, within the text of a header.
SENSOR_CARDS = re.compile(r"(?:BAYERPAT|COLORTYP|FILTER  |[XY]BAYROFF|BAYOFF[XY] |ROWORDER)=.{71}")
_TEXTS = {"model": "INSTRUME", "artist": "OBSERVER", "telescope": "TELESCOP"}
_NUMBERS = {
    "exposure_time": ("EXPTIME", "EXPOSURE"),
    "iso": ("ISOSPEED", "ISO"),
    "focal_length": ("FOCALLEN",),
}


def cards_of(header: fits.Header) -> list[str]:
    """As they stand in the file, where `card.image` would try to mend them."""
    images = (vars(card).get("_image") or card.image for card in header.cards)
    return [image.rstrip() for image in images]


def keyword_of(card: str) -> str:
    return card[:8].strip().upper()


def describe(header: fits.Header) -> dict[str, Any]:
    found: dict[str, Any] = {"raw_version": METADATA_VERSION}
    for key, keyword in _TEXTS.items():
        if isinstance(text := value_of(header, keyword), str) and text.strip():
            found[key] = text.strip()
    for key, keywords in _NUMBERS.items():
        if 0 < (number := _number(header, *keywords)) < 2**30:
            found[key] = number
    with suppress(TypeError, ValueError):
        datetime.fromisoformat(captured := value_of(header, "DATE-OBS"))
        found["captured"] = captured
    if type(blank := value_of(header, "BLANK")) is int and _number(header, "BITPIX") > 0:
        found["blank"] = round(blank * (_number(header, "BSCALE") or 1) + _number(header, "BZERO"))
    return found | {KEY: cards_of(header)}


def describe_sensor(header: fits.Header, frame: Array) -> dict[str, Any]:
    """The pattern at `frame[0, 0]`, and the orientation.

    BAYERPAT starts at the top of the upright picture, as Siril reads it. If there is no ROWORDER,
    the top is the first row, unless the greens show that it must be the last.
    """
    order = _word(header, "ROWORDER")
    bottom_up, found = order == "BOTTOM-UP", dict[str, Any]()
    names = (_word(header, keyword) for keyword in ("BAYERPAT", "COLORTYP", "FILTER"))
    if name := next((name for name in names if name in PATTERNS), None):
        offsets = (round(_number(header, f"{axis}BAYROFF", f"BAYOFF{axis}")) % 2 for axis in "YX")
        grid = cfa.seen_from(cfa.to_grid([name[:2], name[2:]]), *offsets)
        if order not in ("BOTTOM-UP", "TOP-DOWN") and len(frame) % 2 == 0:
            bottom_up = _greens_disagree(frame, grid[0, 0] == "G")
        rows = cfa.to_rows(cfa.seen_from(grid, (len(frame) - 1) * bottom_up, 0))
        found = {"cfa": rows, "channels": "RGB"}
    return found | ({"orientation": UPSIDE_DOWN} if bottom_up else {})


def is_colour_picture(header: fits.Header, planes: Array) -> bool:
    """For a cube of three planes. Siril takes each for colour, and leaves BAYERPAT in its header.

    A mosaic differs more between next neighbours than between those of one colour.
    """
    if _word(header, "CTYPE3") == "RGB":
        return True
    if "cfa" not in describe_sensor(header, planes[0]) or planes.shape[2] < 3:
        return False
    rows = planes[:, :: len(planes[0]) // 256 + 1].astype(np.float32)
    near, far = (np.abs(rows[..., step:] - rows[..., :-step]).mean() for step in (1, 2))
    return bool(near <= 1.1 * far)


def _greens_disagree(frame: Array, first_is_green: bool) -> bool:
    """Whether the sites said to be green plainly differ in level, while the other two are alike."""
    height, width = (min(side // 2, 512) for side in frame.shape)
    if height * width < 256:
        return False
    top, left = len(frame) // 4 * 2 - height // 2 * 2, frame.shape[1] // 4 * 2 - width // 2 * 2
    cells = frame[top:, left:][: 2 * height, : 2 * width].astype(np.float32)
    gaps = [cells[::2, ::2] - cells[1::2, 1::2], cells[::2, 1::2] - cells[1::2, ::2]]
    greens, others = gaps if first_is_green else gaps[::-1]
    # The margin of noise keeps out dark frames, whose sites differ a little in their offsets.
    return bool(abs(greens.mean()) > 8 * abs(others.mean()) + np.median(np.abs(others)) / 2)


def _word(header: fits.Header, keyword: str) -> str:
    return str(value_of(header, keyword)).strip().upper()


def _number(header: fits.Header, *keywords: str) -> float:
    """0 if there is none. Some writers put numbers in quotes."""
    with suppress(TypeError, ValueError):
        if math.isfinite(number := float(value_of(header, *keywords))):
            return number
    return 0
