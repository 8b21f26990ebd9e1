"""The source's tags that hold for an export too, and their form as the metadata's `source_tags`."""

import re
import struct
import zlib

import numpy as np

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.dng import opcodes
from xstt_codec.raw.model import tag_text
from xstt_codec.raw.tiff.directories import PROFILES, Directory, Tag, code_of, pack, read_directory

with needs_extra("raw"):
    from tifffile import DATATYPE

KEY = tag_text.KEY

# Compressed sizes. An archive's catalog holds the metadata of every frame, so it must stay small.
_MAX_NOTE_BYTES, _MAX_PRIVATE_BYTES = 2**13, 2**15
_MAX_CHARACTERS = 2**23 * 4 // 3  # 8 MiB in Base64, which is within a stream's limit on metadata.

# Of TIFF's own tags, those that tell of the photograph and not of how a file stores it.
LABELS = {269, 270, 271, 272, 274, 282, 283, 285, 296, 306, 315, 316, 700, 18246, 18249}
LABELS |= {33432, 33723}  # The copyright, and IPTC's record.
# The tags of Exif, which TIFF/EP files have in their first directory.
EXIF = {33434, 33437, 34850, 34852, 34855, 34856, 34858, *range(34864, 34870), *range(36864, 37397)}
EXIF |= {37510, *range(37520, 37523), *range(37888, 37894), *range(41483, 42083)}
_STALE = {
    *(33424, 34306, 34310, 34675, 46275, 50341),  # Makers' offsets, a thumbnail's profile.
    *(50711, 50712, 50974, 50975, 52547, 52553, 52554, 52555),  # How samples were stored.
    *(50781, 50972, 51111, 52545),  # Digests, identifiers and signatures of the stored data.
    *(50828, 50973),  # An embedded original.
    *range(50966, 50972),  # The previews.
    *range(51112, 51115),  # An editor's cache.
    *range(51177, 51183),  # Depth maps and enhanced images.
    65024,  # Kodak's directory.
}
# How a JPEG was coded, its size, and how far an editor has moved the maker note.
_STALE_EXIF = {37121, 37122, 40962, 40963, 59932, 59933}
_FIRST_PRIVATE_CODE = 32768
# Maker notes that count their offsets from their own start.
_MOVABLE = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM\0", b"Apple iOS\0", b"PENTAX \0")
_WRAPPER = b"Adobe\0MakN"
_JPEG_START = re.compile(rb"\xff\xd8\xff[\xc4\xdb\xe0-\xef]")


def of_dng(first: Directory, sensor: Directory) -> Directory:
    """What holds of a DNG's first directory and that of its sensor data, as one directory."""
    labels = {code: tag for code, tag in first.tags.items() if code in LABELS}
    kept = Directory(
        first.tags | sensor.tags | labels, first.order, sensor.children | first.children
    )
    table = sensor.numbers("LinearizationTable")
    if table is not None and (steps := kept.data("OpcodeList1")):
        kept.drop("OpcodeList1")
        if steps := opcodes.after_linearisation(steps, table):
            kept.tags[code_of("OpcodeList1")] = Tag.of_bytes(steps)
    if kept.numbers("WhiteLevel") is None:  # Its default follows the depth, which is not kept.
        white = 2 ** int(np.clip(sensor.number("BitsPerSample") or 16, 1, 16)) - 1
        kept.tags[code_of("WhiteLevel")] = Tag(DATATYPE.LONG, np.array([white], np.uint32))
    size = {code_of("ImageWidth"), code_of("ImageLength")}  # To notice a mosaic that was cut.
    kept.keep(lambda code: code in LABELS | size or code >= _FIRST_PRIVATE_CODE)
    kept.keep(lambda code: code not in _STALE)
    _limit_private_data(kept)
    return _with_movable_exif(kept)


def of_other_raw(first: Directory) -> Directory:
    """The labels, Exif and GPS of a raw whose other tags only its maker understands."""
    first.children.pop(PROFILES, None)
    exif = first.child("ExifTag")
    exif.tags = {code: tag for code, tag in first.tags.items() if code in EXIF} | exif.tags
    first.keep(lambda code: code in LABELS)
    return _with_movable_exif(first)


def _with_movable_exif(kept: Directory) -> Directory:
    exif = kept.child("ExifTag")
    exif.keep(lambda code: code >= _FIRST_PRIVATE_CODE and code not in _STALE_EXIF)
    if stray := kept.tags.pop(code_of("MakerNote"), None):
        exif.tags.setdefault(code_of("MakerNote"), stray)
    if _exceeds(exif.data("MakerNote"), _MAX_NOTE_BYTES):
        exif.drop("MakerNote")
    note = exif.tags.get(code_of("MakerNote"))
    movable = kept.number("MakerNoteSafety") == 1 or exif.data("MakerNote").startswith(_MOVABLE)
    if note and not movable:
        exif.drop("MakerNote")
        if note.position < 2**32:
            kept.tags.setdefault(code_of("DNGPrivateData"), _wrapped(note, kept.order))
    return kept


def _wrapped(note: Tag, order: str) -> Tag:
    """A maker note as Adobe's converter keeps it: with the position that its offsets assume."""
    data, mark = note.values.tobytes(), b"II" if order == "<" else b"MM"
    header = struct.pack(">I2sI", 6 + len(data), mark, note.position)
    return Tag.of_bytes(_WRAPPER + header + data + bytes(len(data) % 2), DATATYPE.BYTE)


def _limit_private_data(kept: Directory) -> None:
    """Cut a maker's data down if it is large, and drop it if that is not enough."""
    if not _exceeds(data := kept.data("DNGPrivateData"), _MAX_PRIVATE_BYTES):
        return
    kept.drop("DNGPrivateData")
    data = _without_pictures(data)
    if data.startswith(_WRAPPER) and _exceeds(data, _MAX_PRIVATE_BYTES):
        size = int.from_bytes(data[len(_WRAPPER) :][:4])  # Other blocks follow the maker note.
        data = data[: len(_WRAPPER) + 4 + size + size % 2]
    if not _exceeds(data, _MAX_PRIVATE_BYTES):
        kept.tags[code_of("DNGPrivateData")] = Tag.of_bytes(data, DATATYPE.BYTE)


def _without_pictures(data: bytes) -> bytes:
    """Zeros take the place of each JPEG, so that the offsets around it hold."""
    blanked, position = bytearray(data), 0
    while found := _JPEG_START.search(data, position):
        if (end := data.find(b"\xff\xd9", found.end())) < 0:
            break
        position = end + 2
        blanked[found.start() : position] = bytes(position - found.start())
    return bytes(blanked)


def _exceeds(data: bytes, limit: int) -> bool:
    return len(data) > limit and len(zlib.compress(data, 1)) > limit


def to_text(kept: Directory, limit: int = _MAX_CHARACTERS) -> str:
    """The largest tags are deleted from `kept` until the text has at most `limit` characters."""
    while len(text := tag_text.encode(pack(kept))) > limit:
        if not (tags := [(each, code) for each in kept.walk() for code in each.tags]):
            break
        owner, code = max(tags, key=lambda found: found[0].tags[found[1]].values.nbytes)
        del owner.tags[code]
    return text


def from_text(text: object) -> Directory:
    return read_directory(tag_text.decode(text))
