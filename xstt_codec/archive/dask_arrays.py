"""`archive.to_zarr`: a Dask array to Zarr, so that no two tasks share a chunk or a shard."""

from __future__ import annotations

import errno
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from xstt_codec.archive.read.plain import WRITTEN
from xstt_codec.archive.store.urls import is_url
from xstt_codec.archive.write.graphs import current_client
from xstt_codec.chunking import frame_axes, shards_for, zarr_options
from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.options import Options, whole_number
from xstt_codec.raw.model.plain_values import plain_value
from xstt_codec.support.arrays import as_declared, check_dtype
from xstt_codec.support.progress import Advance, Progress, counting, reporting, unseen

if TYPE_CHECKING:
    import zarr
    from distributed import Client

Shape = tuple[int, ...]

_DOCUMENTS = {"zarr.json", ".zarray", ".zattrs"}


def to_zarr(
    array: Any,
    store: Any,
    *,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | Literal["auto"] | None = "auto",
    zarr_format: Literal[2, 3] = 3,
    dimension_names: Sequence[str] | None = None,
    client: Client | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress = None,
    **codec_options: Any,
) -> zarr.Array[Any]:
    """Write an array of shape (..., height, width) as a new Zarr array, and return that.

    `dask.array.to_zarr` loses values without an error when a chunk or shard is larger than the
    array's blocks. Here each is written by exactly one task, whatever the blocks are.
    The array appears only once this process has found all of them in the store.

    Parameters
    ----------
    array
        A Dask array, or anything that `dask.array.asarray` takes. A DataArray keeps its dimension
        names and attributes.
    store
        A folder, an fsspec URL or a Zarr store. Existing Zarr data is never replaced.
    chunks
        The default is that of `xstt_codec.zarr_options`.
    shards
        "auto" is a shard for each frame, or for many small ones, in format 3. None is no shards.
    dimension_names
        For xarray. The default is y and x, after frame or frame_0, frame_1, ...
    client
        A `dask.distributed` client. The default is Dask's current scheduler.
    storage_options
        Passed to fsspec.
    progress
        True shows a bar. A function is called with the tasks that are done, and the number of all.
    **codec_options
        Those of `xstt_codec.encode`.
    """
    with needs_extra("archive"):
        import dask.array
        import zarr

    attributes = plain_attributes(getattr(array, "attrs", {}))
    if dimension_names is None and hasattr(array, "coords"):
        dimension_names = [*map(str, array.dims)]
    array = dask.array.asarray(array)  # type: ignore[no-untyped-call]
    _check_array(array)
    Options.parse(**codec_options).check_suits(array.dtype)
    arguments = zarr_options(array.shape, zarr_format=zarr_format, **codec_options)
    chunks = arguments["chunks"] if chunks is None else _sizes("chunks", chunks, array.ndim)
    axes = frame_axes(array.shape, codec_options.get("channel_axis"))
    shards = _shards(shards, chunks, array.shape, zarr_format, axes)
    names = dimension_names_for(dimension_names, array.ndim)
    arguments |= {
        "chunks": chunks,
        "shards": shards,
        "attributes": attributes | {WRITTEN: array.shape},
    }
    if zarr_format == 3:
        arguments["dimension_names"] = names
    else:
        arguments["attributes"]["_ARRAY_DIMENSIONS"] = names
        arguments.setdefault("fill_value", None)  # xarray would turn a fill value of 0 into NaN.
    arguments["config"] = {"write_empty_chunks": True}  # So that a missing one is a fault.
    place: dict[str, Any] = {
        "store": _absolute(store),
        "storage_options": dict(storage_options) if storage_options else None,
    }
    # Zarr itself would put an array of one format on top of an array of the other.
    with suppress(FileNotFoundError):
        zarr.open(mode="r", **place)
        raise XSTTError(f"{store} holds Zarr data already: remove it, or use another")
    target = zarr.create_array(shape=array.shape, dtype=array.dtype, **place, **arguments)
    with reporting(progress, "Writing") as advance:
        write_blocks(array, target, client, advance)
    return target


def write_blocks(
    array: Any, target: zarr.Array[Any], client: Any, advance: Advance, through: Any = None
) -> None:
    """Fill a new array, with one task for each file. `through` takes the blocks in its stead."""
    import dask.array

    if not array.size:
        return
    blocks = array.map_blocks(as_declared, array.dtype, meta=array)
    blocks = blocks.rechunk(target.shards or target.chunks)
    writing = dask.array.store(blocks, through or target, lock=False, compute=False)  # type: ignore[arg-type]
    with _hidden_until_whole(target, blocks.numblocks):
        _compute(writing, client, advance)


