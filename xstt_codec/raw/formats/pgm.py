"""Mosaics saved as PGM, binary (P5) or text (P2).

Pillow is of no use here: it stretches values so that the file's maxval becomes 255 or 65535.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import colour_picture
from xstt_codec.raw.model.shapes import stack_frames
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.placement import Placement, back_to_back

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")++(\d{1,10})"
_HEADER = re.compile(rb"(?:\s|" + _COMMENT + rb")*+P([25])" + 3 * _NUMBER + rb"(?!\d)")
_END_OF_HEADER = re.compile(rb"(?:" + _COMMENT + rb")?(\r\n|\s)")

_Image = tuple[NDArray[Any], int]  # Values and maxval.


def read(path: Path) -> Clip:
    whole = path.read_bytes()
    data = _without_byte_order_mark(whole)
    if data.startswith((b"P3", b"P6")):
        raise colour_picture("a colour image")
    is_text = _header(data, 0)[1] == b"2"
    # The recipe of a text file has no runs: all of its text is kept, compressed.
    images, starts = (_text_images(data), []) if is_text else _binary_images(data)
    mosaic = stack_frames([values for values, _ in images])
    frame = RawFrame(mosaic, metadata={"white_level": max(maxval for _, maxval in images)})
    clip = Clip.of(frame, partial(_locate, [start + len(whole) - len(data) for start in starts]))
    # With one more digit, the last number could still be a value.
    ends_in_number = is_text and mosaic.size and data[-1:].isdigit()
    if ends_in_number and 0 < 10 * int(mosaic.flat[-1]) <= images[-1][1]:
        return replace(clip, doubts=lambda: ["the source may be cut short: it ends within a line"])
    return clip


def _locate(starts: list[int], mosaic: NDArray[Any]) -> Iterator[Placement]:
    height, width = mosaic.shape[-2:]
    packing = BitStrings.of_dtype(mosaic.dtype.newbyteorder(">"), width)
    for number, start in enumerate(starts):
        [placement] = back_to_back(start, (height, width), packing, height * packing.stride)
        yield replace(placement, frames=range(number, number + 1))


def _without_byte_order_mark(data: bytes) -> bytes:
    """Undo what Windows editors and shells do to a text file."""
    if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.removeprefix(codecs.BOM_UTF8)
    text = data.decode("utf-16", errors="replace").encode()
    if _header(text, 0)[1] != b"2":
        raise XSTTError("the binary PGM file was saved as UTF-16 text, which damages its values")
    return text


def _header(data: bytes, position: int) -> re.Match[bytes]:
    header = _HEADER.match(data, position)
    if header is None:
        raise XSTTError("not a PGM file: expected P2 or P5, then width, height and maxval")
    if not 0 < int(header[4]) < 2**16:
        raise XSTTError(f"the PGM maxval is {int(header[4])}, but must be from 1 to 65535")
    return header


def _binary_images(data: bytes) -> tuple[list[_Image], list[int]]:
    """The images, and where the values of each start."""
    images, starts, position = [], [], 0
    while position < len(data):
        header = _header(data, position)
        width, height, maxval = map(int, header.groups()[1:])
        dtype = np.dtype(">u2" if maxval > 255 else "u1")
        separator = _END_OF_HEADER.match(data, header.end())
        if separator is None:
            raise XSTTError("the PGM header does not end with white space")
        start, size = separator.end(), height * width * dtype.itemsize
        position = start + size
        # A final newline is spare, unless it could as well be the header that has a byte too many.
        if separator[1] == b"\n" and not data[start : start + 1].isspace():
            position += len(data) == position + 1 and data.endswith(b"\n")
        if position != len(data) and not data.startswith(b"P5", position):
            raise XSTTError(
                f"the PGM header promises {size} bytes of values, but {len(data) - start} follow"
            )
        images.append(_image(np.frombuffer(data, dtype, height * width, start), header))
        starts.append(start)
    return images, starts


def _text_images(data: bytes) -> list[_Image]:
    images = []
    for text in re.split(rb"(?<=\s)(?=P2\s)", re.sub(_COMMENT, b"", data).strip()):
        header = _header(text, 0)
        body = text[header.end() :]
        if stray := re.search(rb"[^\d\s]\S{0,15}|[1-9]\d{5}", body):
            word = stray[0].decode(errors="replace")
            raise XSTTError(f"the PGM file has {word!r} where a number up to 65535 is expected")
        values = np.fromstring(body.strip(), np.uint32, sep=" ")
        if values.size != (count := int(header[2]) * int(header[3])):
            raise XSTTError(f"the PGM header promises {count} values, but {values.size} follow")
        images.append(_image(values, header))
    return images


def _image(values: NDArray[Any], header: re.Match[bytes]) -> _Image:
    width, height, maxval = map(int, header.groups()[1:])
    if (largest := values.max(initial=0)) > maxval:
        hint = ": PGM must be big-endian" if values.itemsize == 2 else ""
        raise XSTTError(f"the PGM file has a value of {largest}, above its maxval {maxval}{hint}")
    return values.astype(np.min_scalar_type(maxval)).reshape(height, width), maxval
