"""A frame's metadata, as the tags of a DNG file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xstt_codec.errors import XSTTError, needs_extra, needs_upgrade
from xstt_codec.options import Options
from xstt_codec.raw import cfa
from xstt_codec.raw.formats.camera.colour import SRGB_TO_XYZ
from xstt_codec.raw.frame import METADATA_VERSION, RawFrame

with needs_extra("raw"):
    from PIL.TiffImagePlugin import IFDRational
    from tifffile import DATATYPE, PHOTOMETRIC, TIFF

Tag = tuple[int, DATATYPE, Any]  # Code, type and value.

_D65 = 21
_LIMITS = {DATATYPE.BYTE: 2**8, DATATYPE.SHORT: 2**16, DATATYPE.LONG: 2**32}
_PRIMARIES = {
    "R": (1, 0, 0),
    "G": (0, 1, 0),
    "B": (0, 0, 1),
    "C": (0, 1, 1),
    "E": (0, 1, 1),
    "M": (1, 0, 1),
    "Y": (1, 1, 0),
    "W": (1, 1, 1),
}
_TEXTS = {"make": "Make", "model": "Model", "artist": "Artist"}
_LENS = {"lens_make": "LensMake", "lens": "LensModel"}
_EXPOSURE = {"exposure_time": "ExposureTime", "f_number": "FNumber", "focal_length": "FocalLength"}
# In metadata that did not come from a camera file, words such as "crop" may mean anything.
_OPEN_TO_ALL = {"cfa", "channels", "black_level", "white_level", "white_balance", "xyz_to_camera"}


def settings(frame: RawFrame) -> dict[str, Any]:
    """The metadata that bears on development. `cfa` is filled in from the Bayer pattern."""
    version = frame.metadata.get("raw_version")
    if version not in (None, METADATA_VERSION):
        raise needs_upgrade(f"camera metadata of version {version}")
    known = {
        key: value
        for key, value in frame.metadata.items()
        if value is not None and (version or key in _OPEN_TO_ALL)
    }
    if pattern := Options.parse(pattern=frame.pattern).pattern:
        known.setdefault("cfa", [pattern[:2], pattern[2:]])
    if "cfa" in known:
        with _reading("cfa"):
            _check_cfa(known["cfa"], known.setdefault("channels", "RGB"))
            if pattern and cfa.bayer_pattern(known["cfa"]) not in (pattern, None):
                raise ValueError(f"{known['cfa']} contradicts the pattern, {pattern}")
    return known


def _check_cfa(rows: list[str], channels: str) -> None:
    if not isinstance(rows, list) or cfa.to_grid(rows).size == 0:
        raise ValueError('expected rows of letters, such as ["RG", "GB"]')
    if rows != cfa.MONO and not set("".join(rows)) <= set(channels):
        raise ValueError(f"{rows} has letters that are not among the channels, {channels}")


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise XSTTError(f"the metadata's {key} cannot be used: {error}") from error


def dng_tags(mosaic: NDArray[np.uint16], known: Mapping[str, Any]) -> list[Tag]:
    """The tags for a mosaic and its `settings`."""
    height, width = mosaic.shape
    with _reading("visible_area"):
        visible = _edges(known.get("visible_area", {}), (0, 0, height, width))
    is_mono = known["cfa"] == cfa.MONO
    photometric = PHOTOMETRIC.LINEAR_RAW if is_mono else PHOTOMETRIC.CFA
    tags = [
        integers("PhotometricInterpretation", DATATYPE.SHORT, photometric),
        integers("DNGVersion", DATATYPE.BYTE, [1, 4, 0, 0]),
        integers("DNGBackwardVersion", DATATYPE.BYTE, [1, 1, 0, 0]),
        *_geometry(known, visible),
        *_levels(known, visible, largest=int(mosaic.max())),
        *_labels(known),
    ]
    return tags if is_mono else [*tags, *_pattern(known, visible), *_colour(known)]


def _edges(area: Mapping[str, int], outer: tuple[int, ...]) -> tuple[int, ...]:
    """Top, left, bottom and right of an area that must lie within `outer`."""
    if not area:
        return outer
    top, left = area["top"], area["left"]
    bottom, right = top + area["height"], left + area["width"]
    if not (outer[0] <= top < bottom <= outer[2] and outer[1] <= left < right <= outer[3]):
        raise ValueError(f"{area} reaches outside the mosaic")
    return top, left, bottom, right


def _geometry(known: Mapping[str, Any], visible: tuple[int, ...]) -> Iterator[Tag]:
    yield integers("ActiveArea", DATATYPE.LONG, visible)
    with _reading("orientation"):
        yield integers("Orientation", DATATYPE.SHORT, known.get("orientation", 1))
    with _reading("pixel_aspect"):
        yield _fractions("DefaultScale", [known.get("pixel_aspect", 1), 1])
    if "crop" in known:
        with _reading("crop"):
            # Cameras' crops can start a pixel outside LibRaw's visible area, which DNG forbids.
            top, left, bottom, right = _edges(known["crop"], (0, 0, 2**16, 2**16))
            start = np.clip([left, top], visible[1::-1], visible[:1:-1])
            end = np.clip([right, bottom], visible[1::-1], visible[:1:-1])
        yield integers("DefaultCropOrigin", DATATYPE.LONG, start - visible[1::-1])
        yield integers("DefaultCropSize", DATATYPE.LONG, end - start)


def _levels(known: Mapping[str, Any], visible: tuple[int, ...], largest: int) -> Iterator[Tag]:
    with _reading("black_level"):
        black = np.atleast_2d(known.get("black_level", 0))
        if black.shape == (1, 4):  # The four sites, as a flat list.
            black = black.reshape(2, 2)
        black = cfa.seen_from(black, *visible[:2]) if np.ptp(black) else black[:1, :1]
        yield integers("BlackLevelRepeatDim", DATATYPE.SHORT, black.shape)
        yield _fractions("BlackLevel", black)
    with _reading("white_level"):
        white = known.get("white_level", 2 ** max(largest.bit_length(), 8) - 1)
        yield integers("WhiteLevel", DATATYPE.LONG, white)


def _pattern(known: Mapping[str, Any], visible: tuple[int, ...]) -> Iterator[Tag]:
    with _reading("cfa"):
        channels = known["channels"]
        grid = cfa.seen_from(cfa.to_grid(known["cfa"]), *visible[:2])
        yield integers("CFARepeatPatternDim", DATATYPE.SHORT, grid.shape)
        yield integers("CFAPattern", DATATYPE.BYTE, [_code(letter) for letter in grid.flat])
        yield integers("CFAPlaneColor", DATATYPE.BYTE, [_code(letter) for letter in channels])


def _code(letter: str) -> int:
    return cfa.DNG_COLOURS.index("C" if letter == "E" else letter)  # DNG has no emerald.


def _colour(known: Mapping[str, Any]) -> Iterator[Tag]:
    channels = known["channels"]
    with _reading("xyz_to_camera"):
        # DNG demands a matrix. Without one, say that the channels are the colours of their names.
        primaries = [_PRIMARIES[letter] for letter in channels] @ np.linalg.inv(SRGB_TO_XYZ)
        matrix = np.reshape(known.get("xyz_to_camera", primaries), (len(channels), 3))
        yield _fractions("ColorMatrix1", matrix, DATATYPE.SRATIONAL)
        yield integers("CalibrationIlluminant1", DATATYPE.SHORT, _D65)
    if "white_balance" in known:
        with _reading("white_balance"):
            neutral = [1 / gain for gain in known["white_balance"]]
            yield _fractions("AsShotNeutral", np.reshape(neutral, len(channels)))


def _labels(known: Mapping[str, Any]) -> Iterator[Tag]:
    yield text("UniqueCameraModel", known.get("model", "Unknown camera"))
    yield from (text(name, known[key]) for key, name in _TEXTS.items() if key in known)
    exif = {code: value for code, _, value in _exif(known)}
    yield TIFF.TAGS["ExifTag"], DATATYPE.LONG, {TIFF.TAGS["ExifVersion"]: b"0230", **exif}


def _exif(known: Mapping[str, Any]) -> Iterator[Tag]:
    yield from (_exif_text(name, str(known[key])) for key, name in _LENS.items() if key in known)
    for key in _EXPOSURE.keys() & known.keys():
        with _reading(key):
            yield _fractions(_EXPOSURE[key], known[key])
    if "iso" in known:
        with _reading("iso"):
            yield integers("ISOSpeedRatings", DATATYPE.SHORT, min(round(known["iso"]), 65535))
    if "captured" in known:
        with _reading("captured"):
            time = datetime.fromisoformat(known["captured"])
        yield _exif_text("DateTimeOriginal", f"{time:%Y:%m:%d %H:%M:%S}")


def _exif_text(name: str, value: str) -> Tag:
    """Pillow infers the types of Exif tags. A str loses all but ASCII; bytes get no terminator."""
    return (TIFF.TAGS[name], DATATYPE.ASCII, value) if value.isascii() else text(name, value + "\0")


def text(name: str, value: object) -> Tag:
    return TIFF.TAGS[name], DATATYPE.ASCII, str(value).encode(errors="replace")


def integers(name: str, kind: DATATYPE, values: ArrayLike) -> Tag:
    numbers, limit = np.ravel(values).tolist(), _LIMITS[kind]
    if not all(number == int(number) and 0 <= number < limit for number in numbers):
        raise XSTTError(f"DNG's {name} takes whole numbers below {limit}, not {values!r}")
    pack = bytes if kind == DATATYPE.BYTE else tuple
    return TIFF.TAGS[name], kind, pack(map(int, numbers))


def _fractions(name: str, values: ArrayLike, kind: DATATYPE = DATATYPE.RATIONAL) -> Tag:
    numbers = np.ravel(values).tolist()
    lowest = 0 if kind == DATATYPE.RATIONAL else -(2**30)
    if not all(lowest <= number < 2**30 for number in numbers):
        raise ValueError(f"{values!r} is out of range")
    return TIFF.TAGS[name], kind, tuple(IFDRational(_fraction(number)) for number in numbers)


def _fraction(number: float) -> Fraction:
    """The nearest whose terms fit in 32 bits."""
    return Fraction(str(number)).limit_denominator(int(2**30 / max(1, abs(number))))
