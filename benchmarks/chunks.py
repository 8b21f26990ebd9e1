"""Chunks: through Zarr beside its own codecs, on two threads, and the time that Python takes."""

import statistics
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import workloads
import zarr
from harness import at_least, at_most, cpu, large_frame, median_seconds
from workloads import DIRECTIONS
from zarr.codecs import BloscCodec

from xstt_codec import XSTTCodec

DEFAULT = "Zarr's default"
CODECS = {
    "xstt rans": {"serializer": XSTTCodec(coder="rans"), "compressors": None},
    "xstt htj2k": {"serializer": XSTTCodec(coder="htj2k"), "compressors": None},
    DEFAULT: {},
    "Blosc Zstd 5": {"compressors": BloscCodec(cname="zstd", clevel=5, shuffle="shuffle")},
}
LAYOUTS = list(product((256, 512), (None, (1024, 2048))))  # A chunk's side, and a shard's shape.
TWO_THREADS = {"rans": 1.6, "htj2k": 1.4}


def layout_speeds(frame: np.ndarray, side: int, shards: tuple[int, int] | None) -> np.ndarray:
    """MP/s by codec: to write, and to read."""
    with tempfile.TemporaryDirectory() as folder:
        arrays = {}

        def write(name: str) -> None:
            layout = {"chunks": (side, side), "shards": shards, "overwrite": True}
            arrays[name] = zarr.create_array(
                Path(folder, name), data=frame, **layout, **CODECS[name]
            )

        def read(name: str) -> np.ndarray:
            return arrays[name][:]

        calls = {(step, name): partial(step, name) for step in (write, read) for name in CODECS}
        seconds = median_seconds(calls, 11)
        assert all(np.array_equal(read(name), frame) for name in CODECS)
    return np.array(
        [[frame.size / 1e6 / seconds[it, name] for it in (write, read)] for name in CODECS]
    )


def through_zarr() -> None:
    frame, default = large_frame((3072, 4096)), list(CODECS).index(DEFAULT)
    speeds = np.array([layout_speeds(frame, *layout) for layout in LAYOUTS])
    for (side, shards), each in zip(LAYOUTS, speeds, strict=True):
        write, read = each[0] / each[default]
        print(f"rans against {DEFAULT}, chunks of {side}, shards {shards}: {write:.2f}, {read:.2f}")
    means = np.exp(np.log(speeds).mean(axis=0))
    print(f"| Codec | Write, MP/s | Read, MP/s | Against {DEFAULT} |")
    for name, each in zip(CODECS, means, strict=True):
        write, read = each / means[default]
        print(f"| {name} | {each[0]:.0f} | {each[1]:.0f} | {write:.2f}, {read:.2f} |")
    at_least(f"rans writes against {DEFAULT}", means[0, 0] / means[default, 0], 1.1)
    at_least(f"rans reads against {DEFAULT}", means[0, 1] / means[default, 1], 0.7)


def main() -> None:
    print(cpu())
    through_zarr()
    for (coder, target), direction in product(TWO_THREADS.items(), DIRECTIONS):
        calls = {count: partial(workloads.run, coder, 256, direction, count) for count in (1, 2)}
        seconds = median_seconds(calls, 41)
        at_least(
            f"{coder} {direction}, 256x256, two threads against one",
            seconds[1] / seconds[2],
            target,
        )
    for direction in DIRECTIONS:
        runs = [workloads.python_seconds("rans", 256, direction) for _ in range(41)]
        label = f"rans {direction}, 256x256, µs of Python beside {runs[0][1]:.1f} kernel calls"
        at_most(label, 1e6 * statistics.median(seconds for seconds, _ in runs), 150)


if __name__ == "__main__":
    main()
