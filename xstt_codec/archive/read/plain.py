"""Plain Zarr arrays: those that use our codec, but have no catalog and no hashes."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.read.checks import find_damage
from xstt_codec.archive.store.backends import open_store
from xstt_codec.chunks import loss_target
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.folders.outcomes import explain
from xstt_codec.raw.model.labels import Labels
from xstt_codec.raw.model.planes import find_axis
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Advance, unseen

if TYPE_CHECKING:
    import zarr

WRITTEN = "xstt_written"  # The attribute with the shape within which every chunk was written.
BLOCK_SAMPLES = 2**27
_REQUESTS_AT_ONCE = 8
Index = tuple[int, ...]


def zarr_array_at(location: str, options: Mapping[str, Any] | None) -> zarr.Array[Any] | None:
    """None if there is something else, or nothing."""
    store = open_store(location, options)
    for key in "zarr.json", ".zarray":
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError, ValueError):
            if "shape" not in json.loads(store.read(key)):
                return None
            break
    else:
        return None
    import zarr

    return zarr.open_array(location, mode="r", storage_options=dict(options or {}) or None)


def codec_options(array: zarr.Array[Any]) -> dict[str, Any] | None:
    """Those of our codec, or None if the array does not use it."""
    document: Any = array.metadata.to_dict()
    codecs = [*document.get("codecs", ()), document.get("compressor")]
    for given in filter(None, codecs):
        codec = given if isinstance(given, dict) else given.get_config()
        options = codec.get("configuration", codec)
        if codec.get("name", codec.get("id")) in ("xstt", "numcodecs.xstt"):
            return {key: it for key, it in options.items() if key != "id"}
        codecs += options.get("codecs", ())
    return None


def attributes(array: zarr.Array[Any]) -> dict[str, Any]:
    """Its own, and the pattern and metadata that its codec was given."""
    options = codec_options(array) or {}
    pattern = {"pattern": options["pattern"]} if options.get("pattern") else {}
    return {**(options.get("metadata") or {}), **pattern, **array.attrs}


def loss_in(array: zarr.Array[Any]) -> dict[str, Any]:
    """Its fields `lossless` and `loss`, as a frame. In an archive, the catalog has a say too."""
    from zarr.core.sync import sync

    def page_at(number: int) -> Any:
        return sync((array.store_path / f"catalog/brief-{number}.json.gz").get())

    count = -(-array.shape[0] // catalog.PAGE_FRAMES) if "xstt_checksum" in array.attrs else 0
    pages = filter(None, ordered_map(page_at, range(count), _REQUESTS_AT_ONCE))
    if any(catalog.may_have_lossy_source(page.to_bytes()) for page in pages):
        return {"lossless": False, "loss": None}
    loss = loss_target(codec_options(array) or {})
    return {"lossless": not loss, "loss": loss or None}


def check_whole(array: zarr.Array[Any]) -> None:
    """Raise if it lacks a file that is known to have been written."""
    parts = _Parts(array)
    if parts.written is not None:
        list(ordered_map(parts.size, np.ndindex(parts.written), _REQUESTS_AT_ONCE))


class _Parts:
    """An array's files: its shards, or else its chunks.

    `written` counts those along each axis that must be there, if that is known. Zarr leaves out a
    file that holds only the fill value, so elsewhere a gap may be no fault.
    """

    def __init__(self, array: zarr.Array[Any]) -> None:
        self._array, self.shape = array, array.shards or array.chunks
        self.counts = self._counts(array.shape)
        written: Any = array.shape if "xstt_checksum" in array.attrs else array.attrs.get(WRITTEN)
        self.written = self._counts(tuple(map(min, written, array.shape))) if written else None

    def _counts(self, shape: Index) -> Index:
        return tuple(-(-length // side) for length, side in zip(shape, self.shape, strict=True))

    def key(self, index: Index) -> str:
        return self._array.metadata.encode_chunk_key(index)

    def size(self, index: Index) -> int | None:
        """None for a file that may well be missing, and is."""
        from zarr.core.sync import sync

        path = self._array.store_path / self.key(index)
        try:
            size = sync(path.store.getsize(path.path))
        except FileNotFoundError:
            if self.written is None or not all(map(int.__lt__, index, self.written)):
                return None
            raise CorruptDataError(f"{self.key(index)} is missing") from None
        if not size:
            raise CorruptDataError(f"{self.key(index)} is empty")
        return size

    def read(self, window: tuple[slice, ...]) -> Array:
        """Zarr itself would serve a missing or empty shard as zeros."""
        spans = [range(length)[it] for it, length in zip(window, self._array.shape, strict=True)]
        first = [span.start // side for span, side in zip(spans, self.shape, strict=True)]
        ends = self._counts(tuple(span.stop for span in spans))
        for step in np.ndindex(*np.subtract(ends, first)):
            self.size(tuple(map(int.__add__, first, step)))
        try:
            return np.asarray(self._array[window])
        except (OSError, XSTTError):
            raise
        except (IndexError, ValueError) as error:
            raise CorruptDataError(f"a shard is damaged: {explain(error)}") from error

    def window(self, index: Index) -> tuple[slice, ...]:
        sides = zip(index, self.shape, strict=True)
        return tuple(slice(at * side, (at + 1) * side) for at, side in sides)


class PlainArray(Mapping[str, RawFrame]):
    """Its frames by their numbers, as `create` would name them."""

    def __init__(self, array: zarr.Array[Any], location: str, threads: int | None) -> None:
        if (options := codec_options(array)) is None:
            raise XSTTError(f"{location} is a Zarr array that does not use the XSTT codec")
        self.array, self.options, self._location, self._threads = array, options, location, threads
        self._loss, self._parts = loss_in(array), _Parts(array)
        self.lossless = self._loss["lossless"]
        self._axis = find_axis(array.shape, options.get("channel_axis"))
        self.shape = array.shape[:2] if array.shape[2:] == (1,) else array.shape
        self._stack = self.shape[: -3 if self._axis else -2]
        self.frame_shape = self.shape[len(self._stack) :]
        self.names = [f"{number:06}" for number in range(math.prod(self._stack))]
        self.nbytes = self.gaps = 0
        """The size of the files that `measure` found, and how many it did not and cannot blame."""
        # The frames that share their chunks are decoded together.
        most = max(BLOCK_SAMPLES // max(math.prod(array.shape[len(self._stack) :]), 1), 1)
        self._depth = min(array.chunks[len(self._stack) - 1], most)
        self._block = lru_cache(1)(self._read_block)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> RawFrame:
        *outer, last = np.unravel_index(int(name), self._stack or (1,))
        block = self._block(tuple(map(int, outer)), int(last) // self._depth)
        return replace(self.blank, mosaic=block[last % self._depth])

    @property
    def block_shape(self) -> Index:
        """Of the whole frames that are decoded together, in a stack."""
        return *[1] * (len(self._stack) - 1), self._depth, *self.frame_shape

    def read(self, window: tuple[slice, ...]) -> Array:
        """A part of the array. A file that is lost or damaged raises CorruptDataError."""
        return self._parts.read(window)

    def _read_block(self, outer: Index, number: int) -> Array:
        window = [slice(at, at + 1) for at in outer]
        window += [slice(number * self._depth, (number + 1) * self._depth)] * bool(self._stack)
        window += [slice(None)] * (self.array.ndim - len(window))
        return self.read(tuple(window)).reshape(-1, *self.frame_shape)

    @cached_property
    def blank(self) -> RawFrame:
        """What all frames have besides their values."""
        labels, _ = Labels.among(attributes(self.array))
        return RawFrame(np.empty(0), labels.pattern, labels.metadata, self._axis, **self._loss)

    def measure(self, advance: Advance = unseen, *, decode: bool = False) -> dict[str, str]:
        """Look at every file, and return the cause for each that is damaged."""
        parts, sizes = self._parts, list[int | None]()

        def check(index: Index) -> None:
            sizes.append(size := parts.size(index))
            if decode and size:
                parts.read(parts.window(index))

        checks = [(parts.key(it), partial(check, it)) for it in np.ndindex(parts.counts)]
        damaged = find_damage(
            checks, self._location, self._threads, lambda done: advance(done, len(checks))
        )
        self.nbytes, self.gaps = sum(filter(None, sizes)), sizes.count(None)
        return damaged

    def doubts(self) -> list[str]:
        """What to warn of, after `measure`."""
        part = ("shard" if self.array.shards else "chunk") + "s" * (self.gaps != 1)
        gaps = (
            f"it lacks {self.gaps:,} {part}, which Zarr reads as the fill value: nothing records "
            "whether they were ever written"
        )
        return [gaps] if self.gaps else []
