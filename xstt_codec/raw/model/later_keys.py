"""Keys that we read from files only since some release.

What an earlier release stored lacks them, and must still be recognised as its source.
"""

from collections.abc import Container, Mapping
from typing import Any

TIFF_SCALE = "tiff_scale"
_LATER = (TIFF_SCALE,)


def without_later_keys(metadata: Mapping[str, Any], but: Container[str] = ()) -> dict[str, Any]:
    return {key: it for key, it in metadata.items() if key not in _LATER or key in but}
