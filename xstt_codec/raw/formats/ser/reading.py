"""The header, the frames and the time stamps of a SER file."""

import struct
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.ser import samples
from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, colour_picture
from xstt_codec.raw.model.labels import METADATA_VERSION
from xstt_codec.support.bayer import pattern_of

_HEADER = struct.Struct("<14x7i40s40s40s2Q")
# Capture programs also write 0, "mono", for a colour camera whose pattern they do not know.
_PATTERNS = {0: "", 8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_PATTERNS |= {16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
_RGB, _BGR = 100, 101
_MINUTE = 60 * 10**7  # Times count steps of 100 ns since the year 1.
_TICKS = 2**62  # .NET keeps flags in the two highest bits.
_UNCLEAR = (
    "its samples do not show their byte order, so it is read as {}-endian: if that is wrong, "
    'give --byte-order {other}, or byte_order="{other}"'
)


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


def read(path: Path, byte_order: str | None = None) -> Clip:
    header = _read_header(path)
    shape = (header.frames, header.height, header.width)[header.frames == 1 :]
    stored = np.dtype("<u2" if header.depth > 8 else "u1")
    trailer = _trailer_size(path, header, stored.itemsize)
    array = StoredArray(path, _HEADER.size, shape, stored)
    some, doubts = samples.probe(array), []
    if header.depth > 8 and not byte_order:
        telling = samples.telling_samples(array, some)
        byte_order, is_clear = samples.find_byte_order(telling, header.depth)
        other = "little" if byte_order == "big" else "big"
        doubts += [] if is_clear else [_UNCLEAR.format(byte_order, other=other)]
    if header.depth > 8 and byte_order == "big":
        array, some = replace(array, stored=np.dtype(">u2")), some.byteswap()
    if not (white := samples.white_level(some, header.depth)):
        doubts.append(f"the source looks damaged: its values exceed its {header.depth} bits")
    # Some writers declare 16 bits for any sensor, whose true depth shows where it saturates.
    is_known = white and not (header.depth == 16 and int(some.max()) + 1 in (2**10, 2**12, 2**14))
    metadata = _describe(header) | ({"white_level": white} if is_known else {})
    clip = replace(array.clip(native=True), metadata=metadata, doubts=doubts.copy)
    if trailer >= 8 * header.frames:
        ticks = read_numbers(path, array.end, np.dtype("<u8"), header.frames)
        # A longer trailer may be the start of a frame that was cut.
        if ticks.any() and (trailer == ticks.nbytes or _is_time(int(ticks[0]), header)):
            ahead = _ahead_of_utc(int(ticks[ticks.nonzero()][0]), header)
            clip = replace(clip, frame_metadata=lambda number: _captured(int(ticks[number]), ahead))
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


def _trailer_size(path: Path, header: _Header, sample_size: int) -> int:
    """The bytes after the frames. With a wrong count, time stamps and frames look alike."""
    frame_size = header.height * header.width * sample_size
    body = path.stat().st_size - _HEADER.size
    trailer = body - header.frames * frame_size
    if header.frames > 0 and 0 <= trailer < max(frame_size, 8 * header.frames + 1):
        return trailer
    if header.frames < 1:
        fault = f"the SER header counts {header.frames} frames, as after a crash"
    elif trailer < 0:
        fault = f"{CutShort(-trailer)}, for its header counts {header.frames} frames"
    else:
        fault = f"the SER header counts {header.frames} frames, but {trailer:,} more bytes follow"
    if room := _room(path, header, frame_size, body):
        fault += f". It has room for {room}: correct the count in a copy (4 bytes at offset 38)"
    raise XSTTError(fault)


def _room(path: Path, header: _Header, frame_size: int, body: int) -> int:
    """The whole frames before any time stamps, which can fill as many bytes as further frames."""
    for count in range(body // (frame_size + 8), (body - 8) // frame_size + 1):
        stamp = read_numbers(path, _HEADER.size + count * frame_size, np.dtype("<u8"), 1)
        if _is_time(int(stamp[0]), header):
            return count
    return body // frame_size


def _is_time(ticks: int, header: _Header) -> bool:
    """Whether it lies within two days of the start, in any time zone."""
    starts = filter(None, (header.utc_start, header.local_start))
    return any(abs(ticks % _TICKS - it % _TICKS) < 2 * 24 * 60 * _MINUTE for it in starts)


def _ahead_of_utc(first: int, header: _Header) -> int | None:
    """Stamps should be in UTC, but some programs write local time. None if its zone is unknown."""
    stamp, local, utc = (it % _TICKS for it in (first, header.local_start, header.utc_start))
    if not utc:
        return None if abs(stamp - local) < 7 * _MINUTE else 0
    zone = round((local - utc) / (15 * _MINUTE)) * 15 * _MINUTE
    is_local = abs(stamp - local) < abs(stamp - utc) and abs(zone) <= 14 * 60 * _MINUTE
    return zone if is_local else 0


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


def _captured(ticks: int, ahead_of_utc: int | None = 0) -> dict[str, Any]:
    time = _time(ticks - (ahead_of_utc or 0)) if ticks else None
    return {"captured": time + ("" if ahead_of_utc is None else "+00:00")} if time else {}


def _time(ticks: int) -> str | None:
    seconds, fraction = divmod(ticks % _TICKS, 10**7)
    if not 0 < seconds < (datetime.max - datetime.min).days * 86400:
        return None
    return f"{(datetime.min + timedelta(seconds=seconds)).isoformat()}.{fraction:07}"
