"""Keys that we read from files only since some release.

What an earlier release stored lacks them, and must still be recognised as its source.
"""

from collections.abc import Container, Mapping
from typing import Any

TIFF_SCALE = "tiff_scale"
# Each with the key that marks its format: release 0.2.0 gave SER no white level, and FITS no blank.
_LATER = {TIFF_SCALE: TIFF_SCALE, "white_level": "bit_depth", "blank": "fits_header"}


def without_later_keys(metadata: Mapping[str, Any], but: Container[str] = ()) -> dict[str, Any]:
    later = {key for key, mark in _LATER.items() if mark in metadata and key not in but}
    return {key: it for key, it in metadata.items() if key not in later}
