"""A worker's task: read one source, write its shard to a place of its own, and check it.

Workers never write where readers look. So a task that Dask runs twice, or that outlives a killed
run, cannot harm a stored frame.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

from xstt_codec.archive.catalog import MAX_METADATA_BYTES, Entry
from xstt_codec.archive.frames import frame_hash, original_in
from xstt_codec.archive.shards import Grid, choose_grid, decode_shard, encode_shard, pack_original
from xstt_codec.archive.stores import Store
from xstt_codec.chunks import configuration, loss_target
from xstt_codec.errors import XSTTError
from xstt_codec.raw.dng import kept
from xstt_codec.raw.intake import Intake, Terms, stamp, take_in
from xstt_codec.raw.sources import ColourPicture
from xstt_codec.tiles.error_checks import check_errors


@dataclass(frozen=True)
class Settings:
    """What all tasks of a run share."""

    store: Store
    terms: Terms


@dataclass(frozen=True)
class Job:
    """A source. If the archive knows its name: the hash it had, and whether its shard is lost."""

    name: str
    path: Path
    known_sha256: str | None = None
    lost: bool = False


@dataclass(frozen=True)
class Staged:
    """A checked shard that waits under `key` for its place in a stack.

    `reason` says why it holds no original, if it holds none.
    """

    key: str
    grid: Grid
    pattern: str | None
    entry: Entry
    metadata: dict[str, Any]
    source_bytes: int
    reason: str | None


@dataclass(frozen=True)
class Failed:
    cause: str
    is_colour_picture: bool = False


class Known(Enum):
    SAME = auto()
    CHANGED = auto()


Outcome = Staged | Failed | Known


def run_job(settings: Settings, job: Job) -> Outcome:
    """A bad source is an outcome. An error of the store is raised, since it would hit them all."""
    try:
        before = stamp(job.path)
        source_sha256 = _file_hash(job.path)
        if job.known_sha256 not in (None, source_sha256):
            return Known.CHANGED
        if job.known_sha256 and not job.lost:
            return Known.SAME
        taken = _take_in(settings.terms, job.path)
        if stamp(job.path) != before:
            return Failed("the file changed while it was being read")
        frame, original = taken.frame, pack_original(taken.attachments)
        grid = choose_grid(frame.mosaic)
        shard = encode_shard(frame.mosaic, grid, settings.terms.coding, original)
    except Exception as error:
        return Failed(_cause(error), isinstance(error, ColourPicture))
    sha256 = frame_hash(frame.mosaic, shard, not loss_target(configuration(settings.terms.coding)))
    entry = Entry(job.name, len(shard), sha256, source_sha256, before, len(original))
    key = settings.store.stage(shard)
    staged = Staged(key, grid, frame.pattern, entry, frame.metadata, taken.size, taken.reason)
    shard = settings.store.read(key)
    try:
        decoded = decode_shard(shard, grid, 1)
        check_errors(frame.mosaic, decoded, settings.terms.coding)
        del taken, frame  # Rebuilding needs their memory.
        if original:
            original_in(shard, grid, len(original), decoded).compare_with(job.path)
    except XSTTError as error:
        return Failed(f"the frame did not read back as it was written: {error}")
    except OSError as error:
        return Failed(_cause(error))
    return staged


def _file_hash(path: Path) -> str:
    if not path.is_file():  # Opening a pipe would wait forever.
        raise XSTTError("not a regular file")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _take_in(terms: Terms, path: Path) -> Intake:
    taken = take_in(path, terms)
    metadata, given = taken.frame.metadata, terms.labels.metadata
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES and kept.KEY not in given:
        metadata = _without_largest_tags(metadata)
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES and "description" not in given:
        metadata = {key: value for key, value in metadata.items() if key != "description"}
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES:
        raise XSTTError("the metadata is larger than an archive's limit of 1 MiB for a frame")
    return replace(taken, frame=replace(taken.frame, metadata=metadata))


def _without_largest_tags(metadata: dict[str, Any]) -> dict[str, Any]:
    """A huge profile or gain map must not keep a camera file out. Its original still has them."""
    if not (metadata.get("raw_version") and kept.KEY in metadata):
        return metadata
    tags = kept.from_text(metadata[kept.KEY])
    by_size = sorted(
        ((owner, code) for owner in tags.walk() for code in owner.tags),
        key=lambda found: found[0].tags[found[1]].values.nbytes,
    )
    while by_size and len(json.dumps(metadata)) > MAX_METADATA_BYTES:
        owner, code = by_size.pop()
        del owner.tags[code]
        metadata = metadata | {kept.KEY: kept.to_text(tags)}
    return metadata


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) if isinstance(error, XSTTError) else f"{type(error).__name__}: {error}"
