"""A DNG's samples, read from its own structure. LibRaw scrambles several valid layouts."""

import zlib
from dataclasses import replace

import imagecodecs
import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import Unsupported
from xstt_codec.raw.originals.orders import Kind, Order, field_order
from xstt_codec.raw.originals.packings import look_up
from xstt_codec.raw.originals.packings.jpeg_headers import read_header
from xstt_codec.raw.originals.placement import PackedRun, Placement, Window
from xstt_codec.raw.tiff.chunks import (
    JPEG,
    UNCOMPRESSED,
    Chunk,
    chunk_shape,
    chunks,
    image_shape,
    tiff_packing,
)
from xstt_codec.raw.tiff.walker import Code, Ifd
from xstt_codec.support.arrays import Array

_LZW, _PACKBITS, _LOSSY_JPEG, _JPEG_XL = 5, 32773, 34892, 52546
_DEFLATE = (8, 32946)
COMPRESSION_NAMES = {
    _LZW: "LZW",
    _PACKBITS: "PackBits",
    _LOSSY_JPEG: "lossy JPEG",
    _JPEG_XL: "JPEG XL",
    JPEG: "lossy JPEG",  # The lossless kind needs no name: it is restored.
    **dict.fromkeys(_DEFLATE, "Deflate"),
}
# How far to the left each Predictor finds the sample that it subtracts.
_PREDICTOR_DISTANCES = {1: 0, 2: 1, 34892: 2, 34893: 4}
_ONLY_ONE = (Code.FillOrder, Code.CFALayout, Code.SubTileBlockSize, Code.SamplesPerPixel)
_MAX_PIXELS = 2**31


def read_samples(tags: Ifd, version: bytes, frame: int) -> tuple[Array, Placement]:
    """One image's values after linearisation. The placement has no runs if we cannot pack them."""
    _check_features(tags)
    shape, found = image_shape(tags), chunks(tags)
    if shape[0] * shape[1] > _MAX_PIXELS:
        raise Unsupported(f"an image of {shape[1]}x{shape[0]} pixels")
    curve = _curve(tags)
    sheet, runs = np.empty(shape, np.uint16), []
    for chunk in found:
        if not chunk.window.suits(sheet):
            raise Unsupported("tiles that are many times as large as the image")
        target = chunk.window.of(sheet)
        samples, run = _read_chunk(tags, chunk, target.shape, version)
        visible = samples[: target.shape[0], : target.shape[1]]
        if curve is not None:
            look_up(curve, visible, target)
        elif samples.shape == shape and samples.dtype == sheet.dtype:
            sheet = samples
        else:
            target[...] = visible
        if run:
            differs = curve is not None or samples.shape != target.shape
            runs.append(replace(run, samples=samples) if differs else run)
    mosaic, orders = _without_interleaving(tags, sheet)
    return mosaic, Placement(range(frame, frame + 1), runs, orders, curve)


def _check_features(tags: Ifd) -> None:
    for tag in _ONLY_ONE:
        if set(values := tags.numbers(tag)) - {1}:
            raise Unsupported(f"{tag.name} {' x '.join(map(str, values[:2]))}")
    compression = tags.number(Code.Compression, UNCOMPRESSED)
    if compression != UNCOMPRESSED and compression not in COMPRESSION_NAMES:
        raise Unsupported(f"Compression {compression}{' (VC-5)' if compression == 9 else ''}")


def _curve(tags: Ifd) -> Array | None:
    table = tags.numbers(Code.LinearizationTable)
    if max(table, default=0) >= 2**16:
        raise Unsupported("a LinearizationTable with values of more than 16 bits")
    return np.array(table, np.uint16) if table else None


def _without_interleaving(tags: Ifd, sheet: Array) -> tuple[Array, tuple[Order, ...]]:
    both = Code.RowInterleaveFactor, Code.ColumnInterleaveFactor
    factors = tuple(min(tags.number(tag) or 1, _MAX_PIXELS) for tag in both)
    if factors == (1, 1):
        return sheet, ()
    mosaic = np.empty_like(sheet)
    mosaic[np.ix_(*map(field_order, sheet.shape, factors))] = sheet
    return mosaic, (Order(Kind.FIELDS, factors),)


