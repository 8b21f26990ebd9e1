"""Mosaics and packed planes saved as .npy files, or as the only array of an .npz file."""

import math
import struct
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats import whole_numbers
from xstt_codec.raw.formats.stored_arrays import StoredArray
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, NotRestorable, parsing
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.raw.originals.orders import Kind, Order
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.placement import PackedRun, Placement, Window
from xstt_codec.support.arrays import Array

_LOCAL_HEADER = struct.Struct("<26xHH")  # Of a zip member: the lengths of its name and extra field.


def read(path: Path) -> Clip:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        with parsing(".npz" if is_zip else ".npy"):
            return _read_npz(path, file) if is_zip else _read(path, file, path.stat().st_size, 0)


def _read_npz(path: Path, file: IO[bytes]) -> Clip:
    with zipfile.ZipFile(file) as members:
        if len(names := members.namelist()) != 1:
            listed = ", ".join(repr(name.removesuffix(".npy")) for name in names[:8])
            raise XSTTError(
                f"the file holds {len(names)} arrays ({listed}): save the mosaic in one of its own"
            )
        [entry], start = members.infolist(), None
        if entry.compress_type == zipfile.ZIP_STORED:
            if members.testzip():  # The samples are read past zipfile, and so past its check.
                raise XSTTError("the .npz file is damaged: its array fails its checksum")
            file.seek(entry.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            start = file.tell() + sum(lengths)
        with members.open(entry) as member:
            return _read(path, member, entry.file_size, start)


def _read(path: Path, file: IO[bytes], size: int, start: int | None) -> Clip:
    """`file` holds an .npy of `size` bytes. Unless it is deflated, it lies at `start` in `path`."""
    given, fortran_order, stored = _read_header(file)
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
    numbers = whole_numbers.conversion(stored, [array])
    frame = RawFrame(numbers.to_samples(array), metadata=whole_numbers.noted(numbers))
    clip = Clip.of(frame, partial(_locate_fortran, offset, numbers))
    return replace(clip, locate_planes=lambda *_: clip.locate()) if offset is None else clip


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    header = (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(file)
    if header[2].hasobject:
        raise XSTTError("an array of Python objects is unsupported: save the sensor's values")
    return header


def _locate_fortran(offset: int | None, numbers: Numbers, mosaic: Array) -> Iterable[Placement]:
    if offset is None:
        raise NotRestorable.packed_with("Deflate")
    height, width = mosaic.shape[-2:]
    window = Window(0, 0, mosaic.size // width, width)
    run = PackedRun(offset, mosaic.size * numbers.stored.itemsize, window, numbers.simplest(width))
    order = Order(Kind.AXES_REVERSED, mosaic.shape)
    return [Placement(range(window.height // height), [run], (order,))]


def write_npy(file: BinaryIO, clip: Clip) -> None:
    """Not with `numpy.save`, which needs the whole array and hides why a write failed."""
    parts: Iterable[Array] = map(clip.frames, clip.batches()) if clip.held is None else [clip.held]
    fortran_order = clip.held is not None and np.isfortran(clip.held)
    header = {"descr": clip.dtype.str, "fortran_order": fortran_order, "shape": clip.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for part in parts:
        file.write(part.ravel("F" if fortran_order else "C").data)
