"""Mosaics and packed planes saved as .npy files, or as an array of an .npz file."""

import math
import struct
import zipfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.stored_arrays import StoredArray, held_clip
from xstt_codec.raw.formats.variables import Variable, read_chosen
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, NotRestorable, parsing
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.support.arrays import Array

_LOCAL_HEADER = struct.Struct("<26xHH")  # Of a zip member: the lengths of its name and extra field.
_CHECKED_AT_ONCE = 2**20


def read(path: Path, array_name: str | None = None) -> Clip:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        with parsing(".npz" if is_zip else ".npy"):
            if is_zip:
                return _read_npz(path, file, array_name)
            return _read(path, file, path.stat().st_size, 0)


def _read_npz(path: Path, file: IO[bytes], array_name: str | None) -> Clip:
    with zipfile.ZipFile(file) as members:
        entries = members.infolist()
        if len(entries) == 1 and array_name in (None, entries[0].filename.removesuffix(".npy")):
            return _read_member(path, file, members, entries[0])
        return read_chosen([_variable(path, file, members, it) for it in entries], array_name)


def _variable(
    path: Path, file: IO[bytes], members: zipfile.ZipFile, entry: zipfile.ZipInfo
) -> Variable:
    def value() -> Array:
        with members.open(entry) as member:
            array: Array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # zipfile tests the checksum at the end.
                raise XSTTError(f"the .npz file is damaged: more data follows {name!r}")
            return array

    name, shape, kind = entry.filename.removesuffix(".npy"), tuple[int, ...](), "O"
    if name != entry.filename:
        with members.open(entry) as member:
            shape, _, dtype = _read_header(member)
        kind = dtype.kind
        shape += (dtype.itemsize // 4,) if kind == "U" else ()  # So its size counts letters.
    return Variable(name, shape, kind, value, partial(_read_member, path, file, members, entry))


def _read_member(
    path: Path, file: IO[bytes], members: zipfile.ZipFile, entry: zipfile.ZipInfo
) -> Clip:
    start = None
    if entry.compress_type == zipfile.ZIP_STORED:
        with members.open(entry) as member:  # The samples are read past zipfile and its check.
            while member.read(_CHECKED_AT_ONCE):
                pass
        file.seek(entry.header_offset)
        lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        start = file.tell() + sum(lengths)
    with members.open(entry) as member:
        return _read(path, member, entry.file_size, start)


def _read(path: Path, file: IO[bytes], size: int, start: int | None) -> Clip:
    """`file` holds an .npy of `size` bytes. Unless it is deflated, it lies at `start` in `path`."""
    given, fortran_order, stored = _read_header(file)
    if stored.hasobject:
        raise XSTTError("an array of Python objects is unsupported: save the sensor's integers")
    shape, length = mosaic_shape(given), math.prod(given) * stored.itemsize
    if (spare := size - file.tell() - length) < 0:
        raise CutShort(-spare)
    if spare:
        raise XSTTError("more data follows the first array: save each in a file of its own")
    offset = None if start is None else start + file.tell()
    if offset is not None and not fortran_order:
        return StoredArray(path, offset, shape, stored).clip()
    file.seek(0)
    array = np.lib.format.read_array(file, allow_pickle=False).reshape(shape)
    place = NotRestorable.packed_with("Deflate") if offset is None else offset
    return held_clip(array, place, stored)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(file)


def write_npy(file: BinaryIO, clip: Clip) -> None:
    """Not with `numpy.save`, which needs the whole array and hides why a write failed."""
    parts: Iterable[Array] = map(clip.frames, clip.batches()) if clip.held is None else [clip.held]
    fortran_order = clip.held is not None and np.isfortran(clip.held)
    header = {"descr": clip.dtype.str, "fortran_order": fortran_order, "shape": clip.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for part in parts:
        file.write(part.ravel("F" if fortran_order else "C").data)
