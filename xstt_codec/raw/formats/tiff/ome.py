"""OME-XML, the description that gives a microscope's axes and the size of its pixels."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

_MEASURES = ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement")
SCALE_KEYS = tuple(measure + ending for measure in _MEASURES for ending in ("", "Unit"))
_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_FILE_REFERENCE = re.compile(r"<((?:\w+:)?UUID)\b[^<>]*(?:/>|>[^<]*</\1>)")


def _root(description: str) -> ElementTree.Element:
    """An empty one, unless this is OME-XML."""
    if description[-10:].strip().endswith("OME>") and "<!DOCTYPE" not in description:
        with suppress(ElementTree.ParseError, ValueError):
            return ElementTree.fromstring(description)
    return ElementTree.Element("OME")


def _all_pixels(root: ElementTree.Element) -> list[ElementTree.Element]:
    return root.findall("{*}Image/{*}Pixels")


def _type_of(dtype: np.dtype[Any]) -> str:
    return {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name)


def leading_axes(description: str, pages: int) -> dict[str, int] | None:
    """The leading axes and their lengths, if OME-XML says that the pages are one array, in order.

    tifffile's own reading would gather frames from other files, and make up the missing ones.
    """
    with suppress(KeyError, ValueError):
        [pixels] = _all_pixels(_root(description))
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


def scale_in(description: str) -> dict[str, str]:
    """Empty unless all its images have the same."""
    images = _all_pixels(_root(description))
    scales = [{key: it.attrib[key] for key in SCALE_KEYS if key in it.attrib} for it in images]
    return scales[0] if scales and all(it == scales[0] for it in scales) else {}


def fitted(description: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> str | None:
    """The description for a file of any name that holds this array. None if it tells of another."""
    axes = leading_axes(description, math.prod(shape[:-2]))
    if axes is None or tuple(axes.values()) != shape[:-2]:
        return None
    [pixels] = _all_pixels(_root(description))
    page = {"SizeY": str(shape[-2]), "SizeX": str(shape[-1]), "Type": _type_of(dtype)}
    if any(pixels.get(key) != value for key, value in page.items()):
        return None
    files = {(it.text, it.get("FileName")) for it in pixels.findall("{*}TiffData/{*}UUID")}
    # A reader would look for the pixels in the file of that name.
    return _FILE_REFERENCE.sub("", description) if len(files) <= 1 else None


def describe(
    shape: tuple[int, ...], dtype: np.dtype[Any], axes: str | None, scale: Mapping[str, str]
) -> str | None:
    """None if OME has no such array. `axes` are the leading ones, or None if they are unknown."""
    if axes is None or not set(axes) <= set("CZT") or dtype.name == "float16":
        return None
    sizes = dict(zip((axes + "YX")[::-1], shape[::-1], strict=True))
    sizes |= {axis: 1 for axis in "CZT" if axis not in sizes}
    layout = {"ID": "Pixels:0", "DimensionOrder": "".join(sizes), "Type": _type_of(dtype)}
    layout |= {f"Size{axis}": str(length) for axis, length in sizes.items()}
    root = ElementTree.Element("OME", xmlns=_NAMESPACE)
    image = ElementTree.SubElement(root, "Image", ID="Image:0")
    pixels = ElementTree.SubElement(image, "Pixels", layout | dict(scale))
    for number in range(sizes["C"]):
        ElementTree.SubElement(pixels, "Channel", ID=f"Channel:0:{number}", SamplesPerPixel="1")
    ElementTree.SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(math.prod(shape[:-2])))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")
    return fitted(text, shape, dtype)
