"""Takes a stream apart into named fields, and puts it together again with right checksums."""

import copy
import zlib
from dataclasses import dataclass

import numpy as np

from tests.compatibility.plain_decoder import NOTE_MARK, SIGNATURE_AND_VERSION
from tests.compatibility.plain_notation import Fields, uint_bytes

KINDS = ["constant", "stored", "lossless", "wide", "lossy", "padded", "shifted", "rounded"]
KINDS += ["periodic", "channels", "folded", "masked", "ranked", "split"]


@dataclass
class Field:
    """`type` is uint, sint, list, block, bytes, or tile for a block that holds fields."""

    name: str
    type: str
    value: object

    def pack(self):
        return _PACKERS[self.type](self.value)

    def overwrite(self, data):
        """Put any bytes in the field's place."""
        self.type, self.value = "bytes", bytes(data)


@dataclass
class Anatomy:
    """Each record is a list of fields. The group sizes follow from the tiles unless given."""

    header: list
    groups: list
    index: list
    version: int = 1
    group_sizes: list | None = None

    @classmethod
    def of(cls, stream):
        data = Fields(stream)
        version = data.take(len(SIGNATURE_AND_VERSION))[-1]
        header = _Parser(_unseal(data)).header()
        packed = header[2].value == 3
        index_length = int.from_bytes(stream[-4:], "little")
        index = _Parser(_unseal(Fields(stream[-4 - index_length :])))
        index_fields, groups = index.index(), []
        while data.remaining() > index_length + 4:
            records = Fields(data.take(index.data.fixed(index_fields[-1].value)))
            groups.append([])
            while records.remaining():
                groups[-1].append(_Parser(_unseal(records)).record(packed))
        if version > 1:
            assert index.read("uint", "attachments") == 0, "attachments are not taken apart"
        if index.data.remaining():
            index.read("uint", "loss")
            index.take("loss_values")
        return cls(header, groups, index_fields, version)

    def copy(self):
        return copy.deepcopy(self)

    def records(self):
        return [self.header, *(tile for group in self.groups for tile in group), self.index]

    def fields(self):
        return [field for record in self.records() for field in flatten(record)]

    def named(self, name):
        return [field for field in self.fields() if field.name == name]

    def values(self, name):
        return [field.value for field in self.named(name)]

    def set(self, **values):
        """Change the first field of each name."""
        for name, value in values.items():
            self.named(name)[0].value = value
        return self

    def set_shape(self, stack_shape, frame_shape):
        self.header[2 : 3 + self.header[2].value] = _axes("frame", frame_shape)
        self.index[1 : 2 + self.index[1].value] = _axes("stack", stack_shape)
        return self

    def parts(self):
        """The bytes before the tiles, each group's tile records, and the bytes after them."""
        prefix = SIGNATURE_AND_VERSION[:-1] + bytes([self.version])
        header = _seal(pack(self.header), prefix)
        groups = [
            [
                _seal(pack(tile), header[-4:] + uint_bytes(group) + uint_bytes(number))
                for number, tile in enumerate(tiles)
            ]
            for group, tiles in enumerate(self.groups)
        ]
        index = _seal(self._index([sum(map(len, tiles)) for tiles in groups]), header[-4:])
        return prefix + header, groups, index + len(index).to_bytes(4, "little")

    def pack(self):
        return join(*self.parts())

    def _index(self, sizes):
        """The sizes follow the field `size_width`, which widens as they need."""
        sizes, packed = self.group_sizes or sizes, b""
        for field in self.index:
            if field.name == "size_width" and field.value in (1, 2, 4, 8):
                width = max(field.value, np.min_scalar_type(max(sizes, default=0)).itemsize)
                packed += uint_bytes(width) + np.array(sizes, f"<u{width}").tobytes()
            else:
                packed += field.pack()
        return packed


def join(opening, groups, ending):
    return opening + b"".join(record for records in groups for record in records) + ending


def flatten(record):
    for field in record:
        yield field
        if field.type == "tile":
            yield from flatten(field.value)


def pack(record):
    return b"".join(field.pack() for field in record)


def block(data):
    return uint_bytes(len(data)) + data


def raw_list(count, width, inflated):
    """A list whose parts need not agree."""
    return uint_bytes(count) + uint_bytes(width) + block(zlib.compress(inflated, wbits=-15))


