"""SER, the video format of planetary imaging, by version 3 of its description."""

import struct
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, colour_picture
from xstt_codec.raw.model.labels import METADATA_VERSION
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import pattern_of

_HEADER = struct.Struct("<14x7i40s40s40s2Q")
# Capture programs also write 0, "mono", for a colour camera whose pattern they do not know.
_PATTERNS = {0: "", 8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_PATTERNS |= {16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
_RGB, _BGR = 100, 101
_PROBES, _PROBE_SAMPLES = 16, 2**14


class _Header(NamedTuple):
    camera_id: int
    colour: int
    byte_order: int
    width: int
    height: int
    depth: int
    frames: int
    observer: bytes
    instrument: bytes
    telescope: bytes
    local_start: int
    utc_start: int


def read(path: Path) -> Clip:
    header = _read_header(path)
    shape = (header.frames, header.height, header.width)[header.frames == 1 :]
    stored = np.dtype("<u2" if header.depth > 8 else "u1")
    trailer = _trailer_size(header, stored.itemsize, path.stat().st_size)
    array = StoredArray(path, _HEADER.size, shape, stored)
    if header.depth > 8 and _is_big_endian(array):
        array = replace(array, stored=np.dtype(">u2"))
    clip = replace(array.clip(native=True), metadata=_describe(header))
    if trailer >= 8 * header.frames:
        ticks = read_numbers(path, array.end, np.dtype("<u8"), header.frames)
        # A longer trailer may be the start of a frame that was cut.
        if ticks.any() and (trailer == ticks.nbytes or _are_times(ticks, header)):
            clip = replace(clip, frame_metadata=lambda number: _captured(int(ticks[number])))
    return replace(clip, pattern=pattern_of(clip.metadata.get("cfa", [])))


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        data = file.read(_HEADER.size)
    if len(data) < _HEADER.size:
        raise CutShort(_HEADER.size - len(data))
    header = _Header(*_HEADER.unpack(data))
    if header.colour in (_RGB, _BGR):
        raise colour_picture("a video of three colour channels")
    sides = header.width, header.height
    if header.colour not in _PATTERNS or not 1 <= header.depth <= 16 or min(sides) < 1:
        raise XSTTError(
            f"not a SER file, or a damaged one: it claims {header.width}x{header.height} pixels of "
            f"{header.depth} bits, and colour type {header.colour}"
        )
    return header


def _trailer_size(header: _Header, sample_size: int, file_size: int) -> int:
    """The bytes after the frames. With a wrong count, time stamps and frames look alike."""
    frame_size, body = header.height * header.width * sample_size, file_size - _HEADER.size
    trailer = body - header.frames * frame_size
    if header.frames > 0 and 0 <= trailer < max(frame_size, 8 * header.frames + 1):
        return trailer
    if header.frames < 1:
        fault = f"the SER header counts {header.frames} frames, as after a crash"
    elif trailer < 0:
        fault = f"{CutShort(-trailer)}, for its header counts {header.frames} frames"
    else:
        fault = f"the SER header counts {header.frames} frames, but {trailer:,} more bytes follow"
    if room := body // frame_size:
        fault += f". It has room for {room}: correct the count in a copy (4 bytes at offset 38)"
    raise XSTTError(fault)


def _is_big_endian(array: StoredArray) -> bool:
    """Writers disagree on what the header's flag means, so the data decides.

    Between neighbours of one colour, the high byte changes less than the low one. Without a clear
    sign the answer is no, since nearly all writers are little-endian.
    """
    count = (array.end - array.offset) // 2
    length = min(count, _PROBE_SAMPLES)
    changes, has_first = np.zeros(2, np.int64), False
    for start in {(count - length) * probe // _PROBES for probe in range(_PROBES + 1)}:
        probe = read_numbers(array.path, array.offset + 2 * start, np.dtype("u1"), 2 * length)
        octets = probe.reshape(-1, 2).T.astype(np.int16, order="C")
        changes += np.abs(octets[:, 2:] - octets[:, :-2]).sum(axis=1)
        has_first = has_first or bool(octets[0].any())
    # A first byte of zero throughout is as likely to be 8 bits that were shifted left.
    return has_first and bool(2 * changes[0] < changes[1])


def _are_times(ticks: Array, header: _Header) -> bool:
    """Whether the first lies within two days of the start, in any time zone."""
    starts = header.utc_start, header.local_start
    return any(abs(int(ticks[0]) % 2**62 - it % 2**62) < 2 * 86400 * 10**7 for it in starts if it)


def _describe(header: _Header) -> dict[str, Any]:
    found = {
        "raw_version": METADATA_VERSION,
        "bit_depth": header.depth,
        "artist": _text(header.observer),
        "model": _text(header.instrument),
        "telescope": _text(header.telescope),
        "local_start": _time(header.local_start),
        **_captured(header.utc_start),
    }
    if letters := _PATTERNS[header.colour]:
        found |= {"cfa": [letters[:2], letters[2:]], "channels": "RGB" if "G" in letters else "CYM"}
    return {key: value for key, value in found.items() if value}


def _text(field: bytes) -> str:
    text = field.partition(b"\0")[0].strip()
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _captured(ticks: int) -> dict[str, Any]:
    return {"captured": f"{time}+00:00"} if (time := _time(ticks)) else {}


def _time(ticks: int) -> str | None:
    """A time in steps of 100 ns since the year 1. .NET keeps flags in the two highest bits."""
    seconds, fraction = divmod(ticks % 2**62, 10**7)
    if not 0 < seconds < (datetime.max - datetime.min).days * 86400:
        return None
    return f"{(datetime.min + timedelta(seconds=seconds)).isoformat()}.{fraction:07}"
