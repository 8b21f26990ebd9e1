"""SER videos and sensor dumps, written from their specifications, and a check of any source."""

import struct

import numpy as np

import xstt_codec
from xstt_codec import raw
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.originals.steps import Copy, read_part
from xstt_codec.stream.container import AttachmentKind

TICKS = 636627955450490000  # 2018-05-24 21:52:25.049

# Each byte of a group from its highest bit down, as (sample, highest bit, lowest bit). MIPI is from
# the tables of Video4Linux's SRGGB10P, 12P and 14P, and the rest from GenICam's PFNC.
_BYTES = {
    "mipi10": "0:9-2 | 1:9-2 | 2:9-2 | 3:9-2 | 3:1-0 2:1-0 1:1-0 0:1-0",
    "mipi12": "0:11-4 | 1:11-4 | 1:3-0 0:3-0",
    "mipi14": "0:13-6 | 1:13-6 | 2:13-6 | 3:13-6 | 1:1-0 0:5-0 | 2:3-0 1:5-2 | 3:5-0 2:5-4",
    "10p": "0:7-0 | 1:5-0 0:9-8 | 2:3-0 1:9-6 | 3:1-0 2:9-4 | 3:9-2",
    "12p": "0:7-0 | 1:3-0 0:11-8 | 1:11-4",
    "12packed": "0:11-4 | 1:3-0 0:3-0 | 1:11-4",
    "10be": "0:9-2 | 0:1-0 1:9-4 | 1:3-0 2:9-6 | 2:5-0 3:9-8 | 3:7-0",
    "12be": "0:11-4 | 0:3-0 1:11-8 | 1:7-0",
    "14be": "0:13-6 | 0:5-0 1:13-12 | 1:11-4 | 1:3-0 2:13-10 | 2:9-2 | 2:1-0 3:13-8 | 3:7-0",
}
DEPTHS = {name: int("".join(filter(str.isdigit, name))) for name in _BYTES}


def packed(rows, packing, stride=None):
    """Each row in whole groups, and then padding of any value."""
    octets = _BYTES[packing].split("|")
    group = 8 * len(octets) // DEPTHS[packing]
    rows = rows.reshape(-1, rows.shape[-1])
    groups = np.pad(rows, [(0, 0), (0, -rows.shape[1] % group)]).reshape(len(rows), -1, group)
    data = np.zeros((*groups.shape[:2], len(octets)), int)
    for at, octet in enumerate(octets):
        for field in octet.split():
            sample, high, low = map(int, field.replace(":", "-").split("-"))
            bits = groups[..., sample] % 2 ** (high + 1) >> low
            data[..., at] = data[..., at] << (high + 1 - low) | bits
    data = data.reshape(len(rows), -1)
    padding = np.arange(len(rows) * ((stride or data.shape[1]) - data.shape[1]))
    return np.hstack([data, padding.reshape(len(rows), -1)]).astype("u1").tobytes()


def ser(frames, *, colour=0, flag=0, depth=None, count=None, stamps=True, starts=(TICKS, TICKS)):
    count = len(frames) if count is None else count
    numbers = 0, colour, flag, frames.shape[2], frames.shape[1], depth or 8 * frames.itemsize, count
    texts = "Zoë".encode("cp1252"), b"ASI174MM\0junk", b" " * 40
    header = struct.pack("<14s7i40s40s40s2q", b"LUCAM-RECORDER", *numbers, *texts, *starts)
    times = TICKS + 10_000_001 * np.arange(len(frames) * stamps)
    return header + frames.tobytes() + times.astype("<u8").tobytes()


def assert_comes_back(source, expected, **layout):
    """It reads as `expected`, and restores from a stream that holds its samples only once."""
    np.testing.assert_array_equal(
        raw.read(source, stack=True, **layout).mosaic, expected, strict=True
    )
    target = source.with_name("stored.xstt")
    raw.compress(source, target, coder="rans", originals="require", **layout)
    np.testing.assert_array_equal(xstt_codec.decode(target), expected, strict=True)
    with StreamDecoder(target) as reader:
        original = Original.of_stream(reader)
        assert b"".join(original.pieces()) == source.read_bytes()
        parts = original.attachments(AttachmentKind.RECIPE)
        steps = [step for part in parts for step in read_part(part.content)]
    copied = sum(len(step.data) for step in steps if isinstance(step, Copy))
    assert source.stat().st_size - copied > 0.95 * expected.size * min(expected.itemsize, 1.25)
    return target
