"""Labels: the pattern and metadata that a user gives, and the check of the keys that we use."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model import cfa, tag_text
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.plain_values import plain_value
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import MONO, MONO_CFA, pattern_of, pattern_or_mono

# Recorded as `raw_version` beside a camera's metadata. Raise it when a key changes its meaning.
METADATA_VERSION = 1
AREA_KEYS = ("top", "left", "height", "width")


@dataclass(frozen=True)
class Labels:
    """`pattern` is for files that record none, and may be "mono". Build one with `parse`."""

    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, pattern: object = None, metadata: object = None) -> Self:
        given = {} if metadata is None else metadata_format.clean(metadata)
        check_keys(given, given)
        return cls(None if pattern is None else pattern_or_mono(pattern), given)

    @classmethod
    def among(cls, attributes: Mapping[Any, Any]) -> tuple[Self, list[str]]:
        """Those in an array's attributes, and the keys of the attributes that are no labels."""
        pattern, metadata, left_out = None, dict[str, Any](), []
        for key, value in attributes.items():
            if str(key).startswith(("_", "xstt_")):  # Those of libraries.
                continue
            with suppress(XSTTError):
                if key == "pattern":
                    pattern = pattern_or_mono(value)
                    continue
            try:
                metadata |= cls.parse(metadata={key: plain_value(value)}).metadata
            except XSTTError:
                left_out.append(str(key))
        if pattern == MONO:
            pattern, metadata = None, {"cfa": MONO_CFA} | metadata
        return cls(pattern, metadata), left_out

    def on(self, clip: Clip) -> Clip:
        """The clip with these labels. It is an error if they do not suit its own."""
        if clip.pattern and self.pattern not in (None, clip.pattern):
            raise XSTTError(f"its pattern is {clip.pattern}, not {self.pattern} as given")
        if self.pattern == MONO:
            clip = replace(clip, metadata={"cfa": MONO_CFA} | clip.metadata)
        pattern = clip.pattern if "cfa" in clip.metadata else clip.pattern or self.pattern
        if not self.metadata:
            return replace(clip, pattern=pattern)
        merged = metadata_format.clean(clip.metadata | self.metadata)
        check_keys(self.metadata, {"channels": "RGB"} | merged)
        _check_against_samples(self.metadata, merged, clip)
        if self.metadata.get("channels"):
            _check_new_channels(merged, pattern)
        if self.metadata.get("cfa") and pattern:
            stated = pattern_of(merged["cfa"])
            if stated not in (pattern, None):
                raise XSTTError(f"the metadata's cfa is {stated}, but the pattern is {pattern}")
        if (own := clip.frame_metadata) is None:
            return replace(clip, pattern=pattern, metadata=merged)

        def not_overruled(number: int) -> dict[str, Any]:
            return {key: value for key, value in own(number).items() if key not in self.metadata}

        return replace(clip, pattern=pattern, metadata=merged, frame_metadata=not_overruled)


def _check_new_channels(whole: Mapping[str, Any], pattern: str | None) -> None:
    """The file's own pattern, gains and matrix must suit the channels that were given."""
    check_keys({key: whole.get(key) for key in ("cfa", "white_balance", "xyz_to_camera")}, whole)
    if pattern and not set(pattern) <= set(whole["channels"]):
        raise XSTTError(
            f"the metadata's channels are {whole['channels']}, but the pattern is {pattern}"
        )


def _check_against_samples(given: Mapping[str, Any], whole: Mapping[str, Any], clip: Clip) -> None:
    if clip.dtype.kind == "u" and np.min(given.get("black_level") or 0) < 0:
        raise XSTTError(f"the metadata's black_level must be 0 or more for {clip.dtype.name}")
    if whole.get("raw_version") and (area := given.get("visible_area")):
        height, width = (clip if clip.channel_axis is None else clip.as_mosaics()).shape[-2:]
        if area["top"] + area["height"] > height or area["left"] + area["width"] > width:
            raise XSTTError(
                f"the metadata's visible_area must lie within {height} x {width} pixels"
            )


def _numbers(value: object, test: Callable[[Array], Any]) -> bool:
    """Whether this is a number or an array of them, and all pass the test."""
    try:
        numbers = np.asarray(value)
    except ValueError:  # Rows of different lengths.
        return False
    return numbers.dtype.kind in "iuf" and numbers.size > 0 and bool(np.all(test(numbers)))


def _is_positive(value: object) -> bool:
    return _numbers(value, lambda it: it.ndim == 0 and 0 < it < 2**30)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_time(value: Any) -> bool:
    try:
        datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return False
    return True


def _is_tags(value: object) -> bool:
    try:
        tag_text.decode(value)
    except XSTTError:
        return False
    return True


