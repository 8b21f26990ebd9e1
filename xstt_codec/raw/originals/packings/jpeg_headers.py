"""The marker segments of a JPEG, up to its first scan."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import Unsupported
from xstt_codec.raw.originals.packings.lossless_jpeg import HuffmanTable, LosslessJpeg

_LOSSLESS, _TABLES, _SCAN, _RESTART_INTERVAL = 0xC3, 0xC4, 0xDA, 0xDD
_COSINE_FRAMES = (0xC0, 0xC1, 0xC2)
_OTHER_FRAMES = (0xC5, 0xC6, 0xC7, 0xC9, 0xCA, 0xCB, 0xCD, 0xCE, 0xCF, 0xF7)


@dataclass(frozen=True)
class JpegHeader:
    """`shape` counts the samples of all components. A lossy JPEG has no `packing`."""

    shape: tuple[int, int]
    components: int
    data_start: int
    packing: LosslessJpeg | None


def read_header(data: bytes, *, long_minimum: bool = False) -> JpegHeader:
    """Raises `Unsupported` for a kind of JPEG that we cannot read, and XSTTError for damage."""
    tables: dict[int, HuffmanTable] = {}
    frame, lossless, restart = b"", False, 0
    for marker, body, end in _segments(data):
        if marker in _OTHER_FRAMES:
            raise Unsupported("arithmetic, hierarchical or JPEG-LS coding")
        if marker == _LOSSLESS or marker in _COSINE_FRAMES:
            frame, lossless = body, marker == _LOSSLESS
        elif marker == _TABLES:
            tables.update(_tables(body))
        elif marker == _RESTART_INTERVAL:
            restart = int.from_bytes(body[:2])
        elif marker == _SCAN:
            precision, height, width, components = _frame_fields(frame)
            shape = height, width * components
            if not lossless:
                return JpegHeader(shape, components, end, None)
            if restart % width:
                raise Unsupported("lossless JPEG that restarts within a row")
            predictor, used = _scan_fields(body, components, tables)
            interval = restart // width or height
            packing = LosslessJpeg(
                precision, predictor, shape[1], interval, used, b"", long_minimum
            )
            return JpegHeader(shape, components, end, packing)
    raise _bad("has no scan")


def _segments(data: bytes) -> Iterator[tuple[int, bytes, int]]:
    """The marker, the body and the end of each segment."""
    if not data.startswith(b"\xff\xd8"):
        raise _bad("is missing")
    position = 2
    while position + 4 <= len(data) and data[position] == 0xFF:
        marker, length = struct.unpack_from(">BH", data, position + 1)
        if marker == 0xFF:  # A fill byte.
            position += 1
            continue
        start, position = position + 4, position + 2 + length
        if length < 2 or position > len(data):
            raise _bad("is cut short")
        yield marker, data[start:position], position


def _tables(body: bytes) -> Iterator[tuple[int, HuffmanTable]]:
    position = 0
    while position + 17 <= len(body):
        number, counts = body[position], body[position + 1 : position + 17]
        start, position = position + 17, position + 17 + sum(counts)
        yield number, HuffmanTable(counts, body[start:position])


def _frame_fields(frame: bytes) -> tuple[int, int, int, int]:
    if len(frame) < 9 or len(frame) < 6 + 3 * frame[5]:
        raise _bad("does not describe its frame")
    precision, height, width, components = struct.unpack_from(">BHHB", frame)
    if not (2 <= precision <= 16 and width and 1 <= components <= 4):
        raise _bad("describes an impossible frame")
    if not height:
        raise Unsupported("JPEG whose height follows its data")
    if components > 1 and set(frame[7 : 6 + 3 * components : 3]) != {0x11}:
        raise Unsupported("JPEG with subsampled components")
    return precision, height, width, components


def _scan_fields(
    scan: bytes, components: int, tables: dict[int, HuffmanTable]
) -> tuple[int, tuple[HuffmanTable, ...]]:
    """The predictor, and the table of each component."""
    if not scan or len(scan) != 4 + 2 * scan[0] or not 0 < scan[0] <= components:
        raise _bad("describes an impossible scan")
    if scan[0] < components:
        raise Unsupported("lossless JPEG with a scan for each component")
    predictor, _, point_transform = scan[-3:]
    if point_transform & 15:  # The standard shifts such samples, and Adobe's reader does not.
        raise Unsupported("lossless JPEG with a point transform")
    if not 1 <= predictor <= 7:
        raise Unsupported(f"lossless JPEG with predictor {predictor}")
    used = [tables.get(selector >> 4) for selector in scan[2:-3:2]]
    sound = tuple(table for table in used if table and table.is_sound)
    if len(sound) < components:
        raise _bad("lacks a sound Huffman table")
    return predictor, sound


def _bad(complaint: str) -> XSTTError:
    return XSTTError(f"the JPEG header {complaint}")
