"""A shard's header: a copy of what the catalog and its stack say of it, for their repair.

It lies before the first chunk, where Zarr never looks. Shards from before release 0.3.0 have none.
"""

import hashlib
import json
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from xstt_codec.archive.layout.catalog import MAX_METADATA_BYTES, Entry, checked_row, entry_of
from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.errors import CorruptDataError
from xstt_codec.stream.container import SIGNATURE

_MARK = b"XSTF"
START = len(_MARK) + 4  # The bytes that tell its length.
_LONG_TEXT = 2**12


class ShardHeader(NamedTuple):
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
        """For texts that the original or another frame's header has too."""
        texts = {key: it for it, key in long_texts(self.metadata).items() if key in keys}
        return self._replace(metadata=self.metadata | dict.fromkeys(texts), elsewhere=texts)

    def pack(self) -> bytes:
        defaults, grid = Entry._field_defaults.items(), self.grid
        row = dict(item for item in self.entry._asdict().items() if item not in defaults)
        fields = row, [*grid.shape, *grid.chunk, grid.dtype.name], *self[2:]
        content = zlib.compress(json.dumps(fields, separators=(",", ":")).encode())
        return _MARK + len(content).to_bytes(4, "little") + content

    @classmethod
    def read(cls, shard: bytes) -> Self | None:
        """From at least the first `length(shard)` bytes."""
        if shard.startswith(SIGNATURE):
            return None
        try:
            stream = zlib.decompressobj()
            text = stream.decompress(shard[START : length(shard)], 2 * MAX_METADATA_BYTES)
            if not stream.eof or stream.unused_data:
                raise ValueError("its length is wrong")
            row, (*sides, dtype), pattern, *tables = json.loads(text)
            height, width, *chunk = map(int, sides)
            grid = ChunkGrid((height, width), np.dtype(dtype), (chunk[0], chunk[1]))
            return cls(entry_of(checked_row(row, "brief")), grid, pattern, *map(dict, tables))
        except (LookupError, RecursionError, TypeError, ValueError, zlib.error):
            raise CorruptDataError("the shard's header is damaged") from None


def length(start: bytes) -> int:
    """That of the header, by a shard's first `START` bytes."""
    has_one = start.startswith(_MARK)
    return START + (int.from_bytes(start[len(_MARK) : START], "little") if has_one else 0)


def long_texts(metadata: dict[str, Any]) -> dict[str, str]:
    """The key of each, by its digest."""
    return {
        hashlib.sha256(ascii((key, value)).encode()).hexdigest()[:16]: key
        for key, value in metadata.items()
        if isinstance(value, str) and len(value) > _LONG_TEXT
    }