def _pack_list(numbers):
    if not numbers:
        return uint_bytes(0)
    width = max(1, (max(numbers).bit_length() + 7) // 8)
    inflated = np.array(numbers, "<u8").view("u1").reshape(-1, 8).T[:width].tobytes()
    return raw_list(len(numbers), width, inflated)


_PACKERS = {
    "uint": uint_bytes,
    "sint": lambda number: uint_bytes(2 * number if number >= 0 else -2 * number - 1),
    "list": _pack_list,
    "block": block,
    "bytes": bytes,
    "tile": lambda fields: block(pack(fields)),
}


def _seal(body, context):
    return block(body) + zlib.crc32(context + block(body)).to_bytes(4, "little")


def _unseal(data):
    body = data.block()
    data.take(4)
    return body


def _axes(name, shape):
    lengths = [Field(f"{name}_length", "uint", length) for length in shape]
    return [Field(f"{name}_axes", "uint", len(shape)), *lengths]


class _Parser:
    """Lists the fields of one record."""

    def __init__(self, body):
        self.data = Fields(body)
        self.found = []

    def read(self, type, *names):
        """Return the value of the last of the fields."""
        for name in names:
            self.found.append(Field(name, type, getattr(self.data, type)()))
        return self.found[-1].value

    def take(self, name, count=None):
        count = self.data.remaining() if count is None else count
        self.found.append(Field(name, "bytes", self.data.take(count)))

    def header(self):
        axes = self.read("uint", "sample_type", "order", "frame_axes")
        self.read("uint", *["frame_length"] * axes, *["channels"] * (axes == 3))
        self.read("uint", "frames_per_group", "tile_height", "tile_width", "pattern")
        self.read("block", "metadata")
        if self.data.remaining():
            self.read("uint", "unrounded")
        return self.found

    def index(self):
        axes = self.read("uint", "lossless", "stack_axes")
        self.read("uint", *["stack_length"] * axes, "size_width")
        return self.found

    def record(self, packed):
        body = self.data.take(self.data.remaining())
        self.data = Fields(body)
        if body[0] == NOTE_MARK:
            self.read("uint", "note_mark")
            self.found.append(Field("note", "tile", _Parser(self.data.block()).note()))
        if packed:
            self.read("uint", "channel_order")
        return self.tile()

    def note(self):
        self.read("uint", "rounded")
        while self.data.remaining():
            self.read("block", "metadata")
        return self.found

    def tile(self):
        getattr(self, KINDS[self.read("uint", "kind")])()
        return self.found

    def constant(self):
        self.read("sint", "value")

    def stored(self):
        self.take("samples")

    def padded(self):
        self.read("sint", "fill")
        self.read("uint", "inner_height", "inner_width")
        self.tile()

    def wide(self):
        self.read("sint", "offset")
        self.read("list", "wide_gaps")
        for name in ("high_tile", "low_tile"):
            self.found.append(Field(name, "tile", _Parser(self.data.block()).tile()))

    def lossless(self):
        self.read("sint", "offset")
        self.take("checksum", 4)
        if tables := self.read("uint", "tables"):
            self.read("uint", *["first_value", "table_length"] * tables)
            self.read("list", "gaps", "stray_steps", "excess")
        if self.read("uint", "family") == 0:
            self.read("uint", "transform", "wavelet", "red")
        else:
            self.read("uint", "red")
            for taps in (12, 16, 28):
                if self.read("uint", "predicted"):
                    self.read("sint", *["weight"] * taps)
        self.payload()

    def lossy(self):
        self.read("sint", "low", "high")
        self.read("uint", "transform", "wavelet", "red")
        for name in ("eps", *["unit"] * 4, *["gain"] * 4):
            self.take(name, 4)
        self.payload()

    def shifted(self):
        self.read("sint", *["shift"] * 4)
        self.lossy()

    def periodic(self):
        self.read("sint", "low", "high")
        self.read("sint", *["shift"] * self.read("uint", "spare", "period") ** 2)
        self.tile()

    def channels(self):
        self.read("uint", "rows", "line", "channel_count", "woven")
        self.tile()

    def folded(self):
        self.read("uint", "rows", "transposed", "frame_rows", "strips")
        self.tile()

    def masked(self):
        self.read("sint", "fill", "other")
        self.read("uint", "inner_height", "inner_width")
        self.read("list", "runs")
        self.tile()

    def ranked(self):
        self.read("list", "high_steps", "low_steps", "choices")
        self.tile()

    def split(self):
        while self.data.remaining():
            if self.read("uint", "squeezed"):
                self.read("block", "byte_planes")
            else:
                self.found.append(Field("part", "tile", _Parser(self.data.block()).tile()))

    def rounded(self):
        self.read("sint", "low")
        self.read("uint", "span", "step")
        self.read("sint", *["origin"] * 4)
        self.read("list", "smoothing_weights")
        self.take("checksum", 4)
        self.payload()

    def payload(self):
        [self.codestreams, self.codestreams, self.rans_v1, self.rans][self.read("uint", "coder")]()

    def codestreams(self):
        while self.data.remaining():
            self.read("sint", *["plane_offset"] * self.read("uint", "planes").bit_count())
            self.read("block", "codestream")

    def rans_v1(self):
        self.read("uint", "rans_red", "filter")
        self.read("list", "parameters")
        self.read("uint", "lowest_bin", "tokens")
        self.read("list", "roots")
        self.take("states", 48)
        self.take("words")

    def rans(self):
        has_network = self.read("uint", "model") == 1
        self.read("uint", "model_red", "depth", "trellis")
        self.read("uint", *["plane_low"] * 4, *["plane_high"] * 4, *["plane_first"] * 4, "groups")
        self.read("sint", *["bias"] * 4)
        self.read("list", "weights", "shapes")
        if has_network:
            self.read("uint", "network_size")
            for layer in ("hidden", "output"):
                self.read("uint", f"{layer}_shift")
                self.read("list", f"{layer}_weights")
        self.take("words", self.data.remaining() - 256)
        self.take("states")
