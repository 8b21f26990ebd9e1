"""The header and data units of a FITS file, each checked against the file's size.

astropy's own walk only warns of a file that is cut short, and reads one without an END card whole.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.raw.model.errors import CutShort

with needs_extra("fits"):
    from astropy.io import fits as fits  # For the other modules too.

BLOCK, CARD = 2880, 80
NUMBER_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_HEADER_BYTES = 2**22
_MAX_AXES, _MAX_COLUMNS = 32, 999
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
    def is_compressed(self) -> bool:
        return value_of(self.header, "ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        is_array = value_of(self.header, "XTENSION") in (None, "IMAGE", "IUEIMAGE")
        return self.is_compressed or (is_array and self.size > 0)


def value_of(header: fits.Header, *keywords: str) -> Any:
    """Of the first keyword that has a value, or None. A card that cannot be parsed has none."""
    for keyword in keywords:
        try:
            value = header.get(keyword)
        except fits.VerifyError:
            continue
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
        if file.read(9) != b"SIMPLE  =":
            raise XSTTError("not a FITS file: it does not start with SIMPLE")
        while position < file_size:
            file.seek(position)
            start = file.read(8)
            if number and _is_padding(file, position):
                return
            if number and not b"XTENSION".startswith(start):
                raise XSTTError(f"the FITS file is damaged: no header follows unit {number - 1}")
            header = read_header(file, position)
            shape, extra = shape_of(header), count_of(header, "PCOUNT", 0)
            count = count_of(header, "GCOUNT", 1) * (extra + math.prod(shape)) if shape else 0
            unit = Unit(number, header, position, file.tell(), count * abs(bits_of(header)) // 8)
            if unit.size < (math.prod(shape) * abs(bits_of(header)) // 8 if shape else 0):
                raise XSTTError("the FITS header is damaged: its GCOUNT is 0")
            if count_of(header, "TFIELDS", 0) > _MAX_COLUMNS:  # astropy would count up to it.
                raise XSTTError("the FITS header is damaged: a table claims too many columns")
            if (missing := unit.offset + unit.size - file_size) > 0:
                raise CutShort(missing)
            yield unit
            position, number = unit.offset + -(-unit.size // BLOCK) * BLOCK, number + 1


def _is_padding(file: BinaryIO, position: int) -> bool:
    """Some writers pad a file further. All of the rest counts: zeros may hide a lost header."""
    file.seek(position)
    return not any(block.strip(b"\0 \r\n") for block in iter(lambda: file.read(BLOCK), b""))


def read_header(file: BinaryIO, position: int) -> fits.Header:
    file.seek(position)
    cards: list[str] = []
    for _ in range(_MAX_HEADER_BYTES // BLOCK):
        if len(block := file.read(BLOCK)) < BLOCK:
            raise CutShort(BLOCK - len(block))
        text = block.translate(_PRINTABLE).decode()
        for card in (text[at : at + CARD] for at in range(0, BLOCK, CARD)):
            if card.startswith("END     "):
                return fits.Header.fromstring("".join(cards))
            cards.append(card)
    raise XSTTError("the FITS header is damaged: it has no END")
