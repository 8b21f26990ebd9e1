"""Finding the samples in a camera's own file, of which LibRaw tells us only the values.

Each guess is tried against the mosaic. A wrong one that slipped through would cost space, but could
not spoil the original: `recording` compares every byte.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.originals.orders import Kind, Order
from xstt_codec.raw.originals.packings import bands, common_start, look_up
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.packings.jpeg_headers import read_header
from xstt_codec.raw.originals.placement import PackedRun, Placement, Window, sheet_of
from xstt_codec.raw.tiff.chunks import Chunk, chunks, image_shape
from xstt_codec.raw.tiff.walker import Code, Ifd, TiffWalker
from xstt_codec.support.arrays import Array

_DEPTHS = (16, 14, 12, 10, 8)
# As (lowest_first, word): big-endian, little-endian, and big-endian bits in little-endian words.
_BIT_ORDERS = ((False, 1), (True, 1), (False, 2), (False, 4))
# LibRaw moves the samples of Canon's EOS-1D Mark III, which it knows by this width, back by two.
_DELAYS = {3984: 2}
_HEADER_BYTES = 2**12
_PROBE_SAMPLES = 2**16
_MOST_EXCEPTIONS = 0.01

Guess = tuple[list[PackedRun], tuple[Order, ...]]


def guess_placements(path: Path, mosaic: Array) -> Iterator[Placement]:
    with path.open("rb") as file:
        tiff, taken = TiffWalker(file), set[int]()
        for number, frame in enumerate(mosaic.reshape(-1, *mosaic.shape[-2:])):
            placement = _place(tiff, frame, range(number, number + 1), taken)
            taken.add(placement.runs[0].offset)
            yield placement


def _place(tiff: TiffWalker, frame: Array, frames: range, taken: set[int]) -> Placement:
    # Nearly any guess gives a flat frame through some curve, so guesses without one go first.
    for with_curve in (False, True):
        for runs, orders in _guesses(tiff, frame, search=not with_curve):
            if runs[0].offset not in taken:
                with suppress(XSTTError):
                    if found := _confirmed(
                        tiff, frame, Placement(frames, runs, orders), with_curve
                    ):
                        return found
    raise NotRestorable.packed_with("its maker's own method")


def _guesses(tiff: TiffWalker, frame: Array, *, search: bool) -> Iterator[Guess]:
    for tags in tiff.directories():
        with suppress(XSTTError):
            yield from _jpeg_guesses(tags, frame)
        with suppress(XSTTError):
            yield from _uncompressed_guesses(tags, frame)
    if search:
        yield from _searched_guesses(tiff, frame)


def _jpeg_guesses(tags: Ifd, frame: Array) -> Iterator[Guess]:
    """One lossless JPEG for the frame, whose slices a CR2 lists, or one for each tile."""
    offsets, sizes = tags.numbers(Code.StripOffsets), tags.numbers(Code.StripByteCounts)
    if len(offsets) == len(sizes) == 1:
        found = [Chunk(offsets[0], sizes[0], Window(0, 0, *frame.shape))]
    else:
        found = chunks(tags)
    runs = []
    for offset, size, window in found:
        header = read_header(tags.tiff.read(offset, min(size, _HEADER_BYTES)))
        if not header.packing or np.prod(header.shape) != np.prod(window.shape):
            return
        runs.append(
            PackedRun(offset + header.data_start, size - header.data_start, window, header.packing)
        )
    orders: tuple[Order, ...] = ()
    if len(slices := tags.numbers(Code.CanonSlices)) == 3 and 0 < slices[0] < frame.shape[1]:
        count, width, last = slices
        orders = (Order(Kind.SLICES, tuple(filter(None, (width,) * count + (last,)))),)
    yield runs, orders
    if delay := _DELAYS.get(frame.shape[1]):
        yield runs, (Order(Kind.DELAYED, (delay,)), *orders)


def _uncompressed_guesses(tags: Ifd, frame: Array) -> Iterator[Guess]:
    """The header says where the strips are. What it says of their bits is often not so."""
    height, width = image_shape(tags)
    if not (frame.size // 2 < height * width <= 2 * frame.size and height >= len(frame)):
        return
    found = chunks(tags)
    _, size, first = found[0]
    for packing in _packings(first.width, _DEPTHS):
        strides = dict.fromkeys([packing.stride, size // first.height])
        choices = [replace(packing, stride=it) for it in strides if it >= packing.stride]
        if packing.depth == 12 and first.width % 10 == 0:  # Early Nikon and Olympus cameras.
            choices.append(replace(packing, line=10, stride=16))
        for choice in choices:
            yield [PackedRun(*chunk, choice) for chunk in found], ()


def _searched_guesses(tiff: TiffWalker, frame: Array) -> Iterator[Guess]:
    """Look for the bytes of a busy row and of the next, in a file whose header we cannot read."""
    height, width = frame.shape
    needed = int(frame.max()).bit_length()
    depths = tuple(depth for depth in _DEPTHS if needed <= depth <= 8 * tiff.size / frame.size)
    if not depths or height < 2:
        return
    data, row = tiff.read(0, tiff.size), _busy_row(frame[:-1])
    for packing in _packings(width, depths):
        this, following = (b"".join(packing.pack(frame[y : y + 1])) for y in (row, row + 1))
        if (start := data.find(this)) >= 0:
            stride = data.find(following, start + packing.stride) - start
            if stride > 0 and (offset := start - row * stride) >= 0:
                window = Window(0, 0, height, width)
                yield (
                    [PackedRun(offset, height * stride, window, replace(packing, stride=stride))],
                    (),
                )


def _packings(width: int, depths: tuple[int, ...]) -> Iterator[BitStrings]:
    for depth in depths:
        for lowest_first, word in _BIT_ORDERS[: {8: 1, 16: 2}.get(depth)]:
            yield BitStrings.tight(depth, width, lowest_first=lowest_first, word=word)


def _busy_row(image: Array) -> int:
    rows = range(0, len(image), -(-len(image) // 16))
    return max(rows, key=lambda y: len(np.unique(image[y])))


def _confirmed(
    tiff: TiffWalker, frame: Array, guess: Placement, with_curve: bool
) -> Placement | None:
    """The guess with its samples and any curve, if those give the frame."""
    sheet = sheet_of(frame, guess.orders)
    runs = [run for run in guess.runs if run.window.suits(sheet)]
    if not runs or not _probe(tiff, runs[len(runs) // 2], sheet, with_curve):
        return None
    if not with_curve and all(_is_exact(tiff, run, sheet) for run in runs):
        return replace(guess, runs=runs)
    runs = [replace(run, samples=_unpack(tiff, run)) for run in runs]
    pairs = [(run.samples, run.window.of(sheet)) for run in runs if run.samples is not None]
    fits, curve = _compare(pairs, with_curve)
    return replace(guess, runs=runs, curve=curve) if fits else None


def _data(tiff: TiffWalker, run: PackedRun) -> bytes:
    return tiff.read(run.offset, max(0, min(run.size, tiff.size - run.offset)))


def _unpack(tiff: TiffWalker, run: PackedRun) -> Array:
    return run.packing.unpack(_data(tiff, run), run.window.shape)


def _is_exact(tiff: TiffWalker, run: PackedRun, sheet: Array) -> bool:
    """The usual case, which packing shows in less time and memory than unpacking."""
    pixels, data = run.window.of(sheet), _data(tiff, run)
    if pixels.shape != run.window.shape:
        return False
    return common_start(run.packing.completed(data, pixels.size).pack(pixels), data)[1]


def _probe(tiff: TiffWalker, run: PackedRun, sheet: Array, with_curve: bool) -> bool:
    """Try one JPEG tile or a few uncompressed rows, which rules out most guesses at little cost."""
    pixels, width = run.window.of(sheet), run.window.width
    if not isinstance(run.packing, BitStrings):
        return pixels.size == sheet.size or _compare([(_unpack(tiff, run), pixels)], with_curve)[0]
    rows = min(len(pixels), max(2, _PROBE_SAMPLES // width))
    top, row_size = (len(pixels) - rows) // 2, width // run.packing.line * run.packing.stride
    part = PackedRun(
        run.offset + top * row_size, rows * row_size, Window(0, 0, rows, width), run.packing
    )
    return _compare([(_unpack(tiff, part), pixels[top : top + rows])], with_curve)[0]


def _compare(pairs: list[tuple[Array, Array]], with_curve: bool) -> tuple[bool, Array | None]:
    """Whether the samples give the pixels, and through which curve."""
    parts = [
        (samples[band, : pixels.shape[1]], pixels[band])
        for samples, pixels in pairs
        for band in bands(*pixels.shape)
    ]
    curve = np.zeros(2**16, np.uint16) if with_curve else None
    if curve is not None:
        for samples, pixels in parts:
            curve[samples] = pixels
    wrong = 0
    for samples, pixels in parts:
        values = samples if curve is None else look_up(curve, samples, np.empty_like(pixels))
        wrong += int(np.count_nonzero(values != pixels))
    return bool(wrong <= _MOST_EXCEPTIONS * sum(pixels.size for _, pixels in parts)), curve
