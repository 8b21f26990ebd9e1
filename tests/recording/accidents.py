"""What disks and copies do to a recording. The tests try a few, and `tests.fuzz` many."""

from functools import cache

import numpy as np

from tests.common import pack_planes
from tests.recording.support import frame, record, recovered
from xstt_codec import CorruptDataError
from xstt_codec.stream.container import read_opening
from xstt_codec.stream.source import Source

COUNT = 24
_NOISE = np.random.default_rng(0).integers(0, 2**16, (24, 32), "u2")
_KINDS = {
    "smooth": frame,
    "mixed": lambda n: [frame(n), _NOISE + n, np.full((24, 32), n, "u2")][n % 3],
    "tiny": lambda n: frame(n, (10, 18)),
    "planes": lambda n: pack_planes(frame(n)),
    "wide": lambda n: frame(n).astype("u4") * 4099,
}


@cache
def recording(kind, stamps):
    frames = [_KINDS[kind](number) for number in range(COUNT)]
    data, ends = record(frames, stamps)
    records = sorted(set(ends))
    # A tiny frame waits for its tile, and the first waits with only the header written.
    size = COUNT // (len(records) - 1) if kind == "tiny" else 1
    header_end = read_opening(Source(data)).end
    starts = [header_end, *ends[size - 1 :: size]]
    spans = [data[starts[n // size] : starts[n // size + 1]] for n in range(COUNT)]
    return frames, data, header_end, spans


def _befall(data, first, rng):
    start = rng.randrange(first, len(data) + 1)
    end = min(len(data), start + rng.choice([1, 1, 4, 64, 512, 4096]))
    other = rng.randrange(first, len(data) + 1)
    filling = rng.choice(
        [
            bytes(end - start),
            b"\xff" * (end - start),
            rng.randbytes(end - start),
            rng.randbytes(rng.randrange(99)),
            b"",
            data[max(first, start - 2000) : end],  # A copy that resumed too early.
            data[max(first, min(other, start) - 300) : min(other, start)],
        ]
    )
    return data[:start] + filling + data[end:]


def recover_after_accident(rng, path):
    """Every saved frame must be right, and every frame whose bytes are whole must be saved."""
    kind, stamps = rng.choice(list(_KINDS)), rng.random() < 0.5
    frames, data, header_end, spans = recording(kind, stamps)
    if rng.random() < 0.7:
        data = data[: rng.randrange((header_end + len(data)) // 2, len(data))]
    for _ in range(rng.choice([1, 1, 2, 4])):
        data = _befall(data, header_end, rng)
    whole = {number for number, span in enumerate(spans) if span in data}
    try:
        saved = set(recovered(data, path, frames, stamps).numbers)
    except CorruptDataError:
        saved = set()
    # A constant frame is too short to be told from chance, unless a neighbour is sound too.
    alone = {n for n in whole if len(spans[n]) <= 32 and n + 1 not in whole}
    # Frames are saved in their order, so one that lies behind a later one comes too late.
    places = {number: data.find(spans[number]) for number in whole}
    overtaken = {n for n in whole if any(places[m] < places[n] for m in whole if m > n)}
    assert whole - alone - overtaken <= saved <= whole
    return "every frame" if len(saved) == COUNT else "the sound frames"
