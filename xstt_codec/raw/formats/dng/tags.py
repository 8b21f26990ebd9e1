"""A frame's metadata, as the tags of a DNG file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xstt_codec.errors import XSTTError, needs_extra, needs_upgrade
from xstt_codec.frames import RawFrame
from xstt_codec.options import Options
from xstt_codec.raw.formats.dng import kept, opcodes
from xstt_codec.raw.formats.dng.colour import D65, SRGB_TO_XYZ
from xstt_codec.raw.formats.dng.metadata import describe_labels, describe_sensor
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.labels import EXPOSURE, LEVELS, METADATA_VERSION
from xstt_codec.raw.tiff.directories import Directory, Tag, code_of
from xstt_codec.support.bayer import MONO_CFA, cfa_of, pattern_of

with needs_extra("raw"):
    from tifffile import DATATYPE, PHOTOMETRIC

Entry = tuple[int, Tag]
Known = Mapping[str, Any]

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
_TEXTS |= {"lens_make": "LensMake", "lens": "LensModel"}


def settings(frame: RawFrame) -> dict[str, Any]:
    """The metadata that bears on development. `cfa` is filled in from the Bayer pattern."""
    labels = Options.parse(pattern=frame.pattern)
    version = frame.metadata.get("raw_version")
    if version not in (None, METADATA_VERSION):
        raise needs_upgrade(f"camera metadata of version {version}")
    known = {
        key: value
        for key, value in ((labels.metadata or {}) | frame.metadata).items()
        if value is not None
        and (version or key in LEVELS or (key in EXPOSURE and EXPOSURE[key][0](value)))
    }
    if pattern := labels.pattern:
        known.setdefault("cfa", cfa_of(pattern))
    if "cfa" in known:
        with _reading("cfa"):
            _check_cfa(known["cfa"], known.setdefault("channels", "RGB"))
            if pattern and pattern_of(known["cfa"]) not in (pattern, None):
                raise ValueError(f"{known['cfa']} contradicts the pattern, {pattern}")
    return known


def _check_cfa(rows: list[str], channels: str) -> None:
    if not isinstance(rows, list) or cfa.to_grid(rows).size == 0:
        raise ValueError('expected rows of letters, such as ["RG", "GB"]')
    if rows != MONO_CFA and not set("".join(rows)) <= set(channels):
        raise ValueError(f"{rows} has letters that are not among the channels, {channels}")


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise XSTTError(f"the metadata's {key} cannot be used: {error}") from error


def dng_tags(known: Known, shape: tuple[int, ...]) -> Directory:
    """The tags for a mosaic's `settings`, which must have `cfa` and `white_level`.

    The source's own tags are exact and say more, so they stay wherever the keys still agree with
    them. A key that someone has changed or removed wins.
    """
    tags = kept.from_text(known[kept.KEY]) if kept.KEY in known else Directory()
    said = describe_labels(tags)
    stored = tuple(int(tags.number(name) or 0) for name in ("ImageLength", "ImageWidth"))
    if min(stored) > 0:  # Only a DNG's tags describe the sensor.
        said |= describe_sensor(tags, stored) | {"shape": stored}
    known = {**known, "shape": shape}
    for group in _GROUPS:
        if not all(_same(known.get(key), said.get(key)) for key in group.keys):
            for directory in (tags, tags.child("ExifTag")):
                directory.drop(*group.names)
        elif group.keys[0] in said:
            continue
        with _reading(group.keys[0]):
            _add(tags, group.build(known))
    _add(tags, _identity(tags, known))
    return tags


def _same(ours: Any, theirs: Any) -> bool:
    """Computed numbers may differ in their last digit between machines."""
    try:
        if np.shape(ours) == np.shape(theirs) and np.asarray(theirs).dtype.kind == "f":
            return bool(np.allclose(ours, theirs, rtol=1e-6, atol=2e-6))
        return bool(np.array_equal(ours, theirs))
    except (TypeError, ValueError):
        return False


def _add(tags: Directory, entries: Iterator[Entry]) -> None:
    for code, tag in list(entries):
        (tags.child("ExifTag") if code in kept.EXIF else tags).tags[code] = tag


def _identity(tags: Directory, known: Known) -> Iterator[Entry]:
    photometric = PHOTOMETRIC.LINEAR_RAW if known["cfa"] == MONO_CFA else PHOTOMETRIC.CFA
    yield integers("PhotometricInterpretation", DATATYPE.SHORT, photometric)
    needed = max(b"\1\1\0\0", *(opcodes.version_needed(tags.data(name)) for name in opcodes.LISTS))
    version = max(b"\1\4\0\0", needed, tags.data("DNGVersion")[:4].ljust(4, b"\0"))
    yield integers("DNGVersion", DATATYPE.BYTE, list(version))
    yield integers("DNGBackwardVersion", DATATYPE.BYTE, list(needed))
    if "Orientation" not in tags:  # DNG demands it.
        yield from _orientation(known)
    if not tags.text("UniqueCameraModel"):
        yield text("UniqueCameraModel", known.get("model", "Unknown camera"))
    if "ExifVersion" not in tags.child("ExifTag"):
        yield code_of("ExifVersion"), Tag.of_bytes(b"0230")


def visible_edges(known: Known, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Top, left, bottom and right of the lit area."""
    with _reading("visible_area"):
        return _edges(known.get("visible_area", {}), (0, 0, *shape))


