"""ImageJ's description: lines of `key=value` with a stack's axes and the units of its scale."""

import math
from collections.abc import Mapping
from contextlib import suppress

_COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}
SCALE_KEYS = ("unit", "yunit", "zunit", "spacing", "tunit", "finterval")


def _entries(description: str) -> dict[str, str]:
    if not description.startswith(("ImageJ=", "SCIFIO=")):
        return {}
    pairs = (line.partition("=") for line in description.splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def scale_in(description: str) -> dict[str, str]:
    entries = _entries(description)
    return {key: entries[key] for key in SCALE_KEYS if key in entries}


def fits(description: str, shape: tuple[int, ...]) -> bool:
    """Whether it is ImageJ's, and declares an array of this shape."""
    entries = _entries(description)
    order = entries.get("order", "czt").upper().replace("DEFAULT", "CZT")
    with suppress(KeyError, ValueError):
        counts = [int(entries.get(_COUNTS[axis], 1)) for axis in reversed(order)]
        images = int(entries.get("images", math.prod(counts)))
        leading = tuple(it for it in (counts if math.prod(counts) > 1 else [images]) if it > 1)
        return bool(entries) and leading == shape[:-2] and images == math.prod(leading)
    return False


def describe(shape: tuple[int, ...], axes: str | None, scale: Mapping[str, str]) -> str | None:
    """None if ImageJ has no such axes. `axes` are the leading ones, or None if they are unknown."""
    entries: dict[str, object] = {"ImageJ": "1.11a", "images": math.prod(shape[:-2])}
    if axes and axes == "".join(axis for axis in _COUNTS if axis in axes):
        entries |= {_COUNTS[axis]: length for axis, length in zip(axes, shape, strict=False)}
        entries |= {"hyperstack": "true"}
    text = "".join(f"{key}={value}\n" for key, value in (entries | dict(scale)).items())
    return text if fits(text, shape) else None
