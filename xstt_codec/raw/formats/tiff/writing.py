"""Writing a clip as a TIFF file."""

import json
import math
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.formats.tiff.descriptions import for_export
from xstt_codec.raw.formats.tiff.metadata import CFA_PATTERN, CFA_SHAPE, NOTES, NOTES_TAG
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.clips import Clip
from xstt_codec.stream.losses import history_of

with needs_extra("raw"):
    import tifffile

_PAGE_HEADER_BYTES = 512
_IMAGE_HISTORY = 37395


def write_tiff(file: BinaryIO, clip: Clip) -> None:
    """One page per frame, with the pattern and metadata as JSON in the description.

    Where ImageJ or OME needs the description, the JSON goes into a private tag.
    """
    if len(clip.shape) < 2 or not all(clip.shape):
        raise XSTTError(f"a TIFF cannot hold shape {clip.shape}: use .npy")
    notes: dict[str, Any] = {"pattern": clip.pattern, "metadata": clip.metadata}
    if clip.frame_metadata:
        notes["frame_metadata"] = list(map(clip.frame_metadata, range(len(clip))))
    if clip.channel_axis:
        notes["channel_axis"] = clip.channel_axis
    pages, page = math.prod(clip.shape[:-2]), clip.shape[-2:]
    size = math.prod(clip.shape) * clip.dtype.itemsize + _PAGE_HEADER_BYTES * pages
    axes = clip.metadata.get("axes")
    has_axes = isinstance(axes, str) and len(axes) == len(clip.shape) and axes.endswith("YX")
    description, scale = for_export(clip, axes if has_axes else None)
    tags, shaped = _pattern_tags(clip), {NOTES: notes} | ({"axes": axes} if has_axes else {})
    if description:
        tags.append((NOTES_TAG, "s", 0, json.dumps(shaped), True))
    if history := history_of(clip.lossless, clip.loss):
        tags.append((_IMAGE_HISTORY, "s", 0, history, True))
    tifffile.imwrite(
        file,
        # As bytes, because NumPy's `tofile` hides why a write failed.
        (it.tobytes() for batch in clip.batches() for it in clip.frames(batch).reshape(-1, *page)),
        shape=clip.shape,
        dtype=clip.dtype,
        bigtiff=size > 2**32 - 2**26,
        byteorder=">" if clip.dtype.str[0] == ">" else "<",
        photometric="minisblack",
        description=description.encode(errors="replace") if description else None,
        metadata=None if description else shaped,
        datetime=_date(clip.metadata),
        extratags=tags,
        **scale.tags(),
    )


def _date(metadata: dict[str, Any]) -> str | None:
    with suppress(KeyError, TypeError, ValueError):
        time = datetime.fromisoformat(metadata["captured"])
        return f"{time.year:04}:{time:%m:%d %H:%M:%S}"
    return None


def _pattern_tags(clip: Clip) -> list[Any]:
    if clip.pattern is None or clip.channel_axis:
        return []
    codes = [cfa.DNG_COLOURS.index(letter) for letter in clip.pattern]
    return [(CFA_SHAPE, "H", 2, (2, 2), True), (CFA_PATTERN, "B", 4, codes, True)]