def crop_edges(known: Known, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Cameras' crops can start a pixel outside LibRaw's visible area, which DNG forbids."""
    visible = visible_edges(known, shape)
    with _reading("crop"):
        edges = _edges(known["crop"], (0, 0, 2**32, 2**32)) if known.get("crop") else visible
        return tuple(np.clip(edges, visible[:2] * 2, visible[2:] * 2).tolist())


def black_grid(known: Known) -> NDArray[np.float64]:
    with _reading("black_level"):
        return cfa.level_grid(known.get("black_level", 0))


def xyz_to_camera(known: Known) -> NDArray[np.float64]:
    """DNG demands a matrix. Without one, say that the channels are the colours of their names."""
    channels = known["channels"]
    with _reading("xyz_to_camera"):
        primaries = [_PRIMARIES[letter] for letter in channels] @ np.linalg.inv(SRGB_TO_XYZ)
        matrix = np.asarray(known.get("xyz_to_camera", primaries), float)
        return matrix.reshape(len(channels), 3)


def _edges(area: Mapping[str, int], outer: tuple[int, ...]) -> tuple[int, ...]:
    """Top, left, bottom and right of an area that must lie within `outer`."""
    if not area:
        return outer
    top, left, height, width = (int(area[key]) for key in ("top", "left", "height", "width"))
    bottom, right = top + height, left + width
    if not (outer[0] <= top < bottom <= outer[2] and outer[1] <= left < right <= outer[3]):
        raise ValueError(f"{area} reaches outside the mosaic")
    return top, left, bottom, right


def _active_area(known: Known) -> Iterator[Entry]:
    yield integers("ActiveArea", DATATYPE.LONG, visible_edges(known, known["shape"]))


def _crop(known: Known) -> Iterator[Entry]:
    if "crop" in known:
        top, left, bottom, right = crop_edges(known, known["shape"])
        corner = visible_edges(known, known["shape"])
        yield integers("DefaultCropOrigin", DATATYPE.LONG, [left - corner[1], top - corner[0]])
        yield integers("DefaultCropSize", DATATYPE.LONG, [right - left, bottom - top])


def _orientation(known: Known) -> Iterator[Entry]:
    yield integers("Orientation", DATATYPE.SHORT, known.get("orientation", 1))


def _scale(known: Known) -> Iterator[Entry]:
    yield _fractions("DefaultScale", [known.get("pixel_aspect", 1), 1])


def _black(known: Known) -> Iterator[Entry]:
    black = cfa.seen_from(black_grid(known), *visible_edges(known, known["shape"])[:2])
    if black.shape in ((1, 2), (2, 1)):  # LibRaw reports levels by channel only for a 2x2 grid.
        black = np.broadcast_to(black, (2, 2))
    yield integers("BlackLevelRepeatDim", DATATYPE.SHORT, black.shape)
    yield _fractions("BlackLevel", black)


def _white(known: Known) -> Iterator[Entry]:
    yield integers("WhiteLevel", DATATYPE.LONG, known["white_level"])


def _pattern(known: Known) -> Iterator[Entry]:
    if known["cfa"] == MONO_CFA:
        return
    grid = cfa.seen_from(cfa.to_grid(known["cfa"]), *visible_edges(known, known["shape"])[:2])
    yield integers("CFARepeatPatternDim", DATATYPE.SHORT, grid.shape)
    yield integers("CFAPattern", DATATYPE.BYTE, [_code(letter) for letter in grid.flat])
    yield integers("CFAPlaneColor", DATATYPE.BYTE, [_code(each) for each in known["channels"]])


def _code(letter: str) -> int:
    return cfa.DNG_COLOURS.index("C" if letter == "E" else letter)  # DNG has no emerald.


def _matrix(known: Known) -> Iterator[Entry]:
    if known["cfa"] != MONO_CFA:
        yield _fractions("ColorMatrix1", xyz_to_camera(known), DATATYPE.SRATIONAL)
        yield integers(
            "CalibrationIlluminant1", DATATYPE.SHORT, known.get("matrix_illuminant", D65)
        )


def _balance(known: Known) -> Iterator[Entry]:
    if known["cfa"] != MONO_CFA and "white_balance" in known:
        neutral = [1 / gain for gain in known["white_balance"]]
        yield _fractions("AsShotNeutral", np.reshape(neutral, len(known["channels"])))


class _Group(NamedTuple):
    """Tags that stand or fall together."""

    keys: tuple[str, ...]  # The key that they state, then the others that they depend on.
    names: tuple[str, ...]
    build: Callable[[Known], Iterator[Entry]]


def _label(key: str, name: str, *related: str) -> _Group:
    def build(known: Known) -> Iterator[Entry]:
        if (value := known.get(key)) is None:
            return
        if key == "iso":
            yield integers(name, DATATYPE.SHORT, min(round(value), 65535))
            if value > 65535:
                yield integers("RecommendedExposureIndex", DATATYPE.LONG, round(value))
        elif key == "captured":
            time = datetime.fromisoformat(value)
            yield text(name, f"{time:%Y:%m:%d %H:%M:%S}")
            if time.microsecond:
                yield text("SubsecTimeOriginal", f"{time:%f}".rstrip("0"))
            if zone := f"{time:%z}":
                yield text("OffsetTimeOriginal", f"{zone[:3]}:{zone[3:5]}")
        else:
            yield text(name, value) if key in _TEXTS else _fractions(name, value)

    return _Group((key,), (name, *related), build)


_PLACE = ("visible_area", "shape")
_PLACED = ("MaskedAreas", "ProfileGainTableMap", "ProfileGainTableMap2", *opcodes.LISTS)
_BLACK = ("BlackLevel", "BlackLevelRepeatDim", "BlackLevelDeltaH", "BlackLevelDeltaV")
_MATRICES = ("ColorMatrix", "CameraCalibration", "ReductionMatrix", "ForwardMatrix")
_PER_LIGHT = (*_MATRICES, "CalibrationIlluminant", "IlluminantData", "ProfileHueSatMapData")
_CALIBRATION = tuple(f"{name}{slot}" for name in _PER_LIGHT for slot in "123")
_COLOUR = ("xyz_to_camera", "channels", "matrix_illuminant")
_GROUPS = (
    _Group(_PLACE, ("ActiveArea", *_PLACED), _active_area),
    _Group(("crop", *_PLACE), ("DefaultCropOrigin", "DefaultCropSize", "DefaultUserCrop"), _crop),
    _Group(("orientation",), ("Orientation",), _orientation),
    _Group(("pixel_aspect",), ("DefaultScale",), _scale),
    _Group(("black_level", *_PLACE), _BLACK, _black),
    _Group(("white_level",), ("WhiteLevel",), _white),
    _Group(
        ("cfa", "channels", *_PLACE),
        ("CFAPattern", "CFARepeatPatternDim", "CFAPlaneColor"),
        _pattern,
    ),
    _Group(_COLOUR, (*_CALIBRATION, "AnalogBalance", "ProfileHueSatMapDims"), _matrix),
    _Group(("white_balance", *_COLOUR), ("AsShotNeutral", "AsShotWhiteXY"), _balance),
    *(_label(key, name) for key, name in _TEXTS.items()),
    _label("exposure_time", "ExposureTime", "ShutterSpeedValue"),
    _label("f_number", "FNumber", "ApertureValue"),
    _label("focal_length", "FocalLength", "FocalLengthIn35mmFilm"),
    _label("iso", "ISOSpeedRatings", "RecommendedExposureIndex"),
    _label("captured", "DateTimeOriginal", "SubsecTimeOriginal", "DateTimeDigitized", "DateTime"),
)


def text(name: str, value: object) -> Entry:
    return code_of(name), Tag.of_bytes(f"{value}\0".encode(errors="replace"), DATATYPE.ASCII)


def integers(name: str, kind: DATATYPE, values: ArrayLike) -> Entry:
    numbers, limit = np.ravel(values).tolist(), _LIMITS[kind]
    if not all(number == int(number) and 0 <= number < limit for number in numbers):
        raise XSTTError(f"DNG's {name} takes whole numbers below {limit}, not {values!r}")
    return code_of(name), Tag(kind, np.array(numbers, np.min_scalar_type(limit - 1)))


def _fractions(name: str, values: ArrayLike, kind: DATATYPE = DATATYPE.RATIONAL) -> Entry:
    numbers = np.ravel(values).tolist()
    lowest = 0 if kind == DATATYPE.RATIONAL else -(2**30)
    if not all(lowest <= number < 2**30 for number in numbers):
        raise ValueError(f"{values!r} is out of range")
    terms = [_fraction(number).as_integer_ratio() for number in numbers]
    return code_of(name), Tag(kind, np.array(terms, np.int32).ravel())


def _fraction(number: float) -> Fraction:
    """The nearest whose terms fit in 32 bits."""
    return Fraction(str(number)).limit_denominator(int(2**30 / max(1, abs(number))))
