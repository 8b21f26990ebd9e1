"""TIFF-based files and lossless JPEG, written bit by bit with no code of ours or of a library."""

import struct
from collections import Counter
from itertools import product

import numpy as np

BYTE, ASCII, SHORT, LONG, SRATIONAL = 1, 2, 3, 4, 10
_FORMATS = {BYTE: "B", ASCII: "B", SHORT: "H", LONG: "I", SRATIONAL: "i"}


def scene(shape=(44, 58), bits=12, seed=0):
    """A slope with noise, which reaches both ends of its range."""
    rng = np.random.default_rng(seed)
    slope = np.indices(shape).sum(axis=0) * 2**bits // (2 * sum(shape))
    mosaic = (slope + rng.integers(0, 2 ** max(1, bits // 3), shape)) % 2**bits
    mosaic.flat[-5:] = np.array([0, 2**bits - 1, 0, 2 ** (bits - 1), 0])[-mosaic.size :]
    return mosaic.astype(np.uint16 if bits <= 16 else np.uint32)


def to_bytes(text, fill="0"):
    text += fill * (-len(text) % 8)
    return int(text or "0", 2).to_bytes(len(text) // 8)


def bit_rows(samples, depth, *, lowest_first=False, word=1, gap=b"", fill="0"):
    """Each row is padded to a whole word, and followed by `gap`."""
    rows = []
    for row in samples.tolist():
        turn = -1 if lowest_first else 1
        text = "".join(f"{value:0{depth}b}"[::turn] for value in row)
        text += fill * (-len(text) % (8 * word))
        data = bytes(int(text[at : at + 8][::turn], 2) for at in range(0, len(text), 8))
        rows += [data[at : at + word][::-1] for at in range(0, len(data), word)] + [gap]
    return b"".join(rows)


def _segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def _differences(rows, components, predictor, precision):
    for y, x in product(range(len(rows)), range(len(rows[0]))):
        a, b, c = rows[y][x - components], rows[y - 1][x], rows[y - 1][x - components]
        rules = [a, b, c, a + b - c, a + ((b - c) >> 1), b + ((a - c) >> 1), (a + b) >> 1]
        if x < components:
            guess = b if y else 2 ** (precision - 1)
        else:
            guess = rules[predictor - 1] if y else a
        yield (rows[y][x] - guess + 2**15) % 2**16 - 2**15


def lossless_jpeg(
    samples, precision=12, components=2, predictor=1, *, restart=0, fill="1", long_minimum=False
):
    """`restart` is in rows. Each component has a table of its own, which leaves no code free."""
    height, width = samples.shape[0], samples.shape[1] // components
    intervals = [
        list(
            _differences(
                samples[top:][: restart or height].tolist(), components, predictor, precision
            )
        )
        for top in range(0, height, restart or height)
    ]
    lengths = [2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 8, 8, 9, 9]
    tables, codes = b"", []
    for component in range(components):
        seen = Counter(abs(it).bit_length() for it in intervals[0][component::components])
        ranked = sorted(
            range(17), key=lambda category: (-seen[category], (category + component) % 17)
        )
        tables += bytes([component, *(lengths.count(n) for n in range(1, 17)), *ranked])
        starts = np.cumsum([0] + [2 ** (9 - n) for n in lengths])
        codes.append({c: f"{s:09b}"[:n] for c, s, n in zip(ranked, starts, lengths, strict=False)})

    def coded(at, difference):
        size = abs(difference).bit_length()
        extra = f"{(difference - (difference < 0)) % 2**size:0{size}b}" if size else ""
        return codes[at % components][size] + (extra if size < 16 or long_minimum else "")

    frame = struct.pack(">BHHB", precision, height, width, components)
    frame += b"".join(bytes([n + 1, 0x11, 0]) for n in range(components))
    scan = bytes([components]) + b"".join(bytes([n + 1, n << 4]) for n in range(components))
    data = b"\xff\xd8" + _segment(0xC4, tables) + _segment(0xC3, frame)
    data += _segment(0xDD, (restart * width).to_bytes(2)) if restart else b""
    data += _segment(0xDA, scan + bytes([predictor, 0, 0]))
    for number, differences in enumerate(intervals):
        data += bytes([0xFF, 0xD0 + (number - 1) % 8]) if number else b""
        text = "".join(map(coded, range(len(differences)), differences))
        data += to_bytes(text, fill).replace(b"\xff", b"\xff\0")
    return data + b"\xff\xd9"


def text(words):
    return ASCII, [*words.encode(), 0]


def directory(tags, start, order, following=0):
    """A directory at `start` with its values after it. A tag is (type, values) or LONG values."""
    present = sorted((code, tag) for code, tag in tags.items() if tag is not None)
    table, values = struct.pack(f"{order}H", len(present)), b""
    for code, tag in present:
        kind, numbers = tag if isinstance(tag, tuple) else (LONG, np.ravel(tag).tolist())
        data = struct.pack(f"{order}{len(numbers)}{_FORMATS[kind]}", *numbers)
        if len(data) > 4:
            place = start + 6 + 12 * len(present) + len(values)
            data, values = struct.pack(f"{order}I", place), values + data + bytes(len(data) % 2)
        table += struct.pack(
            f"{order}HHI4s", code, kind, len(numbers) // (1 + (kind == SRATIONAL)), data
        )
    return table + struct.pack(f"{order}I", following) + values


def tiff(tags, chunks, *, order="<", tiled=False, gap=b"", backwards=False, tags_last=False):
    """One image. The chunks may lie apart, in reverse, and before or after the directory."""
    offsets_tag, sizes_tag = (324, 325) if tiled else (273, 279)

    def described(offsets, start):
        layout = {offsets_tag: offsets, sizes_tag: list(map(len, chunks))}
        return directory(layout | tags, start, order)

    start = 16 if tags_last else 16 + len(described([0] * len(chunks), 16))
    offsets, body = [0] * len(chunks), b""
    for number in range(len(chunks))[:: -1 if backwards else 1]:
        offsets[number] = start + len(body)
        body += chunks[number] + gap
    first = 16 + len(body) + len(body) % 2 if tags_last else 16
    header = struct.pack(f"{order}2sHI8x", b"II" if order == "<" else b"MM", 42, first)
    if tags_last:
        return (header + body).ljust(first, b"\0") + described(offsets, first)
    return header + described(offsets, first) + body


def sensor_tags(shape, bits, compression=1):
    shorts = {258: [bits], 259: [compression], 262: [32803], 277: [1], 33421: [2, 2]}
    tags = {254: 0, 256: shape[1], 257: shape[0], 33422: (BYTE, [0, 1, 1, 2])}
    return tags | {code: (SHORT, values) for code, values in shorts.items()}


def dng(samples, bits=16, *, rows=None, tile=None, pad="constant", coder=None, tags=(), **layout):
    """`samples` are as the file holds them. `coder` is (Compression, function of a chunk)."""
    order = layout.get("order", "<")
    compression, encode = coder or (
        1,
        lambda chunk: bit_rows(chunk, bits, lowest_first=bits == 16 and order == "<", fill="1"),
    )
    known = sensor_tags(samples.shape, bits, compression)
    known |= {50706: (BYTE, [1, 7, 1, 0]), 50707: (BYTE, [1, 7, 1, 0]), 50708: text("Test")}
    known[50721] = SRATIONAL, [term for value in np.eye(3, dtype=int).flat for term in (value, 1)]
    height, width = tile or (rows or len(samples), samples.shape[1])
    if tile:
        samples = np.pad(
            samples, [(0, -samples.shape[0] % height), (0, -samples.shape[1] % width)], pad
        )
    known |= {322: width, 323: height} if tile else {278: height}
    corners = product(range(0, samples.shape[0], height), range(0, samples.shape[1], width))
    chunks = [encode(samples[y : y + height, x : x + width]) for y, x in corners]
    return tiff(known | dict(tags), chunks, tiled=bool(tile), **layout)


def makers_raw(make, model, shape, bits, data, *, order="<", tags=()):
    """A NEF or an ARW in outline, as far as LibRaw needs one."""
    known = sensor_tags(shape, bits) | {271: text(make), 272: text(model), 278: shape[0]}
    return tiff(known | dict(tags), [data], order=order)


def cr2(samples, slices, components=2, precision=14):
    """`slices` is how many there are before the last, their width, and the last one's."""
    count, width, _ = slices or (0, 0, 0)
    parts = np.split(samples, [width * (n + 1) for n in range(count)], axis=1)
    sliced = np.concatenate([part.ravel() for part in parts]).reshape(samples.shape)
    jpeg = lossless_jpeg(sliced, precision, components)
    first = directory({271: text("Canon"), 272: text("Canon EOS Test")}, 16, "<", following=256)
    tags = {259: (SHORT, [6]), 273: 512, 279: len(jpeg), 50752: slices and (SHORT, slices)}
    header = b"II*\0\x10\0\0\0CR\2\0" + (256).to_bytes(4, "little")
    return ((header + first).ljust(256, b"\0") + directory(tags, 256, "<")).ljust(512, b"\0") + jpeg
