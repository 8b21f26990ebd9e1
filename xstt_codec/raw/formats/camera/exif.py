"""The Exif and GPS data of camera files, which rawpy does not pass on."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.formats.dng.metadata import describe_labels
from xstt_codec.raw.tiff.directories import Directory, code_of, decoded, read_directory

_HEADER_BYTES = 2**16  # CR3 and MRW keep their TIFF blocks near the start.
_PANASONIC_JPEG = 46
_CRW_NAMES, _CRW_TIME = 0x080A, 0x180E
_CRW_FOLDER_TYPES = (0x28, 0x30)
_CRW_IN_TABLE = 0x4000  # The flag of a record whose eight bytes replace its size and offset.
_CRW_MAX_RECORDS = 4096


def describe_exif(data: bytes) -> dict[str, Any]:
    """The labels that a file's own tags state, and the tags themselves, for an export."""
    if data[6:14] == b"HEAPCCDR":
        return _describe_crw(data)
    tags = kept.of_other_raw(_first_directory(data))
    if not any(directory.tags for directory in tags.walk()):
        return {}
    return describe_labels(tags) | {kept.KEY: kept.to_text(tags)}


def _first_directory(data: bytes) -> Directory:
    if data.startswith((b"II", b"MM")):
        first = read_directory(data)
        if data.startswith(b"IIU\0") and (jpeg := first.tags.get(_PANASONIC_JPEG)):
            fuller = _of_jpeg(jpeg.values.tobytes(), 0)
            return fuller if fuller.tags else first
        return first
    if data.startswith(b"FUJIFILM"):
        return _of_jpeg(data, int.from_bytes(data[84:88]))
    if data.startswith(b"\0MRM"):
        return _after(data, b"\0TTW", skip=4)
    first = _after(data, b"CMT1")  # CR3 has a box for each directory.
    for name, box in (("ExifTag", b"CMT2"), ("GPSTag", b"CMT4")):
        first.children[code_of(name)] = [_after(data, box)]
    return first


def _after(data: bytes, marker: bytes, skip: int = 0) -> Directory:
    position = data.find(marker, 0, _HEADER_BYTES)
    if position < 0:
        return Directory()
    return read_directory(data, position + len(marker) + skip)


def _of_jpeg(data: bytes, start: int) -> Directory:
    position = start + 2
    while b"\xff\xe0" <= data[position : position + 2] <= b"\xff\xef":
        if data[position + 4 : position + 10] == b"Exif\0\0":
            return read_directory(data, position + 10)
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    return Directory()


def _describe_crw(data: bytes) -> dict[str, Any]:
    order = "<" if data.startswith(b"II") else ">"
    found: dict[str, str] = {}
    for kind, record in _crw_records(memoryview(data), order):
        if kind == _CRW_NAMES:
            names = map(decoded, bytes(record[:256]).split(b"\0"))
            found |= dict(zip(("make", "model"), names, strict=False))
        elif kind == _CRW_TIME and len(record) >= 4:
            # The camera's clock, counted as if it were UTC. rawpy moves it to the local zone.
            (seconds,) = struct.unpack_from(order + "I", record)
            if (time := datetime.fromtimestamp(seconds, UTC)).year > 1970:
                found["captured"] = time.replace(tzinfo=None).isoformat()
    return {key: value for key, value in found.items() if value}


def _crw_records(file: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Search Canon's nested folders, each of which ends with the position of its table."""
    folders, room = [file[struct.unpack_from(order + "I", file, 2)[0] :]], _CRW_MAX_RECORDS
    while folders:
        if len(folder := folders.pop()) < 4:
            continue
        if len(table := folder[struct.unpack(order + "I", folder[-4:])[0] :]) < 2:
            continue
        count = min(struct.unpack_from(order + "H", table)[0], (len(table) - 2) // 10, room)
        room -= count
        for start in range(2, 2 + 10 * count, 10):
            kind, size, offset = struct.unpack_from(order + "HII", table, start)
            if kind & _CRW_IN_TABLE:
                yield kind ^ _CRW_IN_TABLE, table[start + 2 : start + 10]
            elif kind >> 8 in _CRW_FOLDER_TYPES:
                folders.append(folder[offset : offset + size])
            else:
                yield kind, folder[offset : offset + size]
