"""Scattered strips. Nearly all of LibRaw's decoders read on from the first, whatever lies there."""

from itertools import accumulate

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.tiff.chunks import UNCOMPRESSED, chunk_shape
from xstt_codec.raw.tiff.walker import Code, Ifd, TiffWalker


def with_strips_joined(tiff: TiffWalker) -> bytes:
    """The file, with any scattered strips copied to its end in order, and listed there."""
    data = tiff.read(0, tiff.size)
    for tags in tiff.directories():
        if strips := _scattered(tags):
            _, position, size = tags.entries[Code.StripOffsets]
            if size != 4 * len(strips) or sum(length for _, length in strips) > tiff.size:
                raise XSTTError("the camera file's strips lie apart, where LibRaw misreads them")
            starts = accumulate((length for _, length in strips[:-1]), initial=len(data))
            listed = np.array([*starts]).astype(f"{tiff.order}u4").tobytes()
            copies = (data[offset : offset + length] for offset, length in strips)
            data = b"".join([data[:position], listed, data[position + size :], *copies])
    return data


def _scattered(tags: Ifd) -> list[tuple[int, int]]:
    """The offset and length of each uncompressed strip of a mosaic, unless they are in a row."""
    try:
        offsets, sizes = tags.numbers(Code.StripOffsets), tags.numbers(Code.StripByteCounts)
        kind = tags.number(Code.Compression, UNCOMPRESSED), tags.number(Code.SamplesPerPixel, 1)
        if kind != (UNCOMPRESSED, 1) or len(offsets) < 2 or len(offsets) != len(sizes):
            return []
        (rows, width), bits = chunk_shape(tags), tags.number(Code.BitsPerSample)
    except XSTTError:  # Makers put other things under these tags.
        return []
    if offsets == [*accumulate(sizes[:-1], initial=offsets[0])]:
        return []
    if sizes[0] not in (rows * -(-width * bits // 8), rows * width * 2):
        raise XSTTError("the camera file's strips lie apart, and their size does not suit the rows")
    return list(zip(offsets, sizes, strict=True))
