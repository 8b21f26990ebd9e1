"""The size of a TIFF's pixels: its resolution tags, and the units and sizes in its description.

It has a key of its own, so that it outlasts a description that is private or no longer fits.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.tiff import imagej, ome

with needs_extra("raw"):
    import tifffile

_UNITS = {1: "none", 2: "inch", 3: "cm", 4: "mm", 5: "um"}  # The last two are DNG's.
_CENTIMETRES = {"m": 100, "cm": 1, "mm": 0.1, "µm": 1e-4, "nm": 1e-7, "Å": 1e-8, "pm": 1e-10}
_LONGEST_VALUE = 32
_LARGEST = 2**32 - 1

Ratio = tuple[int, int]


@dataclass(frozen=True)
class Scale:
    """`x` and `y` are the pixels in a `unit`. `imagej` and `ome` have those formats' own words."""

    x: Ratio = (1, 1)
    y: Ratio = (1, 1)
    unit: str = "none"
    imagej: dict[str, str] = field(default_factory=dict)
    ome: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_page(cls, page: tifffile.TiffPage, description: str) -> Self:
        x, code = page.tags.valueof("XResolution"), page.tags.valueof("ResolutionUnit", 2)
        found = {
            "x": x,
            "y": page.tags.valueof("YResolution", x),
            "unit": _UNITS.get(code) if isinstance(code, int) else None,
            "imagej": imagej.scale_in(description),
            "ome": ome.scale_in(description),
        }
        return cls.parse(found)

    @classmethod
    def parse(cls, value: object) -> Self:
        """Takes the parts that are well formed."""
        found = value if isinstance(value, Mapping) else {}
        x, y, unit = _ratio(found.get("x")), _ratio(found.get("y")), found.get("unit")
        of_imagej = _words(found.get("imagej"), imagej.SCALE_KEYS)
        of_ome = _words(found.get("ome"), ome.SCALE_KEYS)
        if x and y and unit in _UNITS.values():
            return cls(x, y, str(unit), of_imagej, of_ome)
        return cls(imagej=of_imagej, ome=of_ome)

    def as_metadata(self) -> dict[str, Any]:
        """Empty if it says nothing, as in most files."""
        if self == Scale():
            return {}
        words = {key: it for key, it in (("imagej", self.imagej), ("ome", self.ome)) if it}
        return {"x": list(self.x), "y": list(self.y), "unit": self.unit, **words}

    def tags(self) -> dict[str, Any]:
        """As keywords of tifffile."""
        code = next(code for code, name in _UNITS.items() if name == self.unit)
        return {"resolution": (self.x, self.y), "resolutionunit": code}

    def in_tags_alone(self) -> Self:
        """For a file without a description: with OME's pixel size as a resolution."""
        try:
            x, y = (_per_centimetre(self.ome, axis) for axis in "XY")
        except (KeyError, ValueError, ArithmeticError):
            return self
        return type(self)(x, y, "cm") if x and y else self


def _ratio(value: object) -> Ratio | None:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return None
    is_sound = all(isinstance(it, int) and 0 < it <= _LARGEST for it in value)
    return Fraction(*value).as_integer_ratio() if is_sound else None


def _words(value: object, keys: Sequence[str]) -> dict[str, str]:
    found = value if isinstance(value, Mapping) else {}
    texts = {key: it for key in keys if isinstance(it := found.get(key), str)}
    return {key: it for key, it in texts.items() if it.isprintable() and len(it) <= _LONGEST_VALUE}


def _per_centimetre(sizes: Mapping[str, str], axis: str) -> Ratio | None:
    unit = _CENTIMETRES[sizes.get(f"PhysicalSize{axis}Unit", "µm")]
    exact = Fraction(1 / (float(sizes[f"PhysicalSize{axis}"]) * unit))
    return _ratio(exact.limit_denominator(_LARGEST // math.ceil(exact)).as_integer_ratio())
