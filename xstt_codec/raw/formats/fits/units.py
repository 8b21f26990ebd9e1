"""The header and data units of a FITS file, each checked against the file's size.

astropy's own walk only warns of a file that is cut short, and reads one without an END card whole.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.model.errors import CutShort

with needs_extra("fits"):
    from astropy.io import fits as fits  # For the other modules too.

BLOCK, CARD = 2880, 80
NUMBER_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
MAX_HEADER_BYTES = 2**22
_MAX_AXES, _MAX_COLUMNS = 32, 999
_ONES, _SUMMED_AT_ONCE = 2**32 - 1, 2**22
# Headers must be printable ASCII, but capture programs write degree signs and zeros.
_PRINTABLE = b" " * 32 + bytes(range(32, 127)) + b"?" * 129


@dataclass(frozen=True)
class Unit:
    """The header lies at `start`, and `size` bytes at `offset`. `number` counts from 0."""

    number: int
    header: fits.Header
    start: int
    offset: int
    size: int

    @property
    def end(self) -> int:
        """With the padding to a whole block."""
        return self.offset + -(-self.size // BLOCK) * BLOCK

    @property
    def is_compressed(self) -> bool:
        return value_of(self.header, "ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        is_array = value_of(self.header, "XTENSION") in (None, "IMAGE", "IUEIMAGE")
        return self.is_compressed or (is_array and self.size > 0)


def value_of(header: fits.Header, *keywords: str) -> Any:
    """Of the first keyword that has a value, or None. Some writers leave the quotes off a text."""
    for keyword in keywords:
        try:
            value = header.get(keyword)
        except fits.VerifyError:
            text = vars(header.cards[keyword]).get("_image", "").partition("=")[2]
            value = re.sub(r"\s+/.*", "", text).strip(" '\"") or None
        if value is not None:
            return value
    return None


def count_of(header: fits.Header, keyword: str, default: int | None = None) -> int:
    value = value_of(header, keyword) if keyword in header else default
    if type(value) is not int or value < 0:
        raise XSTTError(f"the FITS header is damaged: its {keyword} is {value!r}")
    return value


def shape_of(header: fits.Header, prefix: str = "") -> tuple[int, ...]:
    """In NumPy's order. The keywords of a compressed image have the prefix Z."""
    if (axes := count_of(header, f"{prefix}NAXIS")) > _MAX_AXES:
        raise XSTTError(f"the FITS header is damaged: it claims {axes} axes")
    return tuple(count_of(header, f"{prefix}NAXIS{axis}") for axis in range(axes, 0, -1))


def bits_of(header: fits.Header, prefix: str = "") -> int:
    if (bits := value_of(header, f"{prefix}BITPIX")) not in NUMBER_TYPES:
        raise XSTTError(f"the FITS header is damaged: its {prefix}BITPIX is {bits!r}")
    return int(bits)


def units(path: Path) -> Iterator[Unit]:
    position, number, file_size = 0, 0, path.stat().st_size
    with path.open("rb") as file:
        while not number or (position < file_size and not _is_padding(file, position)):
            unit = read_unit(file, position, number)
            if (missing := unit.offset + unit.size - file_size) > 0:
                raise CutShort(missing)
            yield unit
            position, number = unit.end, number + 1


def read_unit(file: BinaryIO, position: int, number: int) -> Unit:
    """Reads only its header."""
    file.seek(position)
    if not number and file.read(9) != b"SIMPLE  =":
        raise XSTTError("not a FITS file: it does not start with SIMPLE")
    if number and not b"XTENSION".startswith(file.read(8)):
        raise XSTTError(f"the FITS file is damaged: no header follows unit {number - 1}")
    header = read_header(file, position)
    shape, extra = shape_of(header), count_of(header, "PCOUNT", 0)
    count = count_of(header, "GCOUNT", 1) * (extra + math.prod(shape)) if shape else 0
    unit = Unit(number, header, position, file.tell(), count * abs(bits_of(header)) // 8)
    if unit.size < (math.prod(shape) * abs(bits_of(header)) // 8 if shape else 0):
        raise XSTTError("the FITS header is damaged: its GCOUNT is 0")
    if count_of(header, "TFIELDS", 0) > _MAX_COLUMNS:  # astropy would count up to it.
        raise XSTTError("the FITS header is damaged: a table claims too many columns")
    return unit


def doubts_about_units(path: Path) -> Iterator[str]:
    """A file that was cut between two units looks whole, unless it says how many it has."""
    first, *others = units(path)
    if type(stated := value_of(first.header, "NEXTEND")) is int and stated > len(others):
        yield f"the source may be cut short: its NEXTEND is {stated}, but it has {len(others)}"
    yield from _failed_checksums(path)


def _failed_checksums(path: Path) -> Iterator[str]:
    """A warning for the first unit that fails the DATASUM or the CHECKSUM in its header."""
    for unit in units(path):
        stated, whole = str(value_of(unit.header, "DATASUM")).strip(), "CHECKSUM" in unit.header
        if not (stated.isdecimal() or whole):
            continue
        data = _sum(path, unit.offset, unit.end - unit.offset)
        if stated.isdecimal() and (data - int(stated)) % _ONES:
            yield f"the source looks damaged: unit {unit.number} fails its own checksum, DATASUM"
            return
        if whole and (data + _sum(path, unit.start, unit.offset - unit.start)) % _ONES:
            cause = "is damaged, or its header was edited"
            yield f"the source {cause}: unit {unit.number} fails its own checksum, CHECKSUM"
            return


def _sum(path: Path, start: int, size: int) -> int:
    """Of 32-bit words. Modulo `_ONES`, that is FITS's sum in ones' complement."""
    total = 0
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, size, _SUMMED_AT_ONCE):
            data = file.read(min(_SUMMED_AT_ONCE, size - done))
            total += int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    return total


def _is_padding(file: BinaryIO, position: int) -> bool:
    """Some writers pad a file further. All of the rest counts: zeros may hide a lost header."""
    file.seek(position)
    return not any(block.strip(b"\0 \r\n") for block in iter(lambda: file.read(BLOCK), b""))


def read_header(file: BinaryIO, position: int) -> fits.Header:
    file.seek(position)
    cards: list[str] = []
    for _ in range(MAX_HEADER_BYTES // BLOCK):
        if len(block := file.read(BLOCK)) < BLOCK:
            raise CutShort(BLOCK - len(block))
        text = block.translate(_PRINTABLE).decode()
        for card in (text[at : at + CARD] for at in range(0, BLOCK, CARD)):
            if card.startswith("END     "):
                return fits.Header.fromstring("".join(cards))
            cards.append(card)
    raise XSTTError("the FITS header is damaged: it has no END")
