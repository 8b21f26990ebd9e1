"""The caller's metadata, as JSON within fixed limits."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.stream.fields import Bytes, expect

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
_ALL_BUT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))


def clean(metadata: object) -> dict[str, Any]:
    """Return a copy of `metadata` in plain JSON types, or say which entry JSON cannot hold."""
    if not isinstance(metadata, Mapping):
        raise XSTTError(f"metadata must be a dict, not {type(metadata).__name__}")
    cleaned: dict[str, Any] = _clean(metadata, "metadata", depth=1)
    size = len(pack(cleaned))
    if size > MAX_BYTES:
        raise XSTTError(f"metadata takes {size} bytes as JSON: the limit is 16 MiB")
    return cleaned


def _clean(value: object, where: str, depth: int) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        raise XSTTError(f"{where} is {value}, which JSON cannot hold: pass None or a string")
    if value is None or isinstance(value, str | int | float):
        return value
    if not isinstance(value, Mapping | list | tuple):
        raise XSTTError(
            f"{where} is a {type(value).__name__}, which JSON cannot hold: "
            "pass strings, numbers, lists and dicts"
        )
    if depth > MAX_DEPTH:
        raise XSTTError(f"metadata is nested more than {MAX_DEPTH} levels deep")
    if not isinstance(value, Mapping):
        return [_clean(item, f"{where}[{at}]", depth + 1) for at, item in enumerate(value)]
    for key in value:
        if not isinstance(key, str):
            raise XSTTError(f"{where} has the key {key!r}: JSON keys must be strings")
    return {key: _clean(item, f"{where}[{key!r}]", depth + 1) for key, item in value.items()}


def pack(metadata: Mapping[str, Any] | None) -> bytes:
    if not metadata:
        return b""
    text = json.dumps(metadata, ensure_ascii=False, separators=(",", ":"))
    # The lone surrogates of undecodable file names become JSON's own \uXXXX escapes.
    return text.encode("utf-8", "backslashreplace")


def unpack(data: Bytes) -> dict[str, Any]:
    expect(len(data) <= MAX_BYTES, "the metadata is larger than the limit of 16 MiB")
    if not data:
        return {}
    expect(_depth(data) <= MAX_DEPTH, f"the metadata is nested past the limit of {MAX_DEPTH}")
    try:
        metadata: dict[str, Any] = json.loads(str(data, "utf-8"))
    except ValueError as error:
        raise CorruptDataError(f"the stream is damaged: its metadata ({error})") from error
    expect(isinstance(metadata, dict), "the metadata is not a JSON object")
    return metadata


def _depth(text: Bytes) -> int:
    """How deep JSON text nests, found without parsing it."""
    unescaped = bytes(text).replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _ALL_BUT_MARKS), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(2 * opens.view(np.int8) - 1, dtype=np.int32).max(initial=0))
