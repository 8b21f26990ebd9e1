"""Random 256x256 crops of frames in 256x256 chunks, as a training loop reads them.

It needs Linux, to hold a run to one core or two.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import peers
import zarr
from harness import at_least, cpu, large_frame, median_seconds, on_cores
from numcodecs import Blosc, register_codec
from numcodecs.abc import Codec

from xstt_codec import XSTT, archive, raw, training

SIDE, FRAMES, BATCH, BATCHES = 256, 8, 16, 10
DEFAULT = "Zarr's default"
Batch = tuple[list[int], peers.Array]  # The frames' numbers, and the corners.


class JpegXl(Codec):
    """Effort 3, on a chunk's four planes side by side."""

    codec_id = "benchmark-jpegxl"

    def encode(self, buf: peers.Array) -> bytes:
        return imagecodecs.jpegxl_encode(*peers.side_by_side(buf[0]), lossless=True, effort=3)

    def decode(self, buf: bytes, out: None = None) -> peers.Array:
        planes = imagecodecs.jpegxl_decode(buf, numthreads=1).reshape(2, SIDE // 2, 2, SIDE // 2)
        return np.ascontiguousarray(planes.transpose(1, 0, 3, 2))


CODECS = {
    DEFAULT: {},
    "Zarr, Blosc Zstd 5": {"compressors": Blosc("zstd", 5), "zarr_format": 2},
    "Zarr, JPEG XL effort 3": {"compressors": JpegXl(), "zarr_format": 2},
    "Zarr, rans": {"compressors": XSTT(coder="rans"), "zarr_format": 2},
    "Zarr, rans max": {"compressors": XSTT(coder="rans", effort="max"), "zarr_format": 2},
}


def sliced(array: zarr.Array, batch: Batch) -> list[peers.Array]:
    return [array[at, y : y + SIDE, x : x + SIDE] for at, (y, x) in zip(*batch, strict=True)]


def one_by_one(frames: archive.Archive, batch: Batch) -> list[peers.Array]:
    return [frames[str(at)][y : y + SIDE, x : x + SIDE] for at, (y, x) in zip(*batch, strict=True)]


def together(frames: archive.Archive, batch: Batch) -> peers.Array:
    return frames.crops(map(str, batch[0]), batch[1], (SIDE, SIDE))


def main() -> None:
    register_codec(JpegXl)
    frame, random = large_frame((3072, 4096)), np.random.default_rng(0)
    stack = np.stack([np.roll(frame, 2 * number, axis=1) for number in range(FRAMES)])
    room = np.subtract(frame.shape, SIDE) // 2
    batches = [
        (random.integers(FRAMES, size=BATCH).tolist(), 2 * random.integers(room, size=(BATCH, 2)))
        for _ in range(BATCHES)
    ]
    with tempfile.TemporaryDirectory() as folder:
        readers: dict[str, Callable[[Batch], object]] = {}
        for name, settings in CODECS.items():
            array = zarr.create_array(
                Path(folder, name), data=stack, chunks=(1, SIDE, SIDE), **settings
            )
            print(f"{name}: {8 * array.nbytes_stored() / stack.size:.2f} bits per pixel")
            readers[name] = partial(sliced, array)
        levels, store = {"black_level": 0, "white_level": 65535}, Path(folder, "archive")
        sources = {str(at): raw.RawFrame(it, "RGGB", levels) for at, it in enumerate(stack)}
        assert archive.create(sources, store, coder="rans", chunk_side=SIDE).ok
        print(f"Archive: {8 * archive.open(store).nbytes / stack.size:.2f} bits per pixel")
        readers["slices, one thread"] = partial(one_by_one, archive.open(store, threads=1))
        readers["crops, two threads"] = partial(together, archive.open(store, threads=2))
        wanted = sliced(stack, batches[0])
        assert all(np.array_equal(read(batches[0]), wanted) for read in readers.values())
        items = training.Crops(archive.open(store, threads=1), SIDE)
        readers["training.Crops, one thread"] = lambda it: items.__getitems__(
            it[1][:, 0] % len(items)
        )
        calls = {
            name: partial(on_cores, 2, lambda read=read: [*map(read, batches)])
            for name, read in readers.items()
        }
        seconds = median_seconds(calls, rounds=9)
    print(cpu())
    for name, taken in seconds.items():
        print(
            f"{name}: {BATCH * BATCHES / taken:.0f} crops a second, {seconds[DEFAULT] / taken:.2f}"
        )
    for name, target in ("slices, one thread", 1.1), ("crops, two threads", 2):
        at_least(f"{name}, against {DEFAULT}", seconds[DEFAULT] / seconds[name], target)


if __name__ == "__main__":
    main()