def _is_area(value: object) -> bool:
    return isinstance(value, dict) and _numbers(
        [value.get(key) for key in AREA_KEYS], lambda it: it.ndim == 1 and it >= [0, 0, 1, 1]
    )


def lit_area(metadata: Mapping[str, Any]) -> dict[str, int] | None:
    """None unless it is well formed."""
    area = metadata.get("visible_area")
    return {key: int(area[key]) for key in AREA_KEYS} if area and _is_area(area) else None


def black_levels(metadata: Mapping[str, Any]) -> Array | None:
    """None unless it is well formed."""
    level = metadata.get("black_level")
    return cfa.level_grid(level) if LEVELS["black_level"][0](level) else None


def _is_letters(value: object) -> bool:
    return isinstance(value, str) and bool(value) and set(value) <= {*cfa.DNG_COLOURS, "E"}


def _is_cfa(value: object) -> bool:
    rows = value if isinstance(value, list) else []
    return all(map(_is_letters, rows)) and len(set(map(len, rows))) == 1


Rule = tuple[Callable[[Any], bool], str]  # A test, and what the error says is expected.

# These keys always bear on development.
LEVELS: dict[str, Rule] = {
    "cfa": (_is_cfa, 'rows of colour letters, such as ["RG", "GB"]'),
    "channels": (_is_letters, 'colour letters, such as "RGB"'),
    "black_level": (
        lambda it: _numbers(it, lambda it: it.ndim <= 2 and abs(it) < 2**30),
        "a number, or a grid of them, below 2^30",
    ),
    "white_level": (
        lambda it: _numbers(
            it, lambda it: it.ndim <= 1 and (it > 0) & (it < 2**32) & (it % 1 == 0)
        ),
        "a whole number above 0",
    ),
    "white_balance": (
        lambda it: _numbers(it, lambda it: it.ndim == 1 and (it > 2**-15) & (it < 2**15)),
        "a gain above 0 for each channel, such as [2.0, 1, 1.5]",
    ),
    "xyz_to_camera": (
        lambda it: _numbers(it, lambda it: it.size % 3 == 0 and abs(it) < 2**30),
        "a row of three numbers for each channel",
    ),
}
# Without `raw_version`, these count if they are well formed, and are otherwise the user's own.
EXPOSURE: dict[str, Rule] = {
    "captured": (_is_time, 'a time in ISO 8601, such as "2024-05-17T21:30:00"'),
    **dict.fromkeys(
        ("iso", "exposure_time", "f_number", "focal_length"), (_is_positive, "a number above 0")
    ),
}
# Without `raw_version`, words such as "crop" may mean anything.
_CAMERA: dict[str, Rule] = {
    "raw_version": (lambda it: it == METADATA_VERSION, str(METADATA_VERSION)),
    "orientation": (lambda it: it in range(1, 9), "one of Exif's, from 1 to 8"),
    "matrix_illuminant": (lambda it: it in range(256), "one of Exif's light sources, such as 17"),
    "pixel_aspect": (
        lambda it: _numbers(it, lambda it: it.ndim == 0 and 1 / 8 <= it <= 8),
        "a number from 1/8 to 8",  # LibRaw refuses a DNG from about 10.
    ),
    **dict.fromkeys(("visible_area", "crop"), (_is_area, "an object of " + ", ".join(AREA_KEYS))),
    **dict.fromkeys(("make", "model", "lens_make", "lens", "artist"), (_is_text, "text")),
    tag_text.KEY: (_is_tags, "the text that `raw.read` gave"),
}


def check_keys(given: Mapping[str, Any], whole: Mapping[str, Any]) -> None:
    """Refuse a `given` value that a preview or an export could not use, as a part of `whole`."""
    rules = LEVELS | (EXPOSURE | _CAMERA if whole.get("raw_version") is not None else {})
    for key, (is_valid, expected) in rules.items():
        if (value := given.get(key)) is not None and not is_valid(value):
            raise XSTTError(f"the metadata's {key} must be {expected}, not {value!r:.200}")
    if not _is_letters(channels := whole.get("channels")) or whole.get("cfa") == MONO_CFA:
        return
    for key, each in (("white_balance", 1), ("xyz_to_camera", 3)):
        if (value := given.get(key)) is not None and np.size(value) != each * len(str(channels)):
            raise XSTTError(
                f"the metadata's {key} must be {LEVELS[key][1]}, and those are {channels}"
            )
    if not set("".join(given.get("cfa") or ())) <= set(str(channels)):
        raise XSTTError(
            f"the metadata's cfa has letters that are not among the channels, {channels}"
        )
