"""A worker's task: read one source, write its shard to a place of its own, and check it.

Workers never write where readers look. So a task that Dask runs twice, or that outlives a killed
run, cannot harm a stored frame.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from xstt_codec import raw
from xstt_codec.archive.catalog import MAX_METADATA_BYTES, Entry
from xstt_codec.archive.frames import frame_hash
from xstt_codec.archive.shards import Grid, choose_grid, decode_shard, encode_shard
from xstt_codec.archive.stores import Store
from xstt_codec.chunks import configuration, loss_target
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.tiles.error_checks import check_errors


@dataclass(frozen=True)
class Settings:
    """What all tasks of a run share. `pattern` and `metadata` belong to frames, not to chunks."""

    store: Store
    coding: Options
    pattern: str | None
    metadata: dict[str, Any]
    dump_shape: Sequence[int] | None
    dump_dtype: DTypeLike | None


@dataclass(frozen=True)
class Job:
    """A source. If the archive knows its name: the hash it had, and whether its shard is lost."""

    name: str
    path: Path
    known_sha256: str | None = None
    lost: bool = False


@dataclass(frozen=True)
class Staged:
    """A checked shard that waits under `key` for its place in a stack."""

    key: str
    grid: Grid
    pattern: str | None
    entry: Entry
    metadata: dict[str, Any]
    source_bytes: int


@dataclass(frozen=True)
class Failed:
    cause: str


class Known(Enum):
    SAME = auto()
    CHANGED = auto()


Outcome = Staged | Failed | Known


def stamp(path: Path) -> str:
    """Changes whenever a file is written. The status time does so even if `mtime` is put back."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def run_job(settings: Settings, job: Job) -> Outcome:
    """A bad source is an outcome. An error of the store is raised, since it would hit them all."""
    try:
        before, source_bytes = stamp(job.path), job.path.stat().st_size
        source_sha256 = _file_hash(job.path)
        if job.known_sha256 not in (None, source_sha256):
            return Known.CHANGED
        if job.known_sha256 and not job.lost:
            return Known.SAME
        frame = _read(settings, job.path)
        if stamp(job.path) != before:
            return Failed("the file changed while it was being read")
        grid = choose_grid(frame.mosaic)
        shard = encode_shard(frame.mosaic, grid, settings.coding)
    except Exception as error:
        return Failed(_cause(error))
    key = settings.store.stage(shard)
    try:
        decoded = decode_shard(settings.store.read(key), grid, 1)
        check_errors(frame.mosaic, decoded, settings.coding)
    except XSTTError as error:
        return Failed(f"the frame did not read back as it was written: {error}")
    lossless = not loss_target(configuration(settings.coding))
    sha256 = frame_hash(frame.mosaic, shard, lossless)
    entry = Entry(job.name, len(shard), sha256, source_sha256, before)
    return Staged(key, grid, frame.pattern, entry, frame.metadata, source_bytes)


def _file_hash(path: Path) -> str:
    if not path.is_file():  # Opening a pipe would wait forever.
        raise XSTTError("not a regular file")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(settings: Settings, path: Path) -> raw.RawFrame:
    frame = raw.read(path, shape=settings.dump_shape, dtype=settings.dump_dtype)
    if frame.pattern and settings.pattern and frame.pattern != settings.pattern:
        raise XSTTError(f"the file's pattern is {frame.pattern}, not {settings.pattern} as given")
    metadata = metadata_format.clean(frame.metadata | settings.metadata)
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES:
        raise XSTTError("the metadata is larger than an archive's limit of 1 MiB for a frame")
    return raw.RawFrame(frame.mosaic, frame.pattern or settings.pattern, metadata)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) if isinstance(error, XSTTError) else f"{type(error).__name__}: {error}"
