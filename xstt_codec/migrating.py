"""`migrate_zarr`: Zarr format 2 to format 3, in place and without coding again.

Zarr's own migration knows only compressors that turn bytes into bytes. So it serves for the
arrays of other codecs that share a group with ours.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xstt_codec.archive.store.backends import LocalStore, Store, StoreLike, open_store
from xstt_codec.chunks import wrong_chunk
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import CorruptDataError, XSTTError, needs_extra
from xstt_codec.stream.container import ContainerWriter
from xstt_codec.support.parallel import ordered_map
from xstt_codec.zarr_codec import NAME, XSTTCodec

with needs_extra("archive"):
    import zarr
    from zarr.core.buffer.cpu import Buffer
    from zarr.metadata.migrate_v3 import migrate_to_v3
    from zarr.storage import MemoryStore, StorePath

_NEW = "zarr.json"
# In the order of their removal: no reader may find a node without its attributes.
_OLD = (".zmetadata", ".zgroup", ".zarray", ".zattrs")
_SCRATCH = ".xstt-migration.partial"
_DIMENSIONS = "_ARRAY_DIMENSIONS"
Files = dict[str, bytes]
Document = dict[str, Any]


@dataclass
class _Node:
    """An array or a group. `prefix` is its path with a final slash, or empty for the root."""

    prefix: str
    files: Files
    document: Document = field(default_factory=dict)
    # The chunks that lack axes of length 1, with the shape that they should state.
    short_chunks: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def is_old(self) -> bool:
        return ".zarray" in self.files or ".zgroup" in self.files


def migrate_zarr(store: StoreLike, /, *, storage_options: Mapping[str, Any] | None = None) -> None:
    """Turn a Zarr format 2 array, or a group with all that is in it, into format 3 in place.

    No pixel is coded again. Every chunk is read first, and what cannot be carried over exactly is
    refused before anything changes. After a kill the values can still be read, and a second call
    finishes the work. Nothing else may write to the store meanwhile.

    Parameters
    ----------
    store
        A folder or an fsspec URL.
    storage_options
        Passed to fsspec.
    """
    place = open_store(store, storage_options)
    if not place.writable:
        raise place.read_only()
    if not (nodes := [*_walk(place, "")]):
        raise XSTTError(f"{place.location} is not a Zarr array or group")
    if nodes[0].is_old:
        _refuse_member(place, storage_options)
    for node in nodes:
        with _refusing(f"{place.location}/{node.prefix}".rstrip("/")):
            _plan(place, node)
    for node in nodes:
        if node.files.keys() >= {".zmetadata", ".zgroup"}:
            node.document = _consolidated(node, nodes)

    # The root comes last, so a reader finds all members in the format of their group.
    for node in reversed(nodes):
        for key, shape in node.short_chunks.items():
            _replace(place, node, key, _with_shape(place.read(node.prefix + key), shape))
        if _NEW not in node.files:
            _replace(place, node, _NEW, _pack(node.document))
    for node in nodes:
        for name in filter(node.files.__contains__, _OLD):
            place.remove(node.prefix + name)


def _walk(store: Store, prefix: str) -> Iterator[_Node]:
    """The nodes of either format, each group before its members."""
    found = {name: _read(store, prefix + name) for name in (_NEW, *_OLD)}
    node = _Node(prefix, {name: data for name, data in found.items() if data is not None})
    if node.is_old:
        is_group = ".zarray" not in node.files
    elif _NEW in node.files:
        with _refusing(f"{store.location}/{prefix}{_NEW}"):
            is_group = json.loads(node.files[_NEW])["node_type"] == "group"
    else:
        return
    yield node
    if is_group:
        for name in sorted(set(store.children(prefix.rstrip("/"))) - found.keys()):
            yield from _walk(store, f"{prefix}{name}/")


def _read(store: Store, key: str) -> bytes | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return store.read(key)
    return None


def _replace(store: Store, node: _Node, key: str, data: bytes) -> None:
    """`Store.replace` would leave an archive's staging folder behind."""
    store.put(node.prefix + _SCRATCH, data)
    store.move({node.prefix + _SCRATCH: node.prefix + key})


