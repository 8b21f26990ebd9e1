"""Paths and URLs as sources: the files among them, and the archives and Zarr arrays."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from xstt_codec.archive.read.archive import Archive
from xstt_codec.archive.read.plain import zarr_array_at
from xstt_codec.archive.store.backends import LocalStore, Store, open_store
from xstt_codec.archive.store.urls import is_url
from xstt_codec.archive.write.sources.kinds import Chosen, Unnamed, in_stack_order
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import Found, find_sources, is_zarr

Pick = Callable[[list[str]], list[str]]


def look_at(
    paths: Sequence[str],
    target: Store,
    dumps: bool,
    storage_options: Mapping[str, Any] | None,
    pick: Pick | None,
) -> tuple[Found, list[object]]:
    """The files, and items for `as_pairs`. `pick` chooses among the names in all the archives."""
    options = {
        path: _options_for(path, target, storage_options)
        for path in paths
        if is_url(path) or is_zarr(path)
    }
    stores = {path: open_store(path, options[path]) for path in options}
    if any(is_url(path) and it.location == target.location for path, it in stores.items()):
        raise _own_source(target)
    arrays = {path: zarr_array_at(path, options[path]) for path in options}
    folders = [path for path in paths if not is_url(path) and arrays.get(path) is None]
    found = _outside(target, find_sources(folders, dumps=dumps, streams=True)).with_arrays()
    _refuse_other_groups(folders, found)
    archives = [("", stores[path]) for path in stores if is_url(path) and arrays[path] is None]
    archives += _within(folders, found, target)
    opened = [(folder, Archive(store, 1)) for folder, store in archives]
    if pick and not opened:
        raise XSTTError("names select frames of an archive, but no source is one")
    wanted = set(pick(sorted({name for _, it in opened for name in it}))) if pick else None
    items: list[object] = [Unnamed(array) for array in arrays.values() if array is not None]
    for path, top in _tops(folders, found.arrays):
        items.append((path.relative_to(top).as_posix(), zarr_array_at(str(path), None)))
    for folder, archive in opened:
        names = [name for name in in_stack_order(archive) if wanted is None or name in wanted]
        items.append(Chosen(archive, folder, names))
    return found, items


def _refuse_other_groups(folders: Sequence[str], found: Found) -> None:
    """Zarr data that is named, but in which a search takes nothing, would count as a success."""
    taken = [*found.archives, *found.arrays, *(path for _, path in found.files)]
    for folder in filter(lambda it: is_zarr(it) or Path(it, ".zgroup").is_file(), folders):
        if not any(path.is_relative_to(folder) for path in taken):
            raise XSTTError(
                f"{folder} is a Zarr group, but no archive: name an array in it, or pass "
                "xarray.open_zarr(...) to archive.create"
            )


def _options_for(path: str, target: Store, options: Mapping[str, Any] | None) -> Any:
    """Those of a target at a URL suit only a source of the same kind."""
    kinds = {it.rpartition("://")[0] for it in (path, target.location) if is_url(it)}
    return options if is_url(path) and len(kinds) == 1 else None


def _within(folders: Sequence[str], found: Found, target: Store) -> Iterator[tuple[str, Store]]:
    """Each archive, with the folder that it lies in below the one that was given."""
    for path, top in _tops(folders, found.archives):
        if (store := open_store(path, None)).location != target.location:
            yield "".join(f"{it}/" for it in path.relative_to(top).parts[:-1]), store
        elif path == top and not found.files:
            raise _own_source(target)


def _tops(folders: Sequence[str], paths: Sequence[Path]) -> list[tuple[Path, Path]]:
    """Each path with the folder in which it was found, in the order of the folders."""
    order = {Path(folder): at for at, folder in reversed([*enumerate(folders)])}
    tops = [(path, next(it for it in (path, *path.parents) if it in order)) for path in paths]
    return sorted(tops, key=lambda it: order[it[1]])


def _own_source(target: Store) -> XSTTError:
    return XSTTError(f"{target.location} is both a source and the store: choose another store")


def _outside(store: Store, found: Found) -> Found:
    """An archive may lie in the folder that it stores. Its own files are not worth a mention."""
    if not isinstance(store, LocalStore):
        return found
    folders = {path.parent for path in found.skipped}
    ours = {folder for folder in folders if folder.resolve().is_relative_to(store.root)}
    return dataclasses.replace(found, skipped=[it for it in found.skipped if it.parent not in ours])
