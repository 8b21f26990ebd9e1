"""Facts: the form, sizes and metadata of frames, as labelled lines of plain text."""

import json
from collections.abc import Mapping
from itertools import chain, islice
from typing import Any

from xstt_codec.frames import RawFrame
from xstt_codec.raw.model import tag_text
from xstt_codec.stream.losses import describe_loss
from xstt_codec.support.wording import printable, size

Facts = list[tuple[str, str]]

_MAIN_KEYS = ("make", "model", "lens", "captured", "exposure_time", "f_number", "iso")
_LONGEST_BRIEF, _LONGEST_FULL = 200, 2**16
_ENCODER = json.JSONEncoder(ensure_ascii=False, skipkeys=True, default=str)


def plain(text: str, longest: int = _LONGEST_FULL) -> str:
    """With control characters spelled out, and cut with an ellipsis if it is too long."""
    return printable(text[:longest], "utf-8") + "…" * (len(text) > longest)


def shape_text(shape: tuple[int, ...], channel_axis: int | None = None) -> str:
    sides = " \N{MULTIPLICATION SIGN} ".join(map(str, shape)) or "a single value"
    return sides + ", packed planes" * bool(channel_axis)


def size_facts(
    array_bytes: int, stored_bytes: int | None, source_bytes: int | None = None
) -> Facts:
    """The ratio is against the source file where its size is known, and else against the array."""
    facts = [("Source file", size(source_bytes))] if source_bytes else []
    facts.append(("As an array", size(array_bytes)))
    if stored_bytes:
        facts.append(("Stored", size(stored_bytes)))
    if stored_bytes and (before := source_bytes or array_bytes):
        basis = "the source file" if source_bytes else "the array"
        ratio = f"{before / stored_bytes:.2f} : 1, or {stored_bytes / before:.1%} of {basis}"
        facts.append(("Ratio", ratio))
    return facts


def loss_facts(stored: object) -> Facts:
    """For a frame, a stream or an archive. A frame in memory may have had loss unknown to us."""
    if getattr(stored, "lossless", True):
        return [] if isinstance(stored, RawFrame) else [("Loss", "none")]
    loss = getattr(stored, "loss", None)
    return [("Loss", describe_loss(loss) if loss else "lossy")]


def main_metadata(metadata: Mapping[str, Any], most: int) -> Facts:
    """The camera's main settings, and then other numbers and texts, the shortest way."""
    keys = dict.fromkeys(chain(_MAIN_KEYS, islice(metadata, 1000)))
    internal = ("raw_version", tag_text.KEY) if metadata.get("raw_version") else ()
    wanted = (
        key
        for key in keys
        if isinstance(metadata.get(key), int | float | str) and key not in internal
    )
    return [
        (plain(str(key), _LONGEST_BRIEF), _text(metadata[key], _LONGEST_BRIEF))
        for key in islice(wanted, most)
    ]


def all_metadata(metadata: Mapping[str, Any]) -> Facts:
    """A FITS header gets a line for each card. A source's encoded tags are given by their size."""
    facts = []
    for key, value in metadata.items():
        if key == tag_text.KEY and metadata.get("raw_version") and isinstance(value, str):
            text = f"{size(len(value))}, for exports"
        elif key == "fits_header" and isinstance(value, list):
            text = "\n".join(_text(card, _LONGEST_FULL) for card in value)
        else:
            text = _text(value, _LONGEST_FULL)
        facts.append((plain(key), text))
    return facts


def _text(value: object, longest: int) -> str:
    return plain(value if isinstance(value, str) else _ENCODER.encode(value), longest)
