"""The images of a FITS file: one, a cube, or extensions of one size."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats import is_gzip, whole_numbers
from xstt_codec.raw.formats.fits import gzipped
from xstt_codec.raw.formats.fits.metadata import (
    KEY,
    SENSOR_CARDS,
    STRUCTURAL,
    cards_of,
    describe,
    describe_sensor,
    is_colour_picture,
    keyword_of,
)
from xstt_codec.raw.formats.fits.units import (
    BLOCK,
    CARD,
    NUMBER_TYPES,
    Unit,
    bits_of,
    count_of,
    doubts_about_units,
    fits,
    shape_of,
    units,
    value_of,
)
from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable, colour_picture, differing_images, parsing
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.raw.originals.placement import Placement
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import pattern_of

# More than Rice or gzip can reach, even on a flat image.
_MOST_PIXELS_PER_BYTE = 2**12
_LARGEST_COPY = 2**26
_OWN_KEYS = ("captured", "exposure_time", "iso", "blank", KEY)
_SENSOR_KEYS = ("cfa", "channels", "orientation")


class _Place(NamedTuple):
    """Of a unit with its header."""

    number: int
    start: int
    size: int


@contextmanager
def _opened(path: Path, place: _Place) -> Iterator[Any]:
    """astropy's view of a unit. It is opened for each use, since mapped pages count as memory."""
    source: Path | io.BytesIO
    source, number = path, place.number
    if place.size <= _LARGEST_COPY:  # astropy would otherwise parse every header before this one.
        data = read_numbers(path, place.start, np.dtype("u1"), place.size).tobytes()
        primary = fits.PrimaryHDU().header.tostring().encode()
        source, number = io.BytesIO(primary + data + bytes(-len(data) % BLOCK)), 1
    with fits.open(source, do_not_scale_image_data=True) as file:
        yield file[number]


@dataclass(frozen=True)
class _CompressedImage:
    """Like a `StoredArray`, for an image in compressed tiles."""

    path: Path
    place: _Place
    shape: tuple[int, ...]
    stored: np.dtype[Any]
    method: str

    def parts(self) -> Iterator[Array]:
        numbers = Clip(shape=self.shape, dtype=self.stored, frames=self._read)
        return map(self._read, numbers.batches())

    def clip(self, numbers: Numbers, *, native: bool) -> Clip:
        numbers = replace(numbers, sample=np.dtype(numbers.sample.name))
        return Clip(
            shape=self.shape,
            dtype=numbers.sample,
            frames=lambda wanted: numbers.to_samples(self._read(wanted)),
            locate=self._locate,
            locate_planes=self._locate,
            metadata=whole_numbers.noted(numbers),
        )

    def _read(self, wanted: range) -> Array:
        with parsing("FITS"), _opened(self.path, self.place) as unit:
            places = zip(*np.unravel_index(wanted, unit.shape[:-2] or 1), strict=True)
            frames = [
                unit.section[tuple(map(int, at))[: len(unit.shape) - 2] or ...] for at in places
            ]
            return np.stack(frames).astype(self.stored.name, casting="same_kind", copy=False)

    def _locate(self, *_: object) -> NoReturn:
        raise NotRestorable.packed_with(self.method)


@dataclass(frozen=True)
class _Image:
    """`cards` are kept as one text, since a file may have thousands of headers."""

    data: StoredArray | _CompressedImage
    cards: str
    zero: int
    scale: int

    def header(self) -> fits.Header:
        return fits.Header.fromstring(self.cards)


def read(path: Path) -> Clip:
    if not is_gzip(path):
        return _read(path)
    with parsing("gzip"), gzipped.unpacked(path) as plain:
        clip = _read(plain)
        gzipped.check_size(math.prod(clip.shape) * clip.dtype.itemsize)  # Rice unpacks further.
        clip, doubts = clip.loaded(), [*clip.doubts()]
    return replace(clip.not_restorable(NotRestorable.packed_with("gzip")), doubts=lambda: doubts)


def _read(path: Path) -> Clip:
    with parsing("FITS"):
        images = list(_images(path))
        if not images:
            raise XSTTError("the FITS file holds no image, only headers or tables")
        if len({(it.data.shape, it.data.stored, it.zero, it.scale) for it in images}) > 1:
            raise differing_images(len(images))
        first = images[0]
        parts = chain.from_iterable(image.data.parts() for image in images)
        numbers = whole_numbers.conversion(first.data.stored, parts, first.zero, first.scale)
        clips = [image.data.clip(numbers, native=True) for image in images]
        clip, header = clips[0], first.header()
        if clip.shape[:-2] == (3,) and is_colour_picture(header, clip.frames(range(3))):
            raise colour_picture("three colour planes")
        metadata = describe(header) | describe_sensor(header, clip.frames(range(1))[0])
        sensors = _sensors(images, clip) if images[1:] else []
    if images[1:]:
        own = partial(_describe_extension, images, sensors, len(clip))
        clip = replace(_stacked(clips), frame_metadata=own)
        shared = metadata.keys() - {"blank", *(_SENSOR_KEYS if sensors else ())}
        metadata = {key: value for key, value in metadata.items() if key in shared}
    pattern, doubts = pattern_of(metadata.get("cfa", [])), partial(doubts_about_units, path)
    return replace(clip, pattern=pattern, metadata=metadata | clips[0].metadata, doubts=doubts)


