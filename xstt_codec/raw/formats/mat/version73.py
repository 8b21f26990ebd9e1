"""The variables in a .mat file of version 7.3: an HDF5 file, with each array's axes reversed."""

import itertools
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.formats.mat.classes import Contents, variable
from xstt_codec.raw.formats.variables import Variable
from xstt_codec.raw.model.errors import NotRestorable

with needs_extra("mat"):
    import h5py

_MOST_INFLATION = 1032  # No Deflate stream gives more bytes for each of its own.
_DEFLATE, _SHUFFLE, _FLETCHER32 = 1, 2, 3
_CHECKSUM_BYTES = 4


@contextmanager
def variables(file: BinaryIO) -> Iterator[list[Variable]]:
    size = os.fstat(file.fileno()).st_size
    with h5py.File(file, "r") as root:
        # Groups such as #refs# hold the insides of cells and objects.
        yield [_variable(root, name, size) for name in root if not name.startswith("#")]


def _variable(root: Any, name: str, file_size: int) -> Variable:
    # A link could lead into another file.
    item = root[name] if isinstance(root.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf" or item.shape is None:
        return variable(name, (), "", _nothing)
    stated = item.attrs.get("MATLAB_class", b"")
    matlab_class = stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)
    if item.attrs.get("MATLAB_empty"):  # Its values are then its shape.
        return variable(name, (0, 0), matlab_class, _nothing)
    if not matlab_class:
        raise XSTTError(f"the .mat file is damaged: {name!r} has no MATLAB class")
    read = partial(_contents, name, item, file_size, matlab_class == "char")
    return variable(name, item.shape[::-1], matlab_class, read)


def _nothing() -> Contents:
    return Contents(np.zeros((0, 0), np.uint8), 0)


def _contents(name: str, dataset: Any, file_size: int, is_text: bool) -> Contents:
    place = _place(name, dataset, file_size)
    array = np.atleast_2d(dataset[...]).T
    if is_text:
        array = np.array([*map(chr, array.flat)], object).reshape(array.shape)
    return Contents(array, place)


def _place(name: str, dataset: Any, file_size: int) -> int | NotRestorable:
    """Also checks that the file has every value, since HDF5 gives zeros for those that it lacks."""
    if dataset.is_virtual or dataset.external:
        raise XSTTError(f"unsupported .mat file: the values of {name!r} lie in other files")
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):  # HDF5 would convert them.
        raise XSTTError(f"damaged or unsupported .mat file: {name!r} has an unusual number type")
    size = dataset.size * dataset.dtype.itemsize
    if size > _MOST_INFLATION * file_size:
        raise _incomplete(name)
    if dataset.chunks:
        return _check_chunks(name, dataset)
    if dataset.id.get_storage_size() != size:
        raise _incomplete(name)
    offset: int | None = dataset.id.get_offset()
    return NotRestorable("its samples lie within an HDF5 header") if offset is None else offset


def _check_chunks(name: str, dataset: Any) -> NotRestorable:
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(at)[0] for at in range(settings.get_nfilters())]
    if not set(filters) <= {_DEFLATE, _SHUFFLE, _FLETCHER32} or filters.count(_DEFLATE) > 1:
        raise XSTTError(f"unsupported .mat file: {name!r} has the HDF5 filters {filters}")
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    starts = [range(0, side, step) for side, step in sides]
    if dataset.id.get_num_chunks() != math.prod(map(len, starts)):
        raise _incomplete(name)
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize
    # HDF5 would take deflated chunks for values, if the record of their filters were lost.
    if not filters and dataset.id.get_storage_size() != size * dataset.id.get_num_chunks():
        raise XSTTError(f"the .mat file is damaged: the chunks of {name!r} have a wrong size")
    for corner in itertools.product(*starts):
        skipped, data = dataset.id.read_direct_chunk(corner)
        used = [it for at, it in enumerate(filters) if not skipped >> at & 1]
        if not _unpacks_to(size, data, used):
            raise XSTTError(f"the .mat file is damaged: a chunk of {name!r} has a wrong size")
    if _DEFLATE in filters:
        return NotRestorable.packed_with("Deflate")
    return NotRestorable("its samples lie in HDF5 chunks")


def _unpacks_to(size: int, data: bytes, filters: list[int]) -> bool:
    """HDF5 inflates a chunk without a limit, and reads past the end of one that is too short."""
    if _DEFLATE not in filters:
        return len(data) == size + _CHECKSUM_BYTES * filters.count(_FLETCHER32)
    size += _CHECKSUM_BYTES * filters[: filters.index(_DEFLATE)].count(_FLETCHER32)
    inflater = zlib.decompressobj()
    return len(inflater.decompress(data, size + 1)) == size and inflater.eof


def _incomplete(name: str) -> XSTTError:
    return XSTTError(f"the .mat file is damaged or unfinished: it lacks some values of {name!r}")
