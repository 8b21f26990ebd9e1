"""Streams that are wrong behind right checksums, and what decoding them may do."""

import math
import struct
import warnings
import zlib
from contextlib import contextmanager
from functools import cache
from unittest import mock

import imagecodecs
import numpy as np

import xstt_codec
from tests.anatomy import Anatomy, Field, pack, raw_list
from tests.compatibility.fixtures import STREAMS, stream
from xstt_codec.coders import CODERS, number_of, traits

MAX_PIXELS = 2**18
_EDGES = sorted({2**bits + step for bits in range(64) for step in (-1, 0, 1)})
_FLOATS = [0, -1, 1e-45, 1e-30, 1e-6, 1, 1e6, 2e14, 3e38, math.inf, math.nan]
_METADATA = [
    b"[]",
    b"{",
    b"null",
    b'{"a":NaN}',
    b'{"\xff":1}',
    b'{"a":"\\ud800"}',
    b"\xef\xbb\xbf{}",
]
_METADATA += [b'{"a":' + b"9" * 5000 + b"}", b"]" * 99 + b"[" * 5000, b'"' + b"[" * 99, b'{"a":"\\']


@cache
def seeds():
    """The fixtures, taken apart."""
    return {name: Anatomy.of(stream(name)) for name in STREAMS}


def mutant(rng, name):
    anatomy = seeds()[name].copy()
    for _ in range(rng.choice([1, 1, 1, 2, 2, 4])):
        rng.choices(list(_MUTATIONS), _MUTATIONS.values())[0](anatomy, rng)
    return anatomy.pack()


def outcome(data):
    """Read a stream in each way. Anything but an array or an XSTTError is raised."""
    with warnings.catch_warnings(action="error"):
        _attempt(xstt_codec.info, data)
        _attempt(_read_last_frame, data)
        return _attempt(_read_all, data)


def recovery(data, rng, path):
    """Recover a mutant, often without its end. What comes out must pass its checksums."""
    data = data[: rng.choice([None, -1, -9, rng.randint(0, len(data))])]
    with warnings.catch_warnings(action="error"):
        outcome = _attempt(lambda data: xstt_codec.recover(data, path), data)
    if outcome == "an array":
        with xstt_codec.Reader(path) as reader:
            container = reader._decoder.container
            for group in range(len(container.index.group_sizes)):
                assert list(container.tiles(group))
    return outcome


def _attempt(read, data):
    try:
        read(data)
    except xstt_codec.XSTTError as error:
        return str(error)
    return "an array"


def _read_all(data):
    with xstt_codec.Reader(data, threads=1, max_pixels=MAX_PIXELS) as reader:
        array = reader.read()
        assert (array.shape, array.dtype) == (reader.shape, reader.dtype)


def _read_last_frame(data):
    with xstt_codec.Reader(data, threads=1, max_pixels=MAX_PIXELS) as reader:
        if len(reader) > 1:
            assert reader.read(-1).shape == reader.frame_shape
            assert isinstance(reader.frame_metadata(-1), dict)


@contextmanager
def libraries_isolated():
    """Keep changed codestreams from OpenJPEG and OpenJPH, which are not ours and can crash.

    They fail or give noise instead, which is what our code must be ready for.
    """
    for coder in CODERS:
        traits(coder)
    with (
        mock.patch("imagecodecs.jpeg2k_decode", _guarded(imagecodecs.jpeg2k_decode, "jpeg2000")),
        mock.patch("imagecodecs.htj2k_decode", _guarded(imagecodecs.htj2k_decode, "htj2k")),
    ):
        yield


def _guarded(decoder, coder):
    intact = {
        codestream
        for anatomy in seeds().values()
        if number_of(coder) in anatomy.values("coder")
        for codestream in anatomy.values("codestream")
    }
    remembering = cache(lambda codestream: decoder(codestream, planar=True))
    return lambda data, planar: (remembering if bytes(data) in intact else _noise)(bytes(data))


def _noise(codestream):
    width, height, components = struct.unpack_from(">II24xH", codestream, 8)
    assert components * height * width <= 2**23, "an unchecked size reached a library"
    rng = np.random.default_rng(zlib.crc32(codestream))
    if rng.random() < 0.2:
        raise RuntimeError("the library gave up")
    peak = 2 ** int(rng.integers(32))
    return rng.integers(-peak, peak, (components, height, width), np.int32)


def _number(old, rng, limit=2**64):
    near = old + rng.choice([-2, -1, 1, 2])
    anywhere = rng.getrandbits(rng.randint(1, limit.bit_length()))
    choices = [near, old ^ 1 << rng.randrange(8), rng.randrange(14), rng.choice(_EDGES), anywhere]
    return rng.choice(choices) % limit


def _bytes(old, rng):
    data, at = bytearray(old), rng.randint(0, min(len(old), rng.choice([8, 64, 10**6])))
    length = rng.choice([1, 1, 2, 4, 8, 32])
    match rng.randrange(6):
        case 0 | 1 if at < len(data):
            data[at] ^= 1 << rng.randrange(8)
        case 2:
            data[at : at + length] = rng.choice([bytes(length), b"\xff" * length])
        case 3:
            del data[at : rng.choice([at + length, len(data)])]
        case 4:
            data[at : at + length] = rng.randbytes(length)
        case _:
            data[at:at] = rng.randbytes(length)
    return bytes(data)


