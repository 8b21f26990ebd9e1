"""`zarr_options`: chunks and shards that suit the codec."""

import math
from collections.abc import Sequence
from typing import Any

import xstt_codec
from xstt_codec.chunks import CHUNK_SIDE, even_chunk
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options, whole_number
from xstt_codec.packed.channels import declared_channels
from xstt_codec.tiles.arrangements import MOST_CHANNELS

Shape = tuple[int, ...]

# In samples. Small frames fill a chunk, and chunks a file, up to these sizes.
_CHUNK, _UNSHARDED_CHUNK, _SHARD = 2**16, 2**20, 2**24
_SMALL_FRAME = 2**21
_SHARD_SIDE = 8192  # A writer holds a shard in memory, so a huge mosaic gets several.


def zarr_options(shape: Sequence[int], *, zarr_format: int = 3, **options: Any) -> dict[str, Any]:
    """The keywords for `zarr.create_array` that suit an array of this shape.

    Those of format 3 are also an `encoding` for xarray. Chunks have even sides of up to 512, and
    keep channels together. Small frames share a shard, or in format 2 a chunk.

    Parameters
    ----------
    **options
        Those of `encode`. `fill_value` is given to the array too.

    Examples
    --------
    >>> zarr.create_array("frames.zarr", data=frames, **zarr_options(frames.shape, coder="rans"))
    """
    if isinstance(shape, str) or not isinstance(shape, Sequence):
        raise XSTTError(f"expected the array's shape, not a {type(shape).__name__}")
    if zarr_format not in (2, 3):
        raise XSTTError(f"zarr_format must be 2 or 3, not {zarr_format!r}")
    shape = tuple(whole_number("a length in shape", it, 0) for it in shape)
    axes = frame_axes(shape, Options.parse(**options).channel_axis)
    chunks = _chunks(shape, axes, _CHUNK if zarr_format == 3 else _UNSHARDED_CHUNK)
    fill = {key: it for key, it in options.items() if key == "fill_value" and it is not None}
    codec = (xstt_codec.XSTT if zarr_format == 2 else xstt_codec.XSTTCodec)(**options)
    codec._adviser.chosen = chunks
    if zarr_format == 2:
        return {"zarr_format": 2, "chunks": chunks, "compressors": [codec]} | fill
    _refuse_old_zarr()
    shards = shards_for(shape, chunks, axes)
    return {"chunks": chunks, "shards": shards, "serializer": codec, "compressors": None} | fill


def _refuse_old_zarr() -> None:
    import zarr

    if zarr.__version__ in ("3.1.0", "3.1.1", "3.1.2"):
        raise XSTTError(
            f"zarr {zarr.__version__} loses data when it makes an array with shards: "
            "upgrade to zarr 3.1.3 or newer"
        )


def frame_axes(shape: Shape, channel_axis: int | None) -> int:
    """How many of the last axes make one picture."""
    if channel_axis is not None:
        declared_channels(shape, channel_axis)
        return 3
    return 3 if len(shape) > 2 and 0 < shape[-1] <= MOST_CHANNELS else min(len(shape), 2)


def _chunks(shape: Shape, axes: int, least: int) -> Shape:
    """A narrow picture gets longer chunks. An axis of channels is shorter than any chunk."""
    stack, frame = shape[: len(shape) - axes], shape[len(shape) - axes :]
    shorter = min(sorted([CHUNK_SIDE, *frame], reverse=True)[: 3 if axes > 1 else 0] or [1])
    side = CHUNK_SIDE * max(CHUNK_SIDE // 2 // max(shorter, 1), 1)
    sides = tuple(even_chunk(length, side) if length else CHUNK_SIDE for length in frame)
    depth = least // math.prod(sides) if sides == frame else 1
    return *_spread(depth, stack), *sides


def shards_for(shape: Shape, chunks: Shape, axes: int) -> Shape | None:
    """One frame, or many small ones. None if that is no more than a chunk."""
    lead = len(shape) - axes
    counts = [max(-(-length // side), 1) for length, side in zip(shape, chunks, strict=True)]
    pairs = zip(counts[lead:], chunks[lead:], strict=True)
    across = [min(count, max(-(-_SHARD_SIDE // side), 16)) for count, side in pairs]
    is_small = across == counts[lead:] and 0 < math.prod(shape[lead:]) <= _SMALL_FRAME
    depth = _SHARD // math.prod([*chunks, *across]) if is_small else 1
    stack = tuple(
        count if length else 0 for count, length in zip(counts[:lead], shape, strict=False)
    )
    shards = tuple(map(int.__mul__, (*_spread(depth, stack), *across), chunks))
    return None if shards == chunks else shards


def _spread(most: int, lengths: Shape) -> Shape:
    """Sizes along these axes, the last first, whose product is about `most`. An empty one grows."""
    sizes: list[int] = []
    for length in reversed(lengths):
        room = max(most // math.prod(sizes), 1)
        sizes.insert(0, -(-length // -(-length // room)) if length else room)
    return tuple(sizes)
