"""The camera's make and model, which rawpy does not pass on."""

import io
import struct

from xstt_codec.errors import needs_extra

with needs_extra("raw"):
    import exifread

# Canon's CR3 and Minolta's MRW keep a TIFF block this many bytes after a marker near the start.
_EMBEDDED_TIFF = {b"CMT1": 4, b"\0TTW": 8}
_CRW_MAKE_AND_MODEL = 0x080A
_CRW_FOLDER_TYPES = (0x28, 0x30)


def camera_names(data: bytes) -> dict[str, str]:
    try:
        names = _from_crw(data) if data[6:14] == b"HEAPCCDR" else _from_exif(_exif_block(data))
    except Exception:  # A label that cannot be parsed must not keep the pixels from being stored.
        return {}
    return {key: name for key, name in zip(("make", "model"), names, strict=False) if name}


def _exif_block(data: bytes) -> bytes:
    if data.startswith((b"II", b"MM")):
        return data
    if data.startswith(b"FUJIFILM"):
        start, size = struct.unpack_from(">II", data, 84)  # The embedded JPEG.
        return data[start : start + size]
    for marker, distance in _EMBEDDED_TIFF.items():
        if (position := data.find(marker, 0, 2**16)) >= 0:
            return data[position + distance :]
    return b""


def _from_exif(block: bytes) -> list[str]:
    if not block:
        return []
    tags = exifread.process_file(io.BytesIO(block), details=False, extract_thumbnail=False)
    model = tags.get("Image Model") or tags.get("Image Tag 0xC614")  # UniqueCameraModel
    return [_text(tag.values) if tag else "" for tag in (tags.get("Image Make"), model)]


def _from_crw(data: bytes) -> list[str]:
    """Search Canon's nested folders, each of which ends with the position of its table."""
    folders = [(int.from_bytes(data[2:6], "little"), len(data))]
    while folders:
        start, end = folders.pop()
        table = start + struct.unpack_from("<I", data, end - 4)[0]
        for entry in range(struct.unpack_from("<H", data, table)[0]):
            kind, size, offset = struct.unpack_from("<HII", data, table + 2 + 10 * entry)
            if kind == _CRW_MAKE_AND_MODEL:
                return list(map(_text, data[start + offset :][:size].split(b"\0")[:2]))
            if kind >> 8 in _CRW_FOLDER_TYPES and size < end - start:
                folders.append((start + offset, start + offset + size))
    return []


def _text(value: str | bytes) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else value).strip()