def _refuse_member(store: Store, options: Mapping[str, Any] | None) -> None:
    if isinstance(store, LocalStore):
        above, options = str(store.root.parent), None
    else:
        above = store.location.rstrip("/").rpartition("/")[0]
        if "://" not in above:  # It is a whole bucket.
            return
    with suppress(PermissionError):
        if _read(open_store(above, options), ".zgroup") is not None:
            raise XSTTError(
                f"{store.location} belongs to a format 2 group, which would no longer show it: "
                f"migrate {above}"
            )


@contextmanager
def _refusing(place: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        kind = CorruptDataError if isinstance(error, CorruptDataError) else XSTTError
        raise kind(f"{place} cannot be migrated, and nothing was changed: {error}") from error


def _plan(store: Store, node: _Node) -> None:
    """Fill in the node's document and its short chunks, without writing."""
    present = json.loads(node.files.get(_NEW, b"{}"))
    if not node.is_old:
        node.document = present
        return
    if ".zarray" not in node.files:
        attributes = json.loads(node.files.get(".zattrs", b"{}"))
        node.document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    else:
        old = zarr.open_array(_in_memory(node.files), mode="r", zarr_format=2)
        options = _codec_options(json.loads(node.files[".zarray"]))
        document = _other_document(old) if options is None else _our_document(old, options)
        node.document = _for_xarray(document, old)
        _check_chunks(store, node, old, is_ours=options is not None)
    present.pop("consolidated_metadata", None)
    # As text, since an attribute may be NaN.
    if present and json.dumps(present, sort_keys=True) != json.dumps(node.document, sort_keys=True):
        raise XSTTError(f"it has a {_NEW} that differs from format 2's files: remove the stale one")


def _codec_options(document: Document) -> dict[str, Any] | None:
    """Those of our codec, which may stand as the only filter. None if the array does not use it."""
    codecs = [it for it in (*(document.get("filters") or ()), document.get("compressor")) if it]
    if all(it["id"] != NAME for it in codecs):
        return None
    if len(codecs) > 1:
        raise XSTTError(
            f"its chunks went through {' and '.join(it['id'] for it in codecs)}, which format 3 "
            "would not undo in the same way: copy its values into a new array"
        )
    return {name: value for name, value in codecs[0].items() if name != "id"}


def _our_document(old: zarr.Array[Any], options: dict[str, Any]) -> Document:
    """A stream is decoded by value in format 3, so memory order and byte order need no codec."""
    metadata: Any = old.metadata
    made: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(made),
        shape=old.shape,
        chunks=old.chunks,
        dtype=old.dtype.newbyteorder("="),
        fill_value=_fill_value(old),
        serializer=XSTTCodec(**options),
        compressors=None,
        chunk_key_encoding={"name": "v2", "separator": metadata.dimension_separator},
        attributes=dict(old.attrs),
        zarr_format=3,
    )
    return _document_in(made)


def _other_document(old: zarr.Array[Any]) -> Document:
    made: dict[str, Any] = {}
    filled = replace(old.metadata, fill_value=_fill_value(old))
    migrate_to_v3(zarr.Array(zarr.AsyncArray(filled, old.store_path)), StorePath(MemoryStore(made)))
    return _document_in(made)


def _fill_value(old: zarr.Array[Any]) -> Any:
    """Format 3 must have one. Without one, Zarr reads a missing chunk as the type's default."""
    return old.metadata.dtype.default_scalar() if old.fill_value is None else old.fill_value


def _for_xarray(document: Document, old: zarr.Array[Any]) -> Document:
    """xarray looks elsewhere in format 3 for the dimensions, and for the value of missing data."""
    attributes = dict(document["attributes"])
    names = attributes.pop(_DIMENSIONS, None)
    if not isinstance(names, list) or [*map(type, names)] != [str] * old.ndim:
        return document
    if old.fill_value is not None:
        from xarray.backends.zarr import FillValueCoder

        attributes["_FillValue"] = FillValueCoder.encode(old.fill_value, old.dtype)
    return document | {"attributes": attributes, "dimension_names": names}


