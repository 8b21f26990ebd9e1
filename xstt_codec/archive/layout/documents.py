"""The `zarr.json` documents of an archive: one for the group, and one for each stack."""

import errno
import json
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from xstt_codec.archive.layout.shards import ChunkGrid
from xstt_codec.archive.store.backends import Store
from xstt_codec.chunks import loss_target
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.stream.losses import describe_loss

# The layout's versions. Release 0.1.0 knows only the first. The second keeps it out of archives
# that it would misread: those with originals, files of several frames or an unfinished edit.
# The third keeps release 0.2.0 from dropping or mixing up labels and the loss of sources.
PLAIN, EXTENDED, ANNOTATED = _VERSIONS = 1, 2, 3
# The group's attributes that change with every edit, and that name the record of an unfinished one.
REVISION, UNFINISHED = "xstt_revision", "xstt_unfinished"
LABELLED = "xstt_labelled"  # Whether the catalog has metadata that the shards lack.
# Zarr refuses an array with a field that it does not know, and quotes the field's name.
_BEING_EDITED = "xstt_edit_is_unfinished_so_run_it_again"
_CODEC_CHECKSUM = "xstt_codec_checksum"  # Stacks from before release 0.3.0 lack it.
GROUP = "zarr.json"
SHARD = re.compile(r"c\.(\d+)\.0\.0")  # Its name in a stack's folder.

_AS_GROUP: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}

Result = TypeVar("Result")


@dataclass(frozen=True)
class Stack:
    """A (frame, y, x) array of frames that are alike. Exactly its `length` frames are stored."""

    number: int
    length: int
    grid: ChunkGrid
    pattern: str | None
    options: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)
    being_edited: bool = False

    @property
    def name(self) -> str:
        return f"mosaics_{self.number}"

    @property
    def lossless(self) -> bool:
        return not self.loss

    @property
    def loss(self) -> dict[str, Any]:
        return loss_target(self.options)

    def shard_key(self, frame: int) -> str:
        return f"{self.name}/c.{frame}.0.0"

    def checksum(self) -> int:
        """A flipped digit in the shape would otherwise drop frames or columns unnoticed."""
        grid = self.grid
        facts = self.number, self.length, *grid.shape, *grid.chunk, grid.dtype.name
        return zlib.crc32(" ".join(map(str, (*facts, self.pattern or "-"))).encode())

    def codec_checksum(self) -> int:
        """Of the options that say what its frames are, as a text that outlasts Zarr's rewriting."""
        coder, fill_value = self.options.get("coder", "jpeg2000"), self.options.get("fill_value")
        return zlib.crc32(f"{coder} {describe_loss(self.loss)} {fill_value}".encode())


def read_group(store: Store) -> dict[str, Any]:
    """The group's attributes. Raises FileNotFoundError if there is no group."""
    document = _read_json(store, GROUP)
    attributes = document.get("attributes")
    if not isinstance(attributes, dict) or "xstt_archive" not in attributes:
        raise XSTTError(f"{store.location} is Zarr data, but not an XSTT archive")
    version = attributes["xstt_archive"]
    if not isinstance(version, int) or not isinstance(attributes.get("xstt_stacks"), int):
        raise _damaged(GROUP)
    if version not in _VERSIONS:
        raise XSTTError(
            f"{store.location} is an archive of version {version}, which this release lacks: "
            "upgrade xstt-codec"
        )
    return attributes


def no_group(store: Store) -> FileNotFoundError:
    """The error for a store without a group, which may be all that an archive has lost."""
    try:
        store.read("mosaics_0/zarr.json", 0, 1)
    except OSError:
        return FileNotFoundError(errno.ENOENT, "No XSTT archive", store.location)
    cause = "No XSTT archive, or one that has lost its zarr.json, which `xstt repair` rebuilds"
    return FileNotFoundError(errno.ENOENT, cause, store.location)


def check_group(store: Store) -> None:
    """Test the fields that only Zarr reads."""
    if not _holds(_read_json(store, GROUP), _AS_GROUP):
        raise _damaged(GROUP)


def attributes_left(store: Store, key: str) -> dict[str, Any]:
    """Those of a document that may be damaged, as far as they can be read."""
    with suppress(
        FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError, XSTTError
    ):
        return dict(_read_json(store, key)["attributes"])
    return {}


def look_twice(
    store: Store, read: Callable[[], Result], forget: Callable[[], None] = lambda: None
) -> Result:
    """Call `read`, and let it report damage only if that is certain: people delete what is damaged.

    So it has to fail again, after `forget` has dropped any copy, while the store serves the group.
    """
    try:
        return read()
    except CorruptDataError:
        forget()
    try:
        return read()
    except CorruptDataError:
        forget()
        revision(store)
        raise


def revision(store: Store) -> str:
    """The present revision of an archive that has been opened before.

    Its group was there then, so a failure to read it is the store's fault and not damage.
    """
    try:
        return str(read_group(store).get(REVISION, ""))
    except (FileNotFoundError, XSTTError) as error:
        cause = f"the store no longer serves the archive's {GROUP}"
        raise OSError(errno.EIO, cause, store.location) from error


