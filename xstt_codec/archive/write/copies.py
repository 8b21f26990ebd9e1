"""Copies: whether an .xstt file only repeats the source of the same name that lies beside it.

The search passes over a.xstt beside a.png by their names alone. But a.png may be a preview, and
a.xstt the only copy of the frame.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from xstt_codec.archive.layout.contents import Place
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import Found
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.originals.original import Original


def passed_over(found: Found) -> Iterator[tuple[Path, list[str]]]:
    """Each .xstt file that the search took for a copy, with the names of its possible sources."""
    by_stem: defaultdict[Path, list[str]] = defaultdict(list)
    for name, path in found.files:
        if not is_stream(path):
            for stem in path, path.with_suffix(""):
                by_stem[stem].append(name)
    for path in found.skipped:
        if is_stream(path) and (names := by_stem.get(path.with_suffix(""))):
            yield path, names


def is_copy(path: Path, frames: list[Place]) -> bool:
    """Whether the .xstt file was made from the source that gave these stored `frames`.

    Its original proves that. Without one, or for a clip, whose file's hash the catalog lacks, it
    has to have as many samples of the same type.
    """
    if not (frames and path.is_file()):
        return False
    entry, grid = frames[0].entry, frames[0].stack.grid
    try:
        with StreamDecoder(path) as decoder:
            if decoder.has_original and entry.part < 0:
                return Original.of_stream(decoder).identity().sha256.hex() == entry.source_sha256
            samples = len(frames) * math.prod(grid.shape)
            return math.prod(decoder.shape) == samples and decoder.dtype.name == grid.dtype.name
    except (OSError, XSTTError):  # The attempt to store the file will report the cause.
        return False
