"""Streams that claim sizes past the limits, read with 1 GiB of address space to spare.

`python -m tests.oversized` prints a line of JSON for each: the claim, the error and the seconds.
It needs Linux.
"""

import json
import time
from functools import cache
from pathlib import Path

import xstt_codec
from tests.anatomy import Anatomy, raw_list
from tests.compatibility.fixtures import stream

MIB = 2**20


def changed(name="kind-constant", **values):
    return Anatomy.of(stream(f"{name}.xstt")).set(**values)


@cache
def long_list(count):
    """It inflates to 16 MiB of zeros, whatever it claims."""
    return raw_list(count, 1, bytes(16 * MIB))


def with_list(name, field, count):
    anatomy = changed(name)
    anatomy.named(field)[0].overwrite(long_list(count))
    return anatomy


def with_every_tile(frames, side):
    """A sound stream of constant tiles, which really does hold what it claims."""
    anatomy = changed(tile_height=2048, tile_width=2048).set_shape([frames], [side, side])
    anatomy.groups = [anatomy.groups[0] * (side // 2048) ** 2] * frames
    return anatomy


def claims():
    """Each claim, words that its error must hold, and its stream."""
    pixels, damaged = "past the limit of 2147483648 pixels", "damaged"
    yield "a frame of 2^32 pixels", pixels, with_every_tile(1, 2**16)
    yield "frames of 2^31 + 2^22 pixels", pixels, with_every_tile(513, 2048)
    yield "a frame of 2^124 pixels", "limit", changed().set_shape([], [2**62, 2**62])
    yield "a row of 2^59 pixels", damaged, changed().set_shape([], [2**59])
    yield "2^31 pixels in missing tiles", damaged, changed().set_shape([], [2**15, 2**16])
    one_pixel = changed(tile_height=1, tile_width=1)
    yield "2^31 tiles", damaged, one_pixel.set_shape([], [2**15, 2**16])
    yield "2^40 frames", damaged, changed().set_shape([2**40], [40, 50])
    yield "2^124 empty frames", "limit", changed().set_shape([2**62] * 2, [0, 0])
    yield "2^40 axes", damaged, changed(stack_axes=2**40)
    yield "a group of 2^40 frames", damaged, changed(frames_per_group=2**40)
    yield "a tile of 2^32 pixels", damaged, changed(tile_height=2**16, tile_width=2**16)
    yield "a padded tile of 2^40 rows", damaged, changed("kind-padded", inner_height=2**40)
    yield from metadata_claims()
    yield from list_claims()


def metadata_claims():
    for name, words, text in [
        ("16 MiB + 1 of metadata", "16 MiB", b'{"a":"%s"}' % (b"x" * (16 * MIB - 7))),
        ("64 MiB of metadata", "16 MiB", b'{"a":"%s"}' % (b"x" * 64 * MIB)),
        ("33 levels of metadata", "nested", b'{"a":' * 33 + b"0" + b"}" * 33),
        ("2^24 levels of metadata", "nested", b"[" * 16 * MIB),
        ("deep metadata behind strings", "nested", b"[" + b'"",' * 5 * MIB + b"[" * 99),
        ("deep metadata behind escapes", "nested", b'["' + b"\\\\" * 7 * MIB + b'",' + b"[" * 99),
    ]:
        yield name, words, changed(metadata=text)


def list_claims():
    fields = {
        "map-per-site-strays": ["gaps", "stray_steps", "excess", "parameters", "roots"],
        "kind-wide-ranked": ["wide_gaps"],
        "rans3-network-rmse": ["smoothing_weights", "weights", "shapes", "hidden_weights"],
    }
    for name, lists in fields.items():
        for field in lists:
            for bits in (24, 40):
                yield f"2^{bits} {field}", "out of range", with_list(name, field, 2**bits)
    yield "2^40 value tables", "damaged", changed("map-shared", tables=2**40)
    yield "a value table of 2^40", "damaged", changed("map-shared", table_length=2**40)


def limit_address_space(spare):
    import resource  # Windows lacks it.

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, used + spare))


def main():
    streams = [(claim, words, anatomy.pack()) for claim, words, anatomy in claims()]
    xstt_codec.decode(stream("map-per-site-strays.xstt"))  # Load the code before the limit.
    limit_address_space(2**30)
    for claim, words, data in streams:
        start, error = time.perf_counter(), None
        try:
            xstt_codec.decode(data, threads=1)
        except (xstt_codec.XSTTError, MemoryError) as caught:
            error = f"{type(caught).__name__}: {caught}"
        seconds = round(time.perf_counter() - start, 4)
        print(json.dumps({"claim": claim, "expected": words, "error": error, "seconds": seconds}))


if __name__ == "__main__":
    main()
