"""A stored frame, which decodes only what is asked of it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from xstt_codec.archive.layout.contents import Outdated, Place, check_revision, find_again
from xstt_codec.archive.layout.documents import look_twice
from xstt_codec.archive.layout.shard_labels import ShardLabel
from xstt_codec.archive.layout.shards import (
    ChunkGrid,
    Window,
    between,
    decode_shard,
    decode_windows,
    read_original,
)
from xstt_codec.archive.read.cache import Shard
from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError
from xstt_codec.frames import CodedFrame
from xstt_codec.raw.originals.original import NoOriginal, Original
from xstt_codec.stream.container import Attachment, AttachmentKind
from xstt_codec.support.arrays import Array

Result = TypeVar("Result")
METADATA_LOST = "its pixels are sound, but some of its metadata was lost with the catalog"


def pixel_hash(mosaic: Array) -> str:
    pixels = np.ascontiguousarray(mosaic, mosaic.dtype.newbyteorder("<"))
    return hashlib.sha256(pixels.data).hexdigest()


def source_hash(pixels: str, metadata: dict[str, Any]) -> str:
    """For a source that is no file, from the hash of its pixels."""
    return hashlib.sha256((pixels + json.dumps(metadata, sort_keys=True)).encode()).hexdigest()


def frame_hash(mosaic: Array, shard: bytes, lossless: bool) -> str:
    """Of the pixels if lossless. Otherwise of the shard: lossy decoders may round differently."""
    return pixel_hash(mosaic) if lossless else hashlib.sha256(shard).hexdigest()


def original_in(shard: bytes, grid: ChunkGrid, size: int, decoded: Array) -> Original:
    attachments = read_original(shard, grid, size)
    return Original(
        lambda kind: [each for each in attachments if each.kind == kind], lambda _: decoded[None], 1
    )


class StoredFrame(CodedFrame):
    """A `Frame` in an archive. Its byte order is the machine's.

    Integers and slices decode only the chunks that they reach. Reading the whole frame also tests
    its hash. Missing or damaged data raises CorruptDataError.

    Attributes
    ----------
    stored_bytes
        The size of the frame in the store.
    original
        Whether `raw.restore` can give back the file that the frame came from.
    """

    _pages: PageCache | None = None

    def __init__(
        self,
        store: Store,
        place: Place,
        threads: int | None,
        cached: bool = True,
        pages: PageCache | None = None,
    ) -> None:
        self._store, self._place, self._threads, self._cached = store, place, threads, cached
        self._pages, stack, entry = pages, place.stack, place.entry
        self.shape, self.dtype = stack.grid.shape, stack.grid.dtype
        self.stored_bytes = entry.size
        self.original = entry.original_size > 0
        self.lossless, self.loss = place.lossless, place.loss

    @property
    def pattern(self) -> str | None:
        return self._place.stack.pattern

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return (self._pages or PageCache()).metadata(self._store, self._place)

    def __repr__(self) -> str:
        return f"<StoredFrame {self._place.entry.name!r} {self.shape} {self.dtype}>"

    def _repr_html_(self) -> str | None:
        from xstt_codec.display.notebook import frame_html

        return frame_html(self, self._place.entry.name)

    def _read(self, rows: range, columns: range) -> Array:
        if (len(rows), len(columns)) == self.shape:
            return self._fetch(lambda shard: self._decode(shard, shard.whole()))
        window = Window(rows.start, columns.start, np.empty((len(rows), len(columns)), self.dtype))
        self._fill([window])
        return window.out

    def _fill(self, windows: Sequence[Window]) -> None:
        def read(shard: Shard) -> None:
            # Only its hash tells a shard that is on the way from the one whose place it takes.
            if windows[0].out.shape == self.shape or self._place.on_the_way:
                mosaic = self._decode(shard, shard.whole())
                for top, left, out in windows:
                    out[...] = mosaic[top : top + out.shape[0], left : left + out.shape[1]]
            else:
                grid = self._place.stack.grid
                decode_windows(shard.part, shard.entry.size, grid, windows, self._threads)
                shard.confirm()

        self._fetch(read)

    def _stored_original(self) -> Original:
        """Decodes the frame, and tests its hash."""
        if not self.original:
            raise NoOriginal("extract")
        return self._fetch(lambda shard: self._original_in(shard, shard.whole()))

    def _with_original(self) -> tuple[Array, list[Attachment]]:
        """Its values, and the attachments that were just shown to rebuild its file from them."""
        original = self._stored_original()
        original.check()
        attachments = [each for kind in AttachmentKind for each in original.attachments(kind)]
        return original.frames(range(1))[0], attachments

    def _original_in(self, shard: Shard, data: bytes) -> Original:
        entry, grid = shard.entry, self._place.stack.grid
        if not entry.original_size:  # An edit has replaced the frame by one without.
            raise NoOriginal("extract")
        original = original_in(data, grid, entry.original_size, self._decode(shard, data))
        if original.identity().sha256.hex() != (entry.original_sha256 or entry.source_sha256):
            raise CorruptDataError("the shard holds the original of another file")
        return original

    def _verify(self) -> bytes:
        """Test every byte of the shard, and return it."""

        def read(shard: Shard) -> bytes:
            data = shard.whole()
            if shard.entry.original_size:
                self._original_in(shard, data).check()
            else:
                self._decode(shard, data)
            extras = between(data, self._place.stack.grid)
            if label := extras[: len(extras) - shard.entry.original_size]:
                ShardLabel.unpack(label)
            return data

        return self._fetch(read)

    def _fetch(self, read: Callable[[Shard], Result]) -> Result:
        """Follows a frame that an edit has moved. Blames its shard only if nothing else can be."""
        while True:
            place = self._place
            keys = place.on_the_way or [place.stack.shard_key(place.number)]
            cached = self._cached and not place.on_the_way
            shards = [Shard(self._store, place, key, cached) for key in keys]
            try:
                try:
                    return look_twice(self._store, partial(_first, shards, read), shards[0].forget)
                except (CorruptDataError, PermissionError):  # A store may forbid what is missing.
                    check_revision(self._store, place.revision)
                    raise
            except Outdated:
                pass
            self._place = find_again(self._store, place)

    def _decode(self, shard: Shard, data: bytes) -> Array:
        entry, stack = shard.entry, self._place.stack
        if len(data) != entry.size:
            raise CorruptDataError(f"the shard has {len(data)} bytes, not {entry.size}")
        mosaic = decode_shard(data, stack.grid, self._threads)
        if frame_hash(mosaic, data, stack.lossless) != entry.sha256:
            raise CorruptDataError("the frame does not match its hash")
        return mosaic


def _first(shards: list[Shard], read: Callable[[Shard], Result]) -> Result:
    """Read the first that holds the frame."""
    for shard in shards[:-1]:
        with suppress(CorruptDataError, FileNotFoundError, PermissionError):
            return read(shard)
    with _naming_damage(shards[-1].key):
        return read(shards[-1])


@contextmanager
def _naming_damage(key: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise CorruptDataError(f"{key} is missing") from None
    except CorruptDataError as error:
        raise CorruptDataError(f"{key}: {error}") from error
