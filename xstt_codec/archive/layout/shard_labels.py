"""A shard's label: a copy of what the catalog and its stack say of it, for their repair.

It lies after the last chunk, where Zarr never looks. Shards from before release 0.3.0 have none.
"""

import hashlib
import json
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from xstt_codec.archive.layout.catalog import MAX_METADATA_BYTES, Entry, checked_row, entry_of
from xstt_codec.archive.layout.shards import ChunkGrid, ReadRange, after_chunks
from xstt_codec.errors import CorruptDataError
from xstt_codec.stream.fields import crc32

_MARK = b"XSTF"
_START = len(_MARK) + 8
_LONG_TEXT = 2**12


class ShardLabel(NamedTuple):
    """The entry lacks what depends on the shard's bytes: its size, and a lossy one's hash.

    `elsewhere` has the digest of each long text that is None in this copy of the `metadata`.
    """

    entry: Entry
    grid: ChunkGrid
    pattern: str | None
    options: dict[str, Any]
    metadata: dict[str, Any]
    elsewhere: dict[str, str]

    def without_long_texts(self, keys: Collection[str]) -> Self:
        """For texts that the original or another frame's label has too."""
        texts = {key: it for it, key in long_texts(self.metadata).items() if key in keys}
        return self._replace(metadata=self.metadata | dict.fromkeys(texts), elsewhere=texts)

    def pack(self) -> bytes:
        defaults, grid = Entry._field_defaults.items(), self.grid
        row = dict(item for item in self.entry._asdict().items() if item not in defaults)
        fields = row, [*grid.shape, *grid.chunk, grid.dtype.name], *self[2:]
        content = zlib.compress(json.dumps(fields, separators=(",", ":")).encode())
        return _framing(content) + content

    @classmethod
    def read(cls, read: ReadRange, size: int) -> Self | None:
        """From a shard of `size` bytes, whose grid need not be known."""
        start, stop = after_chunks(read, size)
        head = bytes(read(start, min(start + _START, stop))) if start < stop else b""
        if not head.startswith(_MARK):
            return None
        end = start + _START + int.from_bytes(head[len(_MARK) : -4], "little")
        return cls.unpack(bytes(read(start, min(end, stop))))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            stream = zlib.decompressobj()
            text = stream.decompress(data[_START:], 2 * MAX_METADATA_BYTES)
            if not stream.eof or stream.unused_data or data[:_START] != _framing(data[_START:]):
                raise ValueError("its framing is wrong")
            row, (*sides, dtype), pattern, *tables = json.loads(text)
            height, width, *chunk = map(int, sides)
            grid = ChunkGrid((height, width), np.dtype(dtype), (chunk[0], chunk[1]))
            return cls(entry_of(checked_row(row, "brief")), grid, pattern, *map(dict, tables))
        except (LookupError, RecursionError, TypeError, ValueError, zlib.error):
            raise CorruptDataError("the shard's label is damaged") from None


def _framing(content: bytes) -> bytes:
    """zlib's own checksum misses a change that leaves the text as it was."""
    return _MARK + len(content).to_bytes(4, "little") + crc32(content)


def long_texts(metadata: dict[str, Any]) -> dict[str, str]:
    """The key of each, by its digest."""
    return {
        hashlib.sha256(ascii((key, value)).encode()).hexdigest()[:16]: key
        for key, value in metadata.items()
        if isinstance(value, str) and len(value) > _LONG_TEXT
    }
