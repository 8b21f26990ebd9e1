"""Stage a frame's shard: write it to a place of its own, and check what the store gives back.

Workers never write where readers look. So a task that Dask runs twice, or that outlives a killed
run, cannot harm a stored frame.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from xstt_codec.archive.layout.catalog import MAX_METADATA_BYTES, PAGE_FRAMES, Entry, check_size
from xstt_codec.archive.layout.shard_labels import ShardLabel
from xstt_codec.archive.layout.shards import (
    CHUNK_SIDE_OF_CODER,
    ChunkGrid,
    between,
    choose_grid,
    decode_shard,
    decodes_to,
    encode_shard,
    pack_original,
)
from xstt_codec.archive.read.frames import frame_hash, original_in, pixel_hash
from xstt_codec.archive.write.jobs import Settings, Staged
from xstt_codec.chunks import CHUNK_SIDE, configuration
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.storing.intake import Intake, Terms, check_unchanged, check_undefined
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import pattern_of
from xstt_codec.tiles.bounded.error_checks import check_errors

_FROM_FILES = {kept.KEY, "description"}


def stage(
    settings: Settings, taken: Intake, entry: Entry, source: Path | None = None
) -> Staged | Outcome:
    """Fills in the `entry`, whose `sha256` is the pixels' or empty. `source` is the original."""
    mosaic, terms = taken.frame.mosaic, settings.terms
    options = configuration(terms.coding)
    try:
        metadata = _within_limit(taken.frame.metadata, terms)
        grid = grid_for(settings, mosaic.shape, mosaic.dtype)
        original = pack_original(taken.attachments)
        entry = entry._replace(
            size=0,
            sha256=(entry.sha256 or pixel_hash(mosaic)) if terms.lossless else "",
            original_size=len(original),
            stripped=terms.originals == "no",
            lossy=not taken.frame.lossless,
            source_loss=json.dumps(taken.frame.loss) if taken.frame.loss else "",
        )
        label = pack_label(
            ShardLabel(entry, grid, taken.frame.pattern, options, metadata, {}), terms
        )
        shard = encode_shard(mosaic, grid, _coding(terms, metadata), original, label)
    except Exception as error:
        return Outcome.of_error(error)
    entry = entry._replace(size=len(shard), sha256=entry.sha256 or frame_hash(mosaic, shard, False))
    key = settings.store.stage(shard)
    del shard  # So that it is not held twice.
    shard = settings.store.read(key)
    try:
        if len(shard) != entry.size or not between(shard, grid).startswith(label):
            raise XSTTError("its bytes differ")
        is_exact = _check_pixels(shard, grid, taken.frame, Options() if original else terms.coding)
        if original:
            _check_original(shard, grid, np.asarray(mosaic, grid.dtype), entry, source)
    except XSTTError as error:
        return Outcome.failed(f"the frame did not read back as it was written: {error}")
    except OSError as error:
        return Outcome.of_error(error)
    about = taken.size, taken.reason, is_exact, taken.doubts
    return Staged(key, grid, taken.frame.pattern, options, entry, metadata, *about)


def grid_for(settings: Settings, shape: tuple[int, ...], dtype: np.dtype[Any]) -> ChunkGrid:
    usual = CHUNK_SIDE_OF_CODER.get(settings.terms.coding.coder, CHUNK_SIDE)
    return choose_grid(shape, dtype, settings.chunk_side or usual, settings.grids)


def pack_label(label: ShardLabel, terms: Terms) -> bytes:
    """A file's long texts are in its original. In a clip, only a few frames repeat them."""
    entry = label.entry
    if entry.original_size or (entry.part > 0 and entry.part % PAGE_FRAMES):
        label = label.without_long_texts(_FROM_FILES - terms.labels.metadata.keys())
    return label.pack()


def _coding(terms: Terms, metadata: dict[str, Any]) -> Options:
    """Loss keeps the mean of each colour best if it is told where the colours lie."""
    is_told = terms.coding.transform_is_lossy and not pattern_of(cfa := metadata.get("cfa"))
    coding = terms.coding.sparing(metadata)
    return replace(coding, metadata={"cfa": cfa}) if is_told and cfa else coding


def _check_pixels(shard: bytes, grid: ChunkGrid, frame: RawFrame, coding: Options) -> bool:
    """Returns whether they are exact."""
    if coding.lossless:
        if not decodes_to(shard, grid, frame.mosaic):
            raise XSTTError("pixels differ")
        return True
    check_undefined(frame.mosaic, decoded := decode_shard(shard, grid, 1), frame.metadata)
    return check_errors(frame.mosaic, decoded, coding)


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
    check_size(metadata)
    return metadata


def _without_largest_tags(metadata: dict[str, Any]) -> dict[str, Any]:
    """A huge profile or gain map must not keep a camera file out. Its original still has them."""
    if not (metadata.get("raw_version") and kept.KEY in metadata):
        return metadata
    room = MAX_METADATA_BYTES - len(json.dumps(metadata | {kept.KEY: ""}))
    return metadata | {kept.KEY: kept.to_text(kept.from_text(metadata[kept.KEY]), room)}
