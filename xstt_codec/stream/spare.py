"""The spare header, with which a recording outlives the loss of its first sector.

It lies within the header's own record, past the fields, where every release passes over it.
"""

from collections.abc import Iterator
from contextlib import suppress

from xstt_codec.errors import CorruptDataError
from xstt_codec.stream.container import (
    MAX_HEADER,
    PREFIX_SIZE,
    SECTOR,
    SIGNATURE,
    Opening,
    pack_opening,
    read_opening,
)
from xstt_codec.stream.fields import Cursor
from xstt_codec.stream.header import Header
from xstt_codec.stream.layout import MAX_TILE_PIXELS
from xstt_codec.stream.source import Source


def rebuilt_openings(source: Source) -> Iterator[Opening]:
    """What a damaged opening may have been, by either copy. Only a sound tile confirms one."""
    start = bytes(source.read(0, min(source.size, MAX_HEADER)))
    if (place := start.find(SIGNATURE, SECTOR)) >= 0:
        with suppress(CorruptDataError):
            spare = read_opening(Source(start[place:]))
            yield _with_spare(spare.header, spare.version)
    if start.startswith(SIGNATURE):
        with suppress(CorruptDataError):
            cursor = Cursor(start)
            version, _ = cursor.take(PREFIX_SIZE)[-1], cursor.uint()
            yield _with_spare(Header.read(cursor, 3, MAX_TILE_PIXELS), version)


def _with_spare(header: Header, version: int) -> Opening:
    return read_opening(Source(pack_opening(header, version, spare=True)))
