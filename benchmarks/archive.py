"""The archive's speed, scaling and crops, and the figures for sizing a large one.

python benchmarks/archive.py [--quick] [--coder NAME]

It needs Linux, to hold a run to one core or two. `--quick` only shows that the script works.
"""

import argparse
import hashlib
import shutil
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from harness import at_least, at_most, cpu, large_frame, median_seconds, on_cores, process_megabytes

import xstt_codec
from xstt_codec import archive, raw

CROP = 256
SMALL = 64
# About as much JSON as a camera file gives.
METADATA = {"levels": np.random.default_rng(0).random(80).tolist()}


def throughput(scratch: Path, frame: np.ndarray, coder: str, rounds: int) -> Path:
    """Time whole runs against a bare loop over the same files. Returns the last archive."""
    folder, store, count = scratch / "large", scratch / "large.zarr", 4
    folder.mkdir()
    for number in range(count):
        np.save(folder / f"{number}.npy", np.roll(frame, 2 * number, axis=0))

    def bare_loop() -> None:
        for path in folder.iterdir():
            stream = xstt_codec.encode(raw.read(path).mosaic, coder=coder, threads=1)
            xstt_codec.decode(stream, threads=1)

    def create(threads: int) -> None:
        shutil.rmtree(store, ignore_errors=True)
        report = archive.create(folder, store, coder=coder, threads=threads)
        assert len(report.stored) == count, report

    calls = {
        "bare loop": partial(on_cores, 1, bare_loop),
        "one core": partial(on_cores, 1, partial(create, 1)),
        "two cores": partial(on_cores, 2, partial(create, 2)),
    }
    seconds = median_seconds(calls | {"hash": lambda: hashlib.sha256(frame.data)}, rounds)
    print(f"{count} frames of {frame.size / 1e6:.1f} MP, from .npy files, with {coder} on {cpu()}")
    for name in calls:
        taken = seconds[name]
        rate = count * frame.size / 1e6 / taken
        print(f"  {name}: {taken / count:.3f} s per frame, {rate:.2f} MP/s")
    at_least("two cores against one", seconds["one core"] / seconds["two cores"], 1.7)
    least = 0.8 if coder == "rans" else 0.85
    at_least("one core against the bare loop", seconds["bare loop"] / seconds["one core"], least)
    bare, hashes = seconds["bare loop"], 2 * count * seconds["hash"]
    print(f"  hashing the sources and their pixels leaves at most {bare / (bare + hashes):.2f}")
    return store


def crops(store: Path, rounds: int) -> None:
    frame = archive.open(store)["0.npy"]
    corners = np.random.default_rng(0).integers(np.subtract(frame.shape, CROP), size=(20, 2))
    calls = {
        "frame": lambda: frame[...],
        "crops": lambda: [frame[y : y + CROP, x : x + CROP] for y, x in corners],
    }
    seconds = median_seconds(calls, rounds)
    crop = seconds["crops"] / len(corners)
    print(f"reading a frame: {seconds['frame']:.3f} s; a random crop: {1e3 * crop:.1f} ms")
    at_least(f"a {CROP}x{CROP} crop against the frame", seconds["frame"] / crop, 10)


def measure_run(folder: Path, store: Path, coder: str) -> tuple[float, float]:
    """Seconds and peak MB of one run. It needs a process of its own."""
    create = partial(archive.create, coder=coder, metadata=METADATA)
    create(next(folder.iterdir()), store.with_suffix(".warm-up"))
    start = time.perf_counter()
    report = create(folder, store)
    seconds = time.perf_counter() - start
    assert report.ok, report
    return seconds, process_megabytes("VmHWM")


def many_frames(
    scratch: Path, frame: np.ndarray, count: int, coder: str, rounds: int
) -> tuple[float, float]:
    """Archive `count` small frames. Returns the seconds per frame, and the peak MB."""
    folder = scratch / f"small-{count}"
    folder.mkdir()
    corners = np.random.default_rng(0).integers(np.subtract(frame.shape, SMALL), size=(count, 2))
    for number, (y, x) in enumerate(corners):
        np.save(folder / f"{number:06}.npy", frame[y : y + SMALL, x : x + SMALL])
    runs = []
    for attempt in range(rounds):
        store = scratch / f"small-{count}-{attempt}.zarr"
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            runs.append(fresh.submit(measure_run, folder, store, coder).result())
    taken, peak = map(statistics.median, zip(*runs, strict=True))
    calls = {"open": lambda: archive.open(store), "again": lambda: archive.create(folder, store)}
    seconds = median_seconds(calls, rounds)
    calls = {"table": lambda: archive.open(store).to_pandas()}
    seconds |= median_seconds(calls, rounds)
    catalog = sum(path.stat().st_size for path in store.glob("*/catalog/*"))
    start = time.perf_counter()
    archive.remove(store, archive.open(store).names[:10])
    removal = time.perf_counter() - start
    print(
        f"{count} frames of {SMALL}x{SMALL}: {1e3 * taken / count:.2f} ms per frame, "
        f"peak {peak:.0f} MB, open {1e3 * seconds['open']:.1f} ms, "
        f"a run with nothing new {seconds['again']:.2f} s, "
        f"the table {seconds['table']:.2f} s, removing ten {removal:.2f} s, "
        f"catalog {catalog / count:.0f} B per frame"
    )
    return taken / count, peak


def scaling(scratch: Path, frame: np.ndarray, few: int, coder: str, rounds: int) -> None:
    few_seconds, few_peak = many_frames(scratch, frame, few, coder, rounds)
    many_seconds, many_peak = many_frames(scratch, frame, 10 * few, coder, rounds)
    print(f"memory grows by {1e3 * (many_peak - few_peak) / (9 * few):.2f} kB per frame")
    at_most("time per frame with ten times the frames", many_seconds / few_seconds, 1.2)
    at_most("peak memory with ten times the frames", many_peak / few_peak, 1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--coder", default="jpeg2000")
    arguments = parser.parse_args()
    shape, few, rounds = ((600, 900), 30, 1) if arguments.quick else ((4000, 6000), 1000, 3)
    frame = large_frame(shape)
    with tempfile.TemporaryDirectory() as scratch:
        store = throughput(Path(scratch), frame, arguments.coder, rounds)
        crops(store, rounds)
        scaling(Path(scratch), frame, few, arguments.coder, rounds)


if __name__ == "__main__":
    main()
