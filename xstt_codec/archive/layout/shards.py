"""Shards: one frame as one shard of Zarr's `sharding_indexed` codec.

Zarr itself serves a missing shard or chunk as zeros. Here every chunk is written, so one that is
missing is damage. A label and an original lie before the index, where Zarr never looks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from xstt_codec.chunks import decode_chunk, encode_chunk, even_chunk
from xstt_codec.errors import CorruptDataError
from xstt_codec.options import Options
from xstt_codec.stream.container import Attachment, seal_attachment, unseal_attachment
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array, same_values
from xstt_codec.support.parallel import ordered_map

# In a smaller chunk, this coder takes less time than the Python around it, which holds the GIL.
CHUNK_SIDE_OF_CODER = {"rans": 1024}
Cell = tuple[int, int]  # A chunk's row and column.
ReadRange = Callable[[int, int], bytes | memoryview]


@dataclass(frozen=True)
class ChunkGrid:
    """How frames of one shape and dtype are cut into chunks."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    chunk: tuple[int, int]

    @property
    def counts(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.chunk[0]), -(-self.shape[1] // self.chunk[1])

    @property
    def index_size(self) -> int:
        return 16 * self.counts[0] * self.counts[1]

    @property
    def shard_shape(self) -> tuple[int, int]:
        return self.counts[0] * self.chunk[0], self.counts[1] * self.chunk[1]


def choose_grid(
    shape: tuple[int, ...], dtype: np.dtype[Any], side: int, known: Sequence[ChunkGrid]
) -> ChunkGrid:
    """A `known` grid goes first, so that frames which are alike stay in one stack."""
    (height, width), dtype = shape, np.dtype(dtype.name)
    fitting = (grid for grid in known if (grid.shape, grid.dtype) == (shape, dtype))
    chunk = even_chunk(height, side), even_chunk(width, side)
    return next(fitting, ChunkGrid((height, width), dtype, chunk))


def encode_shard(
    mosaic: Array, grid: ChunkGrid, options: Options, original: bytes = b"", label: bytes = b""
) -> bytes:
    """The chunks in raster order, the label, the original, the chunks' places, and their CRC."""
    height, width = grid.chunk
    streams = []
    for y, x in product(range(0, grid.shape[0], height), range(0, grid.shape[1], width)):
        chunk = np.asarray(mosaic[y : y + height, x : x + width], grid.dtype)
        if chunk.shape != grid.chunk:
            missing = (0, height - chunk.shape[0]), (0, width - chunk.shape[1])
            # A mirror keeps the Bayer phase, and adds neither an edge nor a new value to code.
            chunk = np.pad(chunk, missing, mode="reflect")
        streams.append(encode_chunk(chunk[None], options))
    sizes = np.array([len(stream) for stream in streams])
    index = np.column_stack([sizes.cumsum() - sizes, sizes]).astype("<u8").tobytes()
    return b"".join([*streams, label, original, index, _checksum(index)])


def pack_original(attachments: Sequence[Attachment]) -> bytes:
    return b"".join(seal_attachment(each, number, b"") for number, each in enumerate(attachments))


def after_chunks(read: ReadRange, size: int) -> tuple[int, int]:
    """Where the last chunk ends and the index starts. Its checksum tells how long that is."""
    for most in 2**12, 2**24:
        tail = bytes(read(max(size - most - 4, 0), size)) if size > 4 else bytes(4)
        pairs = np.frombuffer(tail[(len(tail) - 4) % 16 : -4], "<u8").reshape(-1, 2)
        for first in np.flatnonzero((pairs[:, 0] == 0) & (pairs[:, 1] > 0))[:-9:-1]:
            if _checksum(pairs[first:].tobytes()) == tail[-4:]:
                return int(pairs[first:].sum(axis=1).max()), size - 4 - pairs[first:].nbytes
    raise CorruptDataError("the shard is cut short, or its index is damaged")


def between(shard: bytes, grid: ChunkGrid) -> bytes:
    """The label and the original."""
    index = _read_index(lambda start, stop: shard[start:stop], len(shard), grid)
    return shard[int(index.sum(axis=-1).max()) : -grid.index_size - 4]


def with_extras(shard: bytes, grid: ChunkGrid, extras: bytes) -> bytes:
    """The same chunks and index, with something else between them."""
    view, index_at = memoryview(shard), len(shard) - grid.index_size - 4
    return b"".join([view[: index_at - len(between(shard, grid))], extras, view[index_at:]])


def read_original(shard: bytes, grid: ChunkGrid, size: int) -> list[Attachment]:
    """The checked attachments in the `size` bytes before a shard's index."""
    end = len(shard) - grid.index_size - 4
    if not 0 <= size <= end:
        raise CorruptDataError("the shard is too short for its original")
    cursor, attachments = Cursor(memoryview(shard)[end - size : end]), list[Attachment]()
    while cursor.remaining:
        attachments.append(unseal_attachment(cursor, len(attachments), b""))
    return attachments


class Window(NamedTuple):
    """The array `out`, for the rectangle of its shape that starts at `top` and `left`."""

    top: int
    left: int
    out: Array


def decode_shard(shard: bytes, grid: ChunkGrid, threads: int | None) -> Array:
    view, whole = memoryview(shard), Window(0, 0, np.empty(grid.shape, grid.dtype))
    decode_windows(lambda start, stop: view[start:stop], len(view), grid, [whole], threads)
    return whole.out


def decode_windows(
    read: ReadRange, size: int, grid: ChunkGrid, windows: Sequence[Window], threads: int | None
) -> None:
    """Fill them from a shard of `size` bytes. Each chunk that they touch is decoded once."""
    (height, width), reaching = grid.chunk, defaultdict[Cell, list[Window]](list)
    for window in (it for it in windows if it.out.size):
        bottom, right = window.top + window.out.shape[0], window.left + window.out.shape[1]
        rows = range(window.top // height, -(-bottom // height))
        for cell in product(rows, range(window.left // width, -(-right // width))):
            reaching[cell].append(window)

    def place(job: tuple[Cell, memoryview]) -> None:
        (row, column), stream = job
        chunk = decode_chunk(stream, (1, height, width), grid.dtype)[0]
        for top, left, out in reaching[row, column]:
            to_rows, from_rows = _overlap(top, out.shape[0], row * height, height)
            to_columns, from_columns = _overlap(left, out.shape[1], column * width, width)
            out[to_rows, to_columns] = chunk[from_rows, from_columns]

    if reaching:
        list(ordered_map(place, _streams(read, size, grid, reaching), threads))


def decodes_to(shard: bytes, grid: ChunkGrid, mosaic: Array) -> bool:
    """Compare chunk by chunk, which spares the time and memory of a second frame."""
    view, (height, width) = memoryview(shard), grid.chunk
    cells = product(range(grid.counts[0]), range(grid.counts[1]))
    for (row, column), stream in _streams(lambda a, b: view[a:b], len(view), grid, cells):
        wanted = mosaic[row * height :, column * width :][:height, :width]
        chunk = decode_chunk(stream, (1, height, width), grid.dtype)[0]
        if not same_values(chunk[: wanted.shape[0], : wanted.shape[1]], wanted):
            return False
    return True


def _streams(
    read: ReadRange, size: int, grid: ChunkGrid, cells: Iterable[Cell]
) -> Iterator[tuple[Cell, memoryview]]:
    """The stream of each of these chunks. Those that follow one another come in one read."""
    index, runs = _read_index(read, size, grid), list[list[tuple[int, int, Cell]]]()
    for (start, length), cell in sorted((index[cell].tolist(), cell) for cell in cells):
        if not runs or start != runs[-1][-1][1]:
            runs.append([])
        runs[-1].append((start, start + length, cell))
    for run in runs:
        first = run[0][0]
        data = memoryview(read(first, run[-1][1]))
        yield from ((cell, data[start - first : stop - first]) for start, stop, cell in run)


def _overlap(first: int, count: int, start: int, length: int) -> tuple[slice, slice]:
    """What a window and a chunk share along one axis, counted from the start of each."""
    low, high = max(first, start), min(first + count, start + length)
    return slice(low - first, high - first), slice(low - start, high - start)


def _read_index(read: ReadRange, size: int, grid: ChunkGrid) -> Array:
    """The offset and size of each chunk, by row and column."""
    start = size - grid.index_size - 4
    tail = bytes(read(start, size)) if start >= 0 else b""
    if len(tail) != grid.index_size + 4 or _checksum(tail[:-4]) != tail[-4:]:
        raise CorruptDataError("the shard is cut short, or its index is damaged")
    index = np.frombuffer(tail[:-4], "<u8").reshape(*grid.counts, 2)
    if index.max() > start or index.sum(axis=-1).max() > start:
        raise CorruptDataError("the shard lacks a chunk")
    return index


def _checksum(index: bytes) -> bytes:
    return int(google_crc32c.value(index)).to_bytes(4, "little")