def _read_chunk(
    tags: Ifd, chunk: Chunk, visible: tuple[int, ...], version: bytes
) -> tuple[Array, PackedRun | None]:
    """A chunk's samples with any padding, and their run if we can pack them again."""
    data, window = tags.tiff.read(chunk.offset, chunk.size), chunk.window
    compression = tags.number(Code.Compression, UNCOMPRESSED)
    if compression in (JPEG, _LOSSY_JPEG):
        return _read_jpeg(tags, chunk, data, visible, version)
    if compression == _JPEG_XL:
        return _read_jpeg_xl(tags, window, data, visible), None
    packing = tiff_packing(tags, window.width)
    if compression != UNCOMPRESSED:
        data = _inflated(data, compression, chunk_shape(tags)[0] * packing.stride)
    if len(data) < window.height * packing.stride:  # The rows below the image may be left out.
        window = window._replace(height=visible[0])
    samples = packing.unpack(data, window.shape)
    if compression == UNCOMPRESSED:
        return samples, PackedRun(chunk.offset, chunk.size, window, packing)
    _undo_predictor(tags, samples, packing.depth)
    return samples, None


def _read_jpeg(
    tags: Ifd, chunk: Chunk, data: bytes, visible: tuple[int, ...], version: bytes
) -> tuple[Array, PackedRun | None]:
    header = read_header(data, long_minimum=version < b"\1\1")
    window = _covered(tags, chunk.window, header.shape, visible)
    if header.packing is None:
        if header.components > 1:
            raise Unsupported("lossy JPEG with several components")
        if b"\xff\xd9" not in data[header.data_start :]:  # libjpeg would make up the rest.
            raise XSTTError("a JPEG has no end")
        return imagecodecs.jpeg8_decode(data).reshape(window.shape), None
    start = header.data_start
    samples = header.packing.unpack(memoryview(data)[start:], window.shape)
    return samples, PackedRun(chunk.offset + start, chunk.size - start, window, header.packing)


def _read_jpeg_xl(tags: Ifd, window: Window, data: bytes, visible: tuple[int, ...]) -> Array:
    samples = imagecodecs.jpegxl_decode(data, numthreads=1)
    if samples.ndim != 2 or samples.dtype.kind != "u":
        raise Unsupported(f"JPEG XL that holds {samples.dtype} of shape {samples.shape}")
    return samples.reshape(_covered(tags, window, samples.shape, visible).shape)


def _covered(tags: Ifd, window: Window, coded: tuple[int, ...], visible: tuple[int, ...]) -> Window:
    """The window that a compressed picture fills.

    Only the number of its samples need agree, since writers fold rows to predict within a colour.
    The padding may be there or not.
    """
    heights = (window.height, visible[0], chunk_shape(tags)[0])
    shapes = [(height, width) for width in (window.width, visible[1]) for height in heights]
    fitting = [shape for shape in shapes if shape[0] * shape[1] == coded[0] * coded[1]]
    if not fitting:
        raise XSTTError(
            f"a strip or tile of {window.width}x{window.height} pixels holds a picture of "
            f"{coded[1]}x{coded[0]}"
        )
    height, width = coded if coded in fitting and fitting[0] != window.shape else fitting[0]
    return window._replace(height=height, width=width)


def _inflated(data: bytes, compression: int, largest: int) -> bytes:
    if compression == _LZW:
        return bytes(imagecodecs.lzw_decode(data, out=largest))
    if compression == _PACKBITS:
        return bytes(imagecodecs.packbits_decode(data, out=largest))
    stream = zlib.decompressobj()
    inflated = stream.decompress(data, largest + 1)
    if not stream.eof or len(inflated) > largest:  # Its checksum comes last.
        raise XSTTError("a strip or tile does not inflate to its size")
    return inflated


def _undo_predictor(tags: Ifd, samples: Array, depth: int) -> None:
    predictor = tags.number(Code.Predictor, 1)
    distance = _PREDICTOR_DISTANCES.get(predictor)
    if distance is None or (distance and depth not in (8, 16)):
        raise Unsupported(f"Predictor {predictor} with {depth}-bit samples")
    for phase in range(distance):
        differences = samples[:, phase::distance]
        differences[...] = np.cumsum(differences, axis=1, dtype=f"u{depth // 8}")
