"""The array-to-bytes codec for Zarr format 3."""

from __future__ import annotations

import asyncio
import copy
import json
import math
import os
from abc import ABCMeta
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from xstt_codec.chunk_advice import Adviser, after_decoding
from xstt_codec.chunks import (
    check_unfiltered,
    configuration,
    decode_chunk,
    describe_call,
    encode_chunk,
)
from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.options import Options
from xstt_codec.support.arrays import check_dtype, same_type
from xstt_codec.support.parallel import usable_cores

with needs_extra("zarr"):
    import zarr

    if zarr.__version__.startswith(("2.", "3.0.")):
        raise ImportError(
            f"XSTTCodec needs zarr 3.1 or newer, not {zarr.__version__}: install "
            "xstt-codec[zarr], or use xstt_codec.XSTT for format 2"
        )
    from zarr.abc.codec import ArrayBytesCodec

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, NDBuffer
    from zarr.core.array_spec import ArraySpec

NAME = "xstt"
Chunk = TypeVar("Chunk")
Result = TypeVar("Result")


class _Format3(ABCMeta):
    def __repr__(cls) -> str:
        """Zarr's errors for a misplaced codec show its class, and ask it nothing else."""
        return (
            "<class XSTTCodec, for serializer= in Zarr format 3: "
            "in format 2, pass compressors=xstt_codec.XSTT()>"
        )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class XSTTCodec(ArrayBytesCodec, metaclass=_Format3):
    """Codes the chunks of a Zarr format 3 array: pass it as `serializer=`, with `compressors=None`.

    Takes the options of `xstt_codec.encode`. `threads` is 1 by default and is not stored.

    Examples
    --------
    >>> zarr.create_array("frames.zarr", data=frames, serializer=XSTTCodec(), compressors=None)
    """

    is_fixed_size = False

    _options: Options
    _adviser = Adviser()  # For the pickles of earlier releases.
    _whole: tuple[int, ...] | None = None

    def __init__(self, **options: Any) -> None:
        vars(self).update(_options=Options.parse(**options), _adviser=Adviser())

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        options = data.get("configuration", {})
        if data.get("name") != NAME or not isinstance(options, dict):
            raise XSTTError(f"expected the name {NAME!r} and a dict of options, got {data!r}")
        return cls(**options)

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": configuration(self._options)}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Note the array's shape. Its dtype says little, since a filter may change it."""
        if (dtype := array_spec.dtype.to_native_dtype()).kind not in "iuf":
            check_dtype(dtype)
        if self._whole is not None and math.prod(self._whole) >= math.prod(array_spec.shape):
            return self  # Some versions of Zarr call again, with the chunk's shape.
        evolved = copy.copy(self)
        vars(evolved).update(_whole=tuple(array_spec.shape))
        return evolved

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a chunk depends on its values")

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        chunk, dtype = chunk_data.as_numpy_array(), chunk_spec.dtype.to_native_dtype()
        if chunk.shape == (math.prod(chunk_spec.shape),) != chunk_spec.shape:
            check_unfiltered(chunk, self._options)
            chunk = chunk.reshape(chunk_spec.shape)  # The filters of numcodecs flatten it.
        if chunk.shape != chunk_spec.shape or not same_type(chunk.dtype, dtype):
            raise XSTTError(
                f"expected a chunk of {dtype.name} and shape {chunk_spec.shape}, "
                f"got {chunk.dtype.name} and {chunk.shape}"
            )
        # Within a shard, zarr 3.1 gives the chunk's shape for the array's.
        whole = None if self._whole == chunk.shape else self._whole
        options = self._adviser.before_encoding(chunk, self._options, whole)
        return chunk_spec.prototype.buffer.from_bytes(encode_chunk(chunk, options))

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        stream, dtype = chunk_data.as_numpy_array(), chunk_spec.dtype.to_native_dtype()
        chunk = decode_chunk(stream, chunk_spec.shape, dtype, self._options.threads)
        after_decoding(chunk, self._options)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    # Zarr awaits these on its one I/O thread, which must not code chunks itself. Its own versions
    # make a task for each chunk, at a tenth of the time that decoding a small one takes.
    async def encode(
        self, chunks_and_specs: Iterable[tuple[NDBuffer | None, ArraySpec]]
    ) -> list[Buffer | None]:
        return await _on_threads(self._encode_sync, chunks_and_specs)

    async def decode(
        self, chunks_and_specs: Iterable[tuple[Buffer | None, ArraySpec]]
    ) -> list[NDBuffer | None]:
        return await _on_threads(self._decode_sync, chunks_and_specs)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer | None:
        return (await self.encode([(chunk_data, chunk_spec)]))[0]

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return cast("NDBuffer", (await self.decode([(chunk_data, chunk_spec)]))[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, XSTTCodec) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))

    def __repr__(self) -> str:
        return describe_call("XSTTCodec", self._options)


async def _on_threads(
    code: Callable[[Chunk, ArraySpec], Result], batch: Iterable[tuple[Chunk | None, ArraySpec]]
) -> list[Result | None]:
    """Zarr passes None for a chunk that is missing or holds only the fill value."""
    loop, pool = (
        asyncio.get_running_loop(),
        _pool(os.getpid(), zarr.config.get("threading.max_workers", None)),
    )
    jobs = [
        None if chunk is None else loop.run_in_executor(pool, code, chunk, spec)
        for chunk, spec in batch
    ]
    try:
        return [await job if job else None for job in jobs]
    finally:
        for job in filter(None, jobs):
            job.cancel()  # After an error, the others need not run.


@lru_cache(maxsize=1)
def _pool(process: int, workers: int | None) -> ThreadPoolExecutor:
    """A thread for each core, unless Zarr is told how many. A forked process needs its own.

    Zarr's usual pool has four more, which push each other's tables out of the CPU's cache.
    """
    return ThreadPoolExecutor(workers or max(usable_cores(), 2), thread_name_prefix="zarr-xstt")
