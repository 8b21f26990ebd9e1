"""Descriptions: what `immeta` and Pillow's `info` say of a file, and taking that back to write."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from xstt_codec import CorruptDataError, Reader
from xstt_codec.support.bayer import pattern_of

# Every description has these keys, and may have the others.
_ALWAYS: dict[str, Any] = {"pattern": str | None, "metadata": Mapping, "lossless": bool}
_AT_TIMES: dict[str, Any] = {
    "channel_axis": int,
    "frame_metadata": Mapping,
    "all_frame_metadata": list,
}


def describe(reader: Reader) -> dict[str, Any]:
    """What holds for all frames."""
    return {
        "pattern": reader.pattern,
        "metadata": deepcopy(reader.metadata),
        "lossless": reader.lossless,
    } | ({"channel_axis": reader.channel_axis} if reader.channel_axis else {})


def pattern_with(reader: Reader, own: Mapping[str, Any]) -> str | None:
    """That of a frame with this metadata of its own, which may overrule the file's."""
    return reader.pattern and (pattern_of(own.get("cfa")) or reader.pattern)


def describe_array(reader: Reader) -> dict[str, Any]:
    """All that it takes to write the whole array again. It reads the first tile of each frame."""
    if any(own := _all_frame_metadata(reader)):
        return describe(reader) | {"all_frame_metadata": own}
    # Planes that nobody declared, which imageio would otherwise take for a colour image.
    is_packed = not reader.channel_axis and reader.shape[-1:] == (4,) and has_channels(reader)
    return describe(reader) | ({"channel_axis": -1} if is_packed else {})


def has_channels(reader: Reader) -> bool:
    """Whether an image has several values for each pixel, by declaration or by its shape."""
    return bool(reader.channel_axis) or shape_has_channels(reader.shape)


def shape_has_channels(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and shape[-1] <= 4 <= min(shape[-3:-1])


def _all_frame_metadata(reader: Reader) -> list[dict[str, Any] | None]:
    """None for a damaged frame. It goes by groups, since thousands of tiny frames may share one."""
    decoder = reader._decoder
    found: list[dict[str, Any] | None] = []
    for group in range(decoder.layout.group_count(decoder.count)):
        places = range(len(decoder.layout.frames_in(group, decoder.count)))
        try:
            found += [*map(decoder.container.note(group).metadata_of, places)]
        except CorruptDataError:
            found += [None] * len(places)
    return found


def take_back(given: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """The keywords to write with, and whether they held a description: spread, or as `metadata`.

    `lossless` tells of the old file and is dropped. Outside a description it stays, to be refused
    as unknown, since someone may have meant it as a demand.
    """
    options = dict(given)
    if not options.keys() >= _ALWAYS.keys():
        if not _is_description(options.get("metadata")):
            return options, False
        described = dict(options.pop("metadata"))
        if options.get("pattern") not in (None, described["pattern"]):
            # The old colour filter array would contradict the pattern that was given.
            described["metadata"] = {k: it for k, it in described["metadata"].items() if k != "cfa"}
        options = described | {name: it for name, it in options.items() if it is not None}
    del options["lossless"]
    return options, True


def _is_description(value: object) -> bool:
    kinds = _ALWAYS | _AT_TIMES
    return (
        isinstance(value, Mapping)
        and _ALWAYS.keys() <= value.keys() <= kinds.keys()
        and all(isinstance(it, kinds[key]) for key, it in value.items())
    )
