"""What a file's tags say, as the metadata keys that docs/camera-files.md lists."""

import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.formats.dng.colour import describe_colour
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.labels import METADATA_VERSION
from xstt_codec.raw.tiff.directories import Directory, read_directory
from xstt_codec.support.bayer import MONO_CFA

with needs_extra("raw"):
    import tifffile

_MAX_REPEAT = 16  # Of the grids of colours and of black levels. DNG allows 8.


def describe(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> dict[str, Any]:
    """A DNG's whole metadata. `page` is its sensor data, and `tiff` must still be open.

    Tags that make no sense are passed over. The key `source_tags` is a long opaque text, for
    exports: whatever shows metadata to people should give only its length.
    """
    file: Any = tiff.filehandle
    tags = kept.of_dng(read_directory(file), read_directory(file, position=page.offset))
    if page.photometric == tifffile.PHOTOMETRIC.LINEAR_RAW:
        tags.drop("CFAPattern", "CFARepeatPatternDim", "CFAPlaneColor")
    found = describe_sensor(tags, (page.imagelength, page.imagewidth)) | describe_labels(tags)
    if page.photometric == tifffile.PHOTOMETRIC.CFA and "CFAPattern" not in tags:
        del found["cfa"], found["channels"]
    return {"raw_version": METADATA_VERSION, **found, kept.KEY: kept.to_text(tags)}


def describe_sensor(tags: Directory, shape: tuple[int, ...]) -> dict[str, Any]:
    """The keys that bear on development."""
    visible = _visible_area(tags, shape)
    corner = visible["top"], visible["left"]
    orientation = int(tags.number("Orientation") or 1)
    found: dict[str, Any] = {
        "visible_area": visible,
        "crop": _crop(tags, visible),
        "orientation": orientation if 1 <= orientation <= 8 else 1,
        "pixel_aspect": _pixel_aspect(tags),
        **_pattern(tags, corner),
    }
    found["black_level"] = _black_level(tags, corner, found.get("cfa", MONO_CFA))
    white, limit = tags.number("WhiteLevel"), tags.number("LinearResponseLimit")
    if white is not None and white >= 1:
        found["white_level"] = round(white)
        if limit and 0 < limit <= 1 and found.get("cfa") != MONO_CFA:
            found["channel_white_levels"] = [int(white * limit)] * 4
    if (channels := len(found.get("channels", ""))) >= 3:
        found |= describe_colour(tags, channels)
    return {key: value for key, value in found.items() if value is not None}


def _pixel_aspect(tags: Directory) -> float | None:
    scale = tags.numbers("DefaultScale", 2)
    return (
        positive(scale[0] / scale[1])
        if scale is not None and 0 < scale.max() < 16 * scale.min()
        else 1.0
    )


def _visible_area(tags: Directory, shape: tuple[int, ...]) -> dict[str, int]:
    edges = tags.numbers("ActiveArea", 4)
    if edges is not None and (area := _area(*np.clip(edges, 0, shape * 2))):
        return area
    return {"top": 0, "left": 0, "height": shape[0], "width": shape[1]}


def _crop(tags: Directory, visible: dict[str, int]) -> dict[str, int] | None:
    origin, size = tags.numbers("DefaultCropOrigin", 2), tags.numbers("DefaultCropSize", 2)
    if origin is None and size is None:
        return None
    room, corner = (visible["height"], visible["width"]), (visible["top"], visible["left"])
    start = np.zeros(2) if origin is None else origin[::-1].round()
    end = start + (room if size is None else size[::-1].round())
    return _area(*(np.clip([start, end], 0, room) + corner).flat)


def _area(*edges: float) -> dict[str, int] | None:
    top, left, bottom, right = map(int, edges)
    if bottom <= top or right <= left:
        return None
    return {"top": top, "left": left, "height": bottom - top, "width": right - left}


def _pattern(tags: Directory, corner: tuple[int, int]) -> dict[str, Any]:
    if "CFAPattern" not in tags:
        return {"cfa": MONO_CFA, "channels": "W"}
    codes = _grid(tags, "CFAPattern", "CFARepeatPatternDim", default=(2, 2))
    planes = tags.numbers("CFAPlaneColor")
    planes = np.arange(3.0) if planes is None else planes
    if codes is None or len(planes) > 4 or len(set(planes)) < len(planes):
        return {}
    if not set(codes.flat) <= set(planes) <= set(range(len(cfa.DNG_COLOURS))):
        return {}
    letters = np.array(list(cfa.DNG_COLOURS))
    grid = cfa.smallest_repeat(cfa.seen_from(letters[codes.astype(int)], -corner[0], -corner[1]))
    return {"cfa": cfa.to_rows(grid), "channels": "".join(letters[planes.astype(int)])}


def _grid(tags: Directory, name: str, shape: str, default: tuple[int, int]) -> NDArray[Any] | None:
    sides = tags.numbers(shape, 2)
    rows, columns = default if sides is None else map(int, sides)
    if not (0 < rows <= _MAX_REPEAT and 0 < columns <= _MAX_REPEAT):
        return None
    values = tags.numbers(name, rows * columns)
    return None if values is None else values.reshape(rows, columns)


def _black_level(tags: Directory, corner: tuple[int, int], rows: list[str]) -> list[list[float]]:
    """A grid that covers the colour pattern. Offsets of rows and columns count by their mean."""
    grid = _grid(tags, "BlackLevel", "BlackLevelRepeatDim", default=(1, 1))
    if grid is None:  # Some writers leave out the dimensions, or give one level for them all.
        levels = tags.numbers("BlackLevel")
        levels = np.zeros(1) if levels is None else levels
        grid = levels.reshape(2, 2) if levels.size == 4 else levels[:1, None]
    for name in ("BlackLevelDeltaH", "BlackLevelDeltaV"):
        if (offsets := tags.numbers(name)) is not None:
            grid = grid + offsets.mean()
    grid = cfa.smallest_repeat(cfa.seen_from(grid.clip(0, 65535).round(6), -corner[0], -corner[1]))
    grid = np.tile(grid, np.lcm(grid.shape, (len(rows), len(rows[0]))) // grid.shape)
    return [[int(level) if level % 1 == 0 else level for level in row] for row in grid.tolist()]


def describe_labels(tags: Directory) -> dict[str, Any]:
    """The keys that tell of the camera and the shot, for any raw with Exif data."""
    exif = Directory(tags.tags | tags.child("ExifTag").tags)  # TIFF/EP has no Exif directory.
    speeds = [exif.number(name) for name in ("ISOSpeedRatings", "RecommendedExposureIndex")]
    found = {
        "make": tags.text("Make"),
        "model": tags.text("Model") or tags.text("UniqueCameraModel"),
        "lens_make": exif.text("LensMake"),
        "lens": exif.text("LensModel"),
        "artist": tags.text("Artist"),
        # The first tag stops at 65535.
        "iso": positive(speeds[1] if speeds[0] in (None, 0, 65535) and speeds[1] else speeds[0]),
        "exposure_time": _setting(exif, "ExposureTime", "ShutterSpeedValue", per_stop=-1),
        "f_number": _setting(exif, "FNumber", "ApertureValue", per_stop=0.5),
        "focal_length": positive(exif.number("FocalLength")),
        "captured": iso_time(exif.text("DateTimeOriginal"))
        or iso_time(exif.text("DateTimeDigitized"))
        or iso_time(tags.text("DateTime")),
    }
    return {key: value for key, value in found.items() if value}


def _setting(exif: Directory, name: str, in_stops: str, per_stop: float) -> float | None:
    stops = exif.number(in_stops)
    # Cameras that know neither value write 0 for both.
    fallback = 2 ** (per_stop * stops) if stops and abs(stops) < 64 else None
    return positive(exif.number(name) or fallback)


def iso_time(text: str) -> str | None:
    with suppress(ValueError):
        year, month, day, hour, minute, second = map(int, re.findall(r"\d{1,4}", text)[:6])
        return datetime(year, month, day, hour, minute, second).isoformat()
    return None


def positive(value: float | None) -> float | None:
    """The shortest decimal for a float32, or None for the 0 and NaN that mean unknown."""
    return float(str(np.float32(value))) if value and 0 < value < math.inf else None