def _list(old, rng):
    numbers, at = list(old), rng.randint(0, len(old))
    run = rng.choice([1, 1, 1, 2, 8, len(old)])
    match rng.randrange(6):
        case 0:
            del numbers[at : at + run]
        case 1:
            numbers[at:at] = [_number(1, rng, 2**32)] * run
        case 2:
            numbers[at : at + run] = [_number(1, rng, 2**32)] * len(numbers[at : at + run])
        case _:
            numbers[at : at + run] = [_number(n, rng, 2**32) for n in numbers[at : at + run]]
    return numbers


def _pick(anatomy, rng):
    """Each name is as likely as another, however many fields bear it. Tiles come first."""
    fields = anatomy.fields()
    in_tiles = fields[len(anatomy.header) : len(fields) - len(anatomy.index)]
    fields = in_tiles if in_tiles and rng.random() < 0.75 else fields
    name = rng.choice(sorted({field.name for field in fields}))
    return rng.choice([field for field in fields if field.name == name])


def _change_value(anatomy, rng):
    field = _pick(anatomy, rng)
    if field.type == "uint":
        field.value = _number(field.value, rng)
    elif field.type == "sint":
        field.value = _number(abs(field.value), rng) * rng.choice([1, -1])
    elif field.type == "list" and rng.random() < 0.9:
        field.value = _list(field.value, rng)
    elif field.type == "list":
        count = _number(len(field.value), rng)
        field.overwrite(raw_list(count, rng.randrange(6), rng.randbytes(len(field.value))))
    elif field.name in ("eps", "unit", "gain"):
        field.value = struct.pack("<f", rng.choice(_FLOATS))
    elif field.name == "metadata" and rng.random() < 0.5:
        field.value = rng.choice(_METADATA)
    elif field.type != "tile":
        field.value = _bytes(field.value, rng)


def _change_field_bytes(anatomy, rng):
    field = _pick(anatomy, rng)
    field.overwrite(_bytes(field.pack(), rng))


def _change_record_bytes(anatomy, rng):
    record = rng.choice([anatomy.header, *anatomy.records()[1:-1] * 4, anatomy.index])
    record[:] = [Field("record", "bytes", _bytes(pack(record), rng))]


def _borrow_field(anatomy, rng):
    field, donor = _pick(anatomy, rng), seeds()[rng.choice(STREAMS)]
    if others := donor.named(field.name):
        field.overwrite(rng.choice(others).pack())


def _change_tiles(anatomy, rng):
    """Replace, add or drop a tile, or put one inside another."""
    donor = seeds()[rng.choice(STREAMS)].copy()
    if not (anatomy.groups and donor.groups):
        return
    tiles, other = rng.choice(anatomy.groups), donor.groups[0][0]
    at = rng.randint(0, max(0, len(tiles) - 1))
    tile = tiles[at] if tiles else other
    sizes = [Field("inner_size", "uint", rng.randint(0, 40)) for _ in range(2)]
    padded = [Field("kind", "uint", 5), Field("fill", "sint", 0), *sizes, *tile]
    wide = [Field("kind", "uint", 3), Field("offset", "sint", 0), Field("wide_gaps", "list", [])]
    wide += [Field("high_tile", "tile", other), Field("low_tile", "tile", tile)]
    tiles[at : at + 1] = rng.choice([[other], [tile, other], [], [padded], [wide]])


def _reshape(anatomy, rng):
    """Another shape with a tile to match, so that the coders meet it."""
    names = [field.name for field in anatomy.header]
    if "pattern" not in names:
        return
    sides = [1, 2, 3, *(rng.randint(1, most) for most in (12, 99, 99, 400))]
    shape = [rng.choice(sides) for _ in range(2)]
    planes = (3, *shape, 4, 1, rng.choice([1, 1, 3]), 2 * shape[0], 2 * shape[1])
    numbers = planes if anatomy.named("channel_order") else (2, *shape, 1, *shape)
    anatomy.header[2 : names.index("pattern")] = [Field("layout", "uint", n) for n in numbers]


def _add_words(anatomy, rng):
    """With words to spare, rANS runs to the end of any shape under any model."""
    for field in anatomy.named("words"):
        if field.type == "bytes":
            field.value += rng.randbytes(rng.choice([4, 2**10, 2**17]))
    rng.choice([_reshape, _change_value])(anatomy, rng)


def _change_index(anatomy, rng):
    if rng.random() < 0.5:
        sizes = [sum(map(len, records)) for records in anatomy.parts()[1]] or [0]
        moved, at = _number(0, rng), rng.randrange(len(sizes))
        sizes[at - 1] = (sizes[at - 1] - moved) % 2**64
        sizes[at] = (sizes[at] + moved) % 2**64
        anatomy.group_sizes = sizes
    else:
        axes = [rng.choice([1] * 60 + [0, 2, 2**31]) for _ in range(rng.choice([3, 31, 61, 62]))]
        shape = [*axes, *anatomy.values("stack_length")]
        anatomy.index[1 : -anatomy.version] = [
            Field("stack", "uint", n) for n in (len(shape), *shape)
        ]


_MUTATIONS = {
    _change_value: 20,
    _change_field_bytes: 4,
    _change_record_bytes: 4,
    _borrow_field: 3,
    _change_tiles: 2,
    _reshape: 2,
    _add_words: 3,
    _change_index: 1,
}
