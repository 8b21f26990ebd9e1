"""Archiving 24 MP frames from a Dask array, against the same frames from .npy files.

It needs Linux, to measure memory.
"""

import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from harness import at_least, at_most, cpu, large_frame, median_seconds, process_megabytes

from xstt_codec import archive

FRAMES = 8


def lazy_stack(folder: Path, count: int) -> da.Array:
    """It reads the same files, again and again if need be."""
    paths = sorted(folder.iterdir())
    first = np.load(paths[0], mmap_mode="r")
    loads = (dask.delayed(np.load)(paths[number % len(paths)]) for number in range(count))
    return da.stack([da.from_delayed(it, first.shape, first.dtype) for it in loads])


def create(sources: object, store: Path, count: int) -> None:
    shutil.rmtree(store, ignore_errors=True)
    assert len(archive.create(sources, store, coder="rans").stored) == count


def peak_megabytes(folder: Path, store: Path, count: int) -> float:
    create(lazy_stack(folder, count), store, count)
    return process_megabytes("VmHWM")


def main() -> None:
    frame = large_frame()
    with tempfile.TemporaryDirectory() as scratch:
        folder, store = Path(scratch, "frames"), Path(scratch, "frames.zarr")
        folder.mkdir()
        for number in range(FRAMES):
            np.save(folder / f"{number}.npy", np.roll(frame, 2 * number, axis=0))
        sources = {"files": folder, "lazy": lazy_stack(folder, FRAMES)}
        seconds = median_seconds(
            {name: partial(create, it, store, FRAMES) for name, it in sources.items()}
        )
        peaks = []
        for count in FRAMES, 8 * FRAMES:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                peaks.append(fresh.submit(peak_megabytes, folder, store, count).result())
    print(f"{cpu()}: {seconds['lazy'] / FRAMES:.2f} s per frame, peaks of {np.round(peaks)} MB")
    at_least("speed against .npy files", seconds["files"] / seconds["lazy"], 0.9)
    at_most("peak memory with eight times the frames", peaks[1] / peaks[0], 1.2)


if __name__ == "__main__":
    main()
