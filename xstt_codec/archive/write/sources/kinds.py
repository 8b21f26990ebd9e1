"""Telling the kinds of source apart. Neither Dask's arrays nor xarray is imported to do so."""

import os
import sys
from collections.abc import ItemsView, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.frames import StoredFrame
from xstt_codec.decoding.files import Frames
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Frame
from xstt_codec.raw.folders.search import Sources, as_names

# A name and what has it. The name is empty for a stack that names its frames itself.
Pairs = Iterable[tuple[str, Any]]


def tell_apart(sources: Any) -> tuple[list[str], Iterable[object]]:
    """The paths, and the items for `as_pairs`. Only the first item of an iterator is taken."""
    if isinstance(sources, str | os.PathLike):
        return as_names(sources), ()
    if isinstance(sources, Archive | StoredFrame) or is_xarray(sources):
        return [], [sources]
    if is_dask(sources) or is_zarr(sources):
        return [], [Unnamed(sources)]
    if isinstance(sources, Mapping):
        return [], ItemsView(sources)
    if _needs_name(sources):
        raise XSTTError("an array needs a name: pass {name: array}")
    if isinstance(sources, tuple | list):
        if any(map(_needs_name, sources)):
            raise XSTTError("each array needs a name: pass {name: array}, or [(name, array), ...]")
        paths: Sources = [it for it in sources if _is_path(it)]
        return as_names(paths), [it for it in sources if not _is_path(it)]
    rest: Iterator[Any] = iter(sources)
    first = list(islice(rest, 1))
    items = chain(iter(first), rest)  # An iterator, so that the first is not held to the end.
    return (as_names(items), ()) if all(map(_is_path, first)) else ([], items)


@dataclass(frozen=True)
class Unnamed:
    """A lazy array, whose frames go by their numbers."""

    stack: object


@dataclass(frozen=True)
class Chosen:
    """Some frames of an archive, whose names are to start with `folder`."""

    archive: Archive
    folder: str
    names: list[str]


def count_of(items: Iterable[object]) -> int:
    """How many pairs they make, or 0 if only taking them would tell."""
    if not isinstance(items, list):
        return len(items) if isinstance(items, Sized) else 0
    return sum(len(it.names) if isinstance(it, Archive | Chosen) else 1 for it in items)


def as_pairs(items: Iterable[object]) -> Iterator[tuple[str, Any]]:
    for item in items:
        if isinstance(item, Archive):
            item = Chosen(item, "", in_stack_order(item))
        if isinstance(item, Chosen):
            yield from ((item.folder + name, item.archive[name]) for name in item.names)
        elif isinstance(item, StoredFrame):
            yield item._place.entry.name, item
        elif isinstance(item, Unnamed) or is_xarray(item):
            yield "", item.stack if isinstance(item, Unnamed) else item
        elif not (isinstance(item, tuple | list) and len(item) == 2):
            raise XSTTError(f"expected a pair of a name and an array, not a {type(item).__name__}")
        elif not (isinstance(item[0], str) and item[0]):
            raise XSTTError(f"a frame's name must be text that is not empty, not {item[0]!r}")
        elif isinstance(item[1], Archive):
            yield from as_pairs([Chosen(item[1], f"{item[0]}/", in_stack_order(item[1]))])
        else:
            yield str(item[0]), item[1]


def in_stack_order(archive: Archive) -> list[str]:
    return [name for names in archive.stacks.values() for name in names]


def is_dask(value: object) -> bool:
    return _is_instance(value, "dask.array", "Array")


def is_zarr(value: object) -> bool:
    return _is_instance(value, "zarr", "Array")


def is_xarray(value: object) -> bool:
    return _is_instance(value, "xarray", "DataArray") or _is_instance(value, "xarray", "Dataset")


def _is_instance(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _needs_name(value: object) -> bool:
    """An array of text or of objects may be a list of paths."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind not in "OU"
    is_frame = isinstance(value, Frame | Frames) and not isinstance(value, StoredFrame)
    return is_frame or is_dask(value) or is_zarr(value)