def plain_attributes(given: Mapping[Any, Any]) -> dict[str, Any]:
    """Those of a DataArray or a Zarr array, but for our own, which describe another store."""
    kept = {}
    for key in (it for it in given if not str(it).startswith(("xstt_", "_ARRAY_"))):
        try:
            kept[str(key)] = plain_value(given[key])
        except XSTTError:
            kind = type(given[key]).__name__
            raise XSTTError(f"the attribute {key} is a {kind}, which Zarr cannot store") from None
    return kept


def _absolute(store: Any) -> Any:
    """Workers may have another working folder."""
    from zarr.storage import LocalStore

    if isinstance(store, LocalStore) and not store.root.is_absolute():
        return LocalStore(store.root.absolute(), read_only=store.read_only)
    if not isinstance(store, str | os.PathLike):
        return store
    return os.fspath(store) if is_url(os.fspath(store)) else Path(store).absolute()


@contextmanager
def _hidden_until_whole(target: zarr.Array[Any], grid: Shape) -> Iterator[None]:
    """Zarr reads a missing chunk as zeros, so the array's documents come only after the last."""
    from zarr.core.sync import collect_aiterator, sync

    folder = target.store_path
    prefix = f"{folder.path}/".lstrip("/")
    wanted = set(map(target.metadata.encode_chunk_key, np.ndindex(grid)))

    def present() -> set[str]:
        keys = collect_aiterator(folder.store.list_prefix(prefix))
        return {key.removeprefix(prefix) for key in keys}

    before = present()
    documents = {
        key: sync((folder / key).get()) for key in sorted(before & _DOCUMENTS, reverse=True)
    }
    for key in [*documents, *(before & wanted)]:  # The chunks are those of a killed run.
        sync((folder / key).delete())
    yield
    if missing := wanted - present():
        cause = (
            f"{len(missing):,} of the {len(wanted):,} parts that the workers wrote are not in the "
            "store: every worker must see the same store, which one in memory is not"
        )
        raise OSError(errno.EIO, cause, str(folder))
    for key, content in documents.items():
        assert content is not None
        sync((folder / key).set(content))


def _compute(work: Any, client: Any, advance: Advance) -> None:
    """Dask's own schedulers count all tasks. A cluster tells only of the last ones."""
    import dask.base

    def after_task(*call: Any) -> None:
        counts = [len(call[3][it]) for it in ("finished", "ready", "waiting", "running")]
        advance(counts[0], sum(counts))

    if (cluster := client or current_client()) is None:
        hooks = {} if advance is unseen else {"callbacks": [(None, None, None, after_task, None)]}
        dask.base.compute(work, **hooks)  # type: ignore[no-untyped-call]
        return
    distributed: Any = import_module("distributed")
    futures = distributed.futures_of(work := cluster.persist(work))
    for future in counting(
        distributed.as_completed(futures, loop=cluster.loop), len(futures), advance
    ):
        future.result()


def _check_array(array: Any) -> None:
    check_dtype(array.dtype)
    if array.ndim < 2:
        raise XSTTError(f"expected an array of shape (..., height, width), got {array.shape}")
    if any(map(math.isnan, array.shape)):
        raise XSTTError("the array's shape is unknown: call its compute_chunk_sizes() first")


def _sizes(option: str, sizes: object, ndim: int) -> Shape:
    if not isinstance(sizes, Sequence) or len(sizes) != ndim:
        raise XSTTError(f"{option} must give a size for each of {ndim} axes, not {sizes!r}")
    return tuple(whole_number(f"a size in {option}", size, 1) for size in sizes)


def _shards(
    given: object, chunks: Shape, shape: Shape, zarr_format: int, axes: int
) -> Shape | None:
    automatic = isinstance(given, str) and given == "auto"
    if given is None or (automatic and zarr_format == 2):
        return None
    if automatic:
        return shards_for(shape, chunks, axes)
    if zarr_format == 2:
        raise XSTTError("Zarr format 2 has no shards: use format 3")
    shards = _sizes("shards", given, len(shape))
    if any(shard % chunk for shard, chunk in zip(shards, chunks, strict=True)):
        raise XSTTError(f"shards {shards} must be whole multiples of chunks {chunks}")
    return shards


def dimension_names_for(given: Sequence[str] | None, ndim: int) -> list[str]:
    if given is None:
        frames = ["frame"] if ndim == 3 else [f"frame_{axis}" for axis in range(ndim - 2)]
        return [*frames, "y", "x"]
    if len(given) != ndim:
        raise XSTTError(f"dimension_names must name each of {ndim} axes, not {given!r}")
    return list(given)
