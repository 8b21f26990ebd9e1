"""Unpacking a .fits.gz file, no further than its headers declare."""

import gzip
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.fits.units import MAX_HEADER_BYTES, read_unit
from xstt_codec.raw.model.errors import CutShort

_MAX_BYTES, _PIECE_BYTES = 2**32, 2**20


def check_size(size: int) -> None:
    if size > _MAX_BYTES:
        raise XSTTError("it unpacks to over 4 GiB, which would be held whole: gunzip it first")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A temporary file. The stream has been read to its end, so it has passed its checksum."""
    with tempfile.TemporaryDirectory(prefix="xstt-") as folder:
        plain = Path(folder, "unpacked.fits")
        with gzip.open(path) as source, plain.open("w+b") as target:
            try:
                _unpack(source, target)
            except EOFError:
                raise CutShort(1) from None
        yield plain


def _unpack(source: gzip.GzipFile, target: BinaryIO) -> None:
    """Stays one header ahead of the last unit that it knows."""
    position = number = size = 0
    while piece := source.read(_PIECE_BYTES):
        target.seek(size)
        size += target.write(piece)
        while size > position + MAX_HEADER_BYTES:
            position, number = read_unit(target, position, number).end, number + 1
            check_size(position)