def write_group(store: Store, attributes: dict[str, Any], stacks: int) -> None:
    """Also drops any consolidated metadata, which appending would make stale."""
    attributes = {"xstt_archive": PLAIN} | attributes | {"xstt_stacks": stacks}
    _write_json(store, GROUP, _AS_GROUP | {"attributes": attributes})


def read_stacks(store: Store, at_least: int, *, to_write: bool = True) -> list[Stack]:
    """The group counts a stack only after it is written, so there may be more than it says.

    To those who may not list it, S3 answers 403 for a missing key. A reader takes that for the end,
    since no frame of an uncounted stack was reported as stored. A writer could overwrite the stack.
    """
    stacks = [look_twice(store, partial(read_stack, store, number)) for number in range(at_least)]
    absent = (_Missing,) if to_write else (_Missing, PermissionError)
    with suppress(*absent):
        while True:
            stacks.append(read_stack(store, len(stacks)))
    return stacks


class _Missing(CorruptDataError):
    pass


def read_stack(store: Store, number: int) -> Stack:
    key = f"mosaics_{number}/zarr.json"
    return _parse_stack(number, _read_stack_document(store, key), key)


def _read_stack_document(store: Store, key: str) -> dict[str, Any]:
    try:
        return _read_json(store, key)
    except FileNotFoundError:
        raise _Missing(f"the archive is damaged: {key} is missing") from None


def _parse_stack(number: int, document: dict[str, Any], key: str) -> Stack:
    try:
        length, height, width = map(int, document["shape"])
        sharding = document["codecs"][0]["configuration"]
        _, chunk_height, chunk_width = map(int, sharding["chunk_shape"])
        grid = ChunkGrid(
            (height, width), np.dtype(document["data_type"]), (chunk_height, chunk_width)
        )
        options, attributes = dict(sharding["codecs"][0]["configuration"]), document["attributes"]
        pattern, being_edited = attributes.get("pattern"), _BEING_EDITED in document
        stack = Stack(number, length, grid, pattern, options, attributes, being_edited)
        intact = attributes["xstt_checksum"] == stack.checksum()
        intact &= attributes.get(_CODEC_CHECKSUM) in (None, stack.codec_checksum())
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(key) from error
    if not intact:
        raise _damaged(key)
    return stack


def write_stack(store: Store, stack: Stack) -> None:
    _write_json(store, f"{stack.name}/zarr.json", _stack_document(stack))


def check_layout(store: Store, stack: Stack) -> None:
    """Test the fields that only Zarr reads. With a wrong separator it would serve zeros."""
    key, expected = f"{stack.name}/zarr.json", _stack_document(replace(stack, being_edited=False))
    del expected["shape"], expected["attributes"]  # Under the checksum, and a writer changes them.
    if not _holds(look_twice(store, partial(_read_stack_document, store, key)), expected):
        raise _damaged(key)


def _holds(found: Any, expected: Any) -> bool:
    """Equal but for further keys, which Zarr adds when a user sets an attribute."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return all(_holds(found.get(key), value) for key, value in expected.items())
    if isinstance(found, list) and isinstance(expected, list):
        return len(found) == len(expected) and all(map(_holds, found, expected))
    return bool(found == expected)


def _stack_document(stack: Stack) -> dict[str, Any]:
    sharding = {
        "chunk_shape": [1, *stack.grid.chunk],
        "codecs": [_named("xstt", **stack.options)],
        "index_codecs": [_named("bytes", endian="little"), {"name": "crc32c"}],
        "index_location": "end",
    }
    # xarray refuses a group whose arrays give one dimension name different lengths.
    suffix = f"_{stack.number}" if stack.number else ""
    pattern = {"pattern": stack.pattern} if stack.pattern else {}
    checksums = {"xstt_checksum": stack.checksum(), _CODEC_CHECKSUM: stack.codec_checksum()}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [stack.length, *stack.grid.shape],
        "data_type": stack.grid.dtype.name,
        "chunk_grid": _named("regular", chunk_shape=[1, *stack.grid.shard_shape]),
        "chunk_key_encoding": _named("default", separator="."),
        "fill_value": 0,
        "codecs": [_named("sharding_indexed", **sharding)],
        "dimension_names": [axis + suffix for axis in ("frame", "y", "x")],
        "attributes": stack.attributes | pattern | checksums,
    } | ({_BEING_EDITED: {"must_understand": True}} if stack.being_edited else {})


def _named(name: str, /, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _read_json(store: Store, key: str) -> dict[str, Any]:
    for _ in range(2):  # The first transfer may have broken off.
        text = store.read(key)
        with suppress(RecursionError, TypeError, ValueError):
            return dict(json.loads(text))
    raise _damaged(key)


def _write_json(store: Store, key: str, document: dict[str, Any]) -> None:
    store.replace(key, json.dumps(document, indent=2).encode())


def _damaged(key: str) -> CorruptDataError:
    return CorruptDataError(f"the archive is damaged: {key} is not as it was written")