def _check_chunks(store: Store, node: _Node, old: zarr.Array[Any], is_ours: bool) -> None:
    """Of our chunks the headers tell, and Zarr decodes one. Those of others it decodes all."""

    def fetch(index: tuple[int, ...]) -> tuple[tuple[int, ...], str, bytes | None]:
        key = old.metadata.encode_chunk_key(index)
        return index, key, _read(store, node.prefix + key)

    has_tried = False
    for index, key, data in ordered_map(fetch, np.ndindex(old.cdata_shape), store.requests_at_once):
        if data is None:
            continue
        try:
            new = _fitted(data, old) if is_ours else data
            if new is not data:
                node.short_chunks[key] = old.chunks
            if not (is_ours and has_tried) and not _reads_alike(node, index, key, data, new):
                raise XSTTError("Zarr would read other values from it in format 3")
        except XSTTError as error:
            raise type(error)(f"chunk {key}: {error}") from error
        has_tried = True


def _fitted(stream: bytes, old: zarr.Array[Any]) -> bytes:
    """The stream as format 3 needs it. Format 2 takes its memory, and format 3 its values."""
    decoder = StreamDecoder(stream)
    sides = [side for side in old.chunks if side != 1]
    if decoder.dtype != old.dtype or [side for side in decoder.shape if side != 1] != sides:
        raise wrong_chunk(decoder, f"{old.dtype} of shape {old.chunks}")
    if len(sides) > 1 and decoder.header.fortran_order != (old.order == "F"):
        raise XSTTError(f"it was not written in the array's memory order, {old.order}")
    return stream if decoder.shape == old.chunks else _with_shape(stream, old.chunks)


def _with_shape(stream: bytes, shape: tuple[int, ...]) -> bytes:
    """Give back the axes that zarr 2.18 drops in `array[0] = frame`. Only the index changes."""
    container = StreamDecoder(stream).container
    frame = container.header.frame_shape
    if len(frame) < 2 or shape[-len(frame) :] != frame:
        raise XSTTError(
            f"it was written as shape {container.shape}, which has other frames than {shape}: "
            "copy the array's values into a new one"
        )
    file = io.BytesIO(stream)
    writer = ContainerWriter.resume(file, container)
    writer.rewind()
    writer.finish(shape[: -len(frame)], lossless=container.lossless, loss=container.index.loss)
    return file.getvalue()


def _reads_alike(node: _Node, index: tuple[int, ...], key: str, old: bytes, new: bytes) -> bool:
    """Whether Zarr gets the same bits from a chunk in both formats."""
    before = zarr.open_array(_in_memory(node.files | {key: old}), mode="r", zarr_format=2)
    after = zarr.open_array(_in_memory({_NEW: _pack(node.document), key: new}), mode="r")
    one, other = np.asarray(before.blocks[index]), np.asarray(after.blocks[index])
    return one.astype(other.dtype, casting="equiv").tobytes() == other.tobytes()


def _consolidated(group: _Node, nodes: list[_Node]) -> Document:
    """The group's document, with those of its members inside."""
    members = [it for it in nodes if it.prefix.startswith(group.prefix)]
    files = {it.prefix.removeprefix(group.prefix) + _NEW: _pack(it.document) for it in members}
    made = {key: Buffer.from_bytes(data) for key, data in files.items()}
    zarr.consolidate_metadata(MemoryStore(made), zarr_format=3)  # type: ignore[arg-type]
    return _document_in(made)


def _in_memory(files: Files) -> MemoryStore:
    return MemoryStore({key: Buffer.from_bytes(data) for key, data in files.items()})


def _document_in(made: Mapping[str, Any]) -> Document:
    document: Document = json.loads(made[_NEW].to_bytes())
    return document


def _pack(document: Document) -> bytes:
    return json.dumps(document, indent=2).encode()