def _sensors(images: list[_Image], first: Clip) -> list[dict[str, Any]]:
    """Each extension's pattern and orientation, unless all have the same.

    The first frame alone settles what a header leaves open, so that like headers read alike.
    """
    frame, known = first.frames(range(1))[0], dict[tuple[str, ...], dict[str, Any]]()
    found = []
    for image in images:
        if (cards := tuple(SENSOR_CARDS.findall(image.cards))) not in known:
            known[cards] = describe_sensor(image.header(), frame)
        found.append(known[cards])
    return found if any(it != found[0] for it in known.values()) else []


def _images(path: Path) -> Iterator[_Image]:
    inherited: list[str] = []
    for unit in units(path):
        if not unit.is_image:
            if unit.number == 0:
                cards = cards_of(unit.header)
                inherited = [card for card in cards if not STRUCTURAL.fullmatch(keyword_of(card))]
            continue
        data: StoredArray | _CompressedImage
        if unit.is_compressed:
            data, header = _compressed(path, unit)
        else:
            header, stored = unit.header, np.dtype(NUMBER_TYPES[bits_of(unit.header)])
            data = StoredArray(path, unit.offset, _checked(shape_of(header)), stored)
        cards = cards_of(header)
        own = set(map(keyword_of, cards)) - {"COMMENT", "HISTORY", "HIERARCH"}
        cards += [card for card in inherited if keyword_of(card) not in own and card not in cards]
        text = "".join(card.ljust(max(1, -(-len(card) // CARD)) * CARD) for card in cards)
        yield _Image(data, text, *_zero_and_scale(header))


def _checked(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A FITS axis of 1 or 3 pixels is no axis of channels."""
    mosaic_shape(shape[-2:] if all(shape) else shape)
    return shape


def _compressed(path: Path, unit: Unit) -> tuple[_CompressedImage, fits.Header]:
    table, shape = unit.header, _checked(shape_of(unit.header, "Z"))
    tiles = math.prod(
        -(-side // max(1, count_of(table, f"ZTILE{axis}", side if axis == 1 else 1)))
        for axis, side in enumerate(shape[::-1], 1)
    )
    if tiles != count_of(table, "NAXIS2") or math.prod(shape) > _MOST_PIXELS_PER_BYTE * unit.size:
        raise XSTTError(f"the FITS header claims shape {shape}, which its tiles do not hold")
    stored, method = np.dtype(NUMBER_TYPES[bits_of(table, "Z")]), value_of(table, "ZCMPTYPE")
    place = _Place(unit.number, unit.start, unit.offset + unit.size - unit.start)
    with _opened(path, place) as image:
        header = image.header
    return _CompressedImage(path, place, shape, stored, str(method)), header


def _zero_and_scale(header: fits.Header) -> tuple[int, int]:
    zero, scale = header.get("BZERO", 0), header.get("BSCALE", 1)
    if not {type(zero), type(scale)} <= {int, float}:
        raise XSTTError(f"the FITS header is damaged: BZERO is {zero!r} and BSCALE is {scale!r}")
    if zero != int(zero) or scale != int(scale) or not 1 <= scale <= 2**32:
        raise XSTTError(f"its values are not whole counts: BZERO is {zero} and BSCALE is {scale}")
    return int(zero), int(scale)


def _describe_extension(
    images: list[_Image], sensors: list[dict[str, Any]], frames_each: int, frame: int
) -> dict[str, Any]:
    with parsing("FITS"):
        found = describe(images[frame // frames_each].header())
    own = {key: found[key] for key in _OWN_KEYS if key in found}
    return own | (sensors[frame // frames_each] if sensors else {})


def _stacked(clips: list[Clip]) -> Clip:
    each = len(clips[0])

    def frames(wanted: range) -> Array:
        return np.concatenate(
            [
                clips[at].frames(
                    range(each)[max(0, wanted.start - at * each) : wanted.stop - at * each]
                )
                for at in range(wanted.start // each, -(-wanted.stop // each))
            ]
        )

    def locate() -> Iterator[Placement]:
        for first, clip in zip(range(0, len(clips) * each, each), clips, strict=True):
            for found in clip.locate():
                yield replace(
                    found, frames=range(first + found.frames.start, first + found.frames.stop)
                )

    shape = (len(clips), *clips[0].shape)
    return Clip(shape=shape, dtype=clips[0].dtype, frames=frames, locate=locate)
