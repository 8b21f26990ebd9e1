"""`repair` and `recover` take time in proportion to the data: 10,000 frames against 1,000."""

import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import at_most, cpu

import xstt_codec
from xstt_codec import archive
from xstt_codec.simulate import simulate_mosaic

COUNTS, ROUNDS = (1_000, 10_000), 3


def seconds_of(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    assert call()
    return time.perf_counter() - start


def measure(folder: Path, count: int) -> dict[str, float]:
    mosaic, store, sources = simulate_mosaic((64, 64)), folder / "a.zarr", folder / "sources"
    sources.mkdir()
    with xstt_codec.Writer(recording := folder / "a.xstt", coder="rans") as writer:
        for number in range(count):
            np.save(sources / f"{number}.npy", frame := mosaic + np.uint16(number))
            writer.append(frame)
    with recording.open("r+b") as file:
        file.write(bytes(4096))
        file.truncate(file.seek(-1, 2))
    archive.create(sources, store, coder="rans")
    copy = shutil.copytree(store, folder / "copy.zarr")

    def repair_after_losing(patterns: list[str], *helpers: Path) -> float:
        for path in [path for pattern in patterns for path in store.rglob(pattern)]:
            path.unlink()
        return seconds_of(lambda: archive.repair(store, helpers).ok)

    cases = {
        "repair of all records": lambda: repair_after_losing(["zarr.json", "*.gz"]),
        "repair of every tenth shard from sources": lambda: repair_after_losing(
            ["c.*7.0.0"], sources
        ),
        "repair of every tenth shard from a copy": lambda: repair_after_losing(["c.*7.0.0"], copy),
        "recover without first sector and index": lambda: seconds_of(
            lambda: len(xstt_codec.recover(recording, folder / "b.xstt").numbers) == count
        ),
    }
    return {name: statistics.median(case() for _ in range(ROUNDS)) for name, case in cases.items()}


def main() -> None:
    print(cpu())
    results = []
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as folder:
            results.append(measure(Path(folder), count))
    for name, few in results[0].items():
        many = results[1][name]
        at_most(f"{name} ({few:.2f} s, {many:.2f} s): time per frame", many / few / 10, 1.3)


if __name__ == "__main__":
    main()
