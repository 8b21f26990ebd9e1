"""Stage a frame's shard: write it to a place of its own, and check what the store gives back.

Workers never write where readers look. So a task that Dask runs twice, or that outlives a killed
run, cannot harm a stored frame.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from xstt_codec.archive.layout.catalog import MAX_METADATA_BYTES, Entry
from xstt_codec.archive.layout.shards import (
    ChunkGrid,
    choose_grid,
    decode_shard,
    decodes_to,
    encode_shard,
    pack_original,
)
from xstt_codec.archive.read.frames import frame_hash, original_in
from xstt_codec.archive.write.jobs import Settings, Staged
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.storing.intake import Intake, Terms, check_unchanged
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.bounded.error_checks import check_errors


def stage(
    settings: Settings, taken: Intake, entry: Entry, source: Path | None = None
) -> Staged | Outcome:
    """Fills in the `entry`, whose `sha256` is the pixels' or empty. `source` is the original."""
    mosaic, terms = taken.frame.mosaic, settings.terms
    try:
        metadata = _within_limit(taken.frame.metadata, terms)
        grid = choose_grid(mosaic, settings.chunk_side, settings.grids)
        original = pack_original(taken.attachments)
        shard = encode_shard(mosaic, grid, terms.coding, original)
    except Exception as error:
        return Outcome.of_error(error)
    sha256 = (terms.lossless and entry.sha256) or frame_hash(mosaic, shard, terms.lossless)
    entry = entry._replace(size=len(shard), sha256=sha256, original_size=len(original))
    entry = entry._replace(stripped=terms.originals == "no")
    key = settings.store.stage(shard)
    del shard  # So that it is not held twice.
    shard = settings.store.read(key)
    try:
        _check_pixels(shard, grid, mosaic, terms.coding)
        if original:
            _check_original(shard, grid, np.asarray(mosaic, grid.dtype), entry, source)
    except XSTTError as error:
        return Outcome.failed(f"the frame did not read back as it was written: {error}")
    except OSError as error:
        return Outcome.of_error(error)
    return Staged(key, grid, taken.frame.pattern, entry, metadata, taken.size, taken.reason)


def _check_pixels(shard: bytes, grid: ChunkGrid, mosaic: Array, coding: Options) -> None:
    if not coding.lossless:
        check_errors(mosaic, decode_shard(shard, grid, 1), coding)
    elif not decodes_to(shard, grid, mosaic):
        raise XSTTError("pixels differ")


def _check_original(
    shard: bytes, grid: ChunkGrid, pixels: Array, entry: Entry, source: Path | None
) -> None:
    original = original_in(shard, grid, entry.original_size, pixels)
    if source:
        # Every byte is compared with the file that was hashed, so that need not be again.
        original.compare_with(source, rehash=False)
        check_unchanged(source, entry.source_stamp)
    else:
        original.check()


def _within_limit(metadata: dict[str, Any], terms: Terms) -> dict[str, Any]:
    given = terms.labels.metadata
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES and kept.KEY not in given:
        metadata = _without_largest_tags(metadata)
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES and "description" not in given:
        metadata = {key: value for key, value in metadata.items() if key != "description"}
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES:
        raise XSTTError("the metadata is larger than an archive's limit of 1 MiB for a frame")
    return metadata


def _without_largest_tags(metadata: dict[str, Any]) -> dict[str, Any]:
    """A huge profile or gain map must not keep a camera file out. Its original still has them."""
    if not (metadata.get("raw_version") and kept.KEY in metadata):
        return metadata
    room = MAX_METADATA_BYTES - len(json.dumps(metadata | {kept.KEY: ""}))
    return metadata | {kept.KEY: kept.to_text(kept.from_text(metadata[kept.KEY]), room)}
