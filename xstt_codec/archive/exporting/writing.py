"""Writing an export: each part is read back and compared, and the group appears only whole."""

from __future__ import annotations

import errno
import json
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import zarr

from xstt_codec.archive.dask_arrays import write_blocks
from xstt_codec.archive.exporting.stacks import Variable
from xstt_codec.archive.exporting.targets import DOCUMENTS, check_replaceable
from xstt_codec.support.arrays import Array, same_values
from xstt_codec.support.atomic_folders import atomic_folder
from xstt_codec.support.parallel import usable_cores
from xstt_codec.support.progress import progress_bar


def write_group(
    variables: Iterable[Variable], target: Path, *, force: bool, threads: int | None
) -> int:
    """Write a Zarr format 3 group, and return its size."""
    with (
        atomic_folder(target, partial(check_replaceable, target, force), DOCUMENTS) as scratch,
        # Dask's own pool would go on writing after an error, while the folder is being deleted.
        ThreadPoolExecutor(threads or usable_cores()) as pool,
        dask.config.set(scheduler="threads", pool=pool),
    ):
        written = {it.name: _write(it, scratch / it.name) for it in variables}
        zarr.create_group(scratch, zarr_format=3)
        with warnings.catch_warnings():
            # Zarr warns that format 3 does not specify this yet, and xarray warns without it.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(scratch)
        for consolidated in (True, False):
            found = zarr.open_group(scratch, mode="r", use_consolidated=consolidated).arrays()
            if {name: _document(array) for name, array in found} != written:
                raise _misread("a zarr.json")
        return sum(it.stat().st_size for it in scratch.rglob("*") if it.is_file())


def _write(variable: Variable, folder: Path) -> str:
    dtype = variable.values.dtype
    array = zarr.create_array(
        folder,
        shape=variable.values.shape,
        dtype=str if dtype.kind == "T" else dtype.newbyteorder("="),
        zarr_format=3,
        dimension_names=variable.dimensions,
        attributes=variable.attributes,
        config={"write_empty_chunks": True},
        **variable.layout,
    )
    with progress_bar(variable.name) as advance:
        write_blocks(
            variable.values, array, None, advance, through=_ReadingBack(array, folder.name)
        )
    return _document(array)


def _document(array: zarr.Array[Any]) -> str:
    return json.dumps(array.metadata.to_dict(), sort_keys=True, default=str)


class _ReadingBack:
    """Takes blocks as the array does, and tests that the store then gives the same values."""

    def __init__(self, array: zarr.Array[Any], name: str) -> None:
        self._array, self._name = array, name

    def __setitem__(self, window: tuple[slice, ...], block: Array) -> None:
        self._array[window] = block
        if not same_values(np.asarray(self._array[window]), block):
            raise _misread(f"a part of {self._name}")


def _misread(part: str) -> OSError:
    return OSError(errno.EIO, f"{part} reads back otherwise than it was written: check the disk")
