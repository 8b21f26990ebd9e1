"""One machine's turn in an exchange of streams: `python -m tests.compatibility.exchange FOLDER`.

It decodes the fixtures and the streams that others left in the folder, and leaves fresh ones, each
named after the hash of its pixels. It imports only what the codec itself needs.
"""

import argparse
import platform
from pathlib import Path

import numpy as np
from numba.core.registry import cpu_target

import xstt_codec
from tests.compatibility.fixtures import STREAMS, assert_pinned, stream, values_hash
from xstt_codec.simulate import simulate_mosaic

CODINGS = {
    "fast": {},
    "fast-rmse": {"rmse": 6},
    "fast-bpp": {"bpp": 3},
    "max": {"effort": "max"},
    "max-rmse": {"effort": "max", "rmse": 6},
}


def mosaics():
    """A scene with clipped highlights and hot pixels, at two depths."""
    for bits in (12, 16):
        mosaic = simulate_mosaic((270, 302), bits=bits, seed=bits)
        mosaic[20:60, 200:] = mosaic[::53, ::47] = 2**bits - 1
        yield mosaic


def write(folder, writer, codings):
    for coding in codings:
        options = CODINGS[coding]
        for mosaic in mosaics():
            data = xstt_codec.encode(mosaic, coder="rans", **options)
            pixels = xstt_codec.decode(data)
            if "bpp" in options:
                assert 8 * len(data) <= options["bpp"] * mosaic.size, coding
            else:
                error = np.sqrt(np.mean((pixels.astype(float) - mosaic) ** 2))
                assert error <= 1.1 * options.get("rmse", 0), coding
            Path(folder, f"{writer}.{coding}.{values_hash(pixels)}.xstt").write_bytes(data)


def check(folder):
    """Return how many streams there were."""
    paths = list(Path(folder).glob("*.xstt"))
    for path in paths:
        assert values_hash(xstt_codec.decode(path)) == path.name.split(".")[-2], path.name
    return len(paths)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fixtures", default="", help="only those whose names start with this")
    parser.add_argument("--write", nargs="*", choices=CODINGS, default=CODINGS)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    used = [name for name in ("avx2", "avx512bw", "neon") if f"+{name}" in features.split(",")]
    machine = "-".join([platform.machine(), cpu, *used])
    names = [name for name in STREAMS if name.startswith(arguments.fixtures)]
    for name in names:
        assert_pinned(name, xstt_codec.decode(stream(name)))
    print(f"{machine}: {len(names)} fixtures give their pinned pixels", flush=True)
    print(f"{machine}: {check(arguments.folder)} fresh streams give their writer's pixels")
    write(arguments.folder, machine, arguments.write)
    if arguments.write:
        print(f"{machine}: round trips of {', '.join(arguments.write)} keep their promise")


if __name__ == "__main__":
    main()
