"""Archive a folder of raw files, add to it, check it, and read a frame back.

python examples/archive_folder.py [FOLDER STORE]

Without arguments it works on simulated frames in a temporary folder.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from xstt_codec import archive
from xstt_codec.simulate import simulate_mosaic


def store_and_check(folder: Path, store: Path) -> None:
    report = archive.create(folder, store)
    print(f"{len(report.stored)} stored, {len(report.already_stored)} stored already")
    print(f"{report.bytes_before:,} bytes became {report.bytes_after:,}")

    frames = archive.open(store)
    problems = report.failed | dict.fromkeys(report.changed, "changed") | frames.verify()
    if problems:
        sys.exit("\n".join(f"{name}: {cause}" for name, cause in problems.items()))
    for name in frames.names[:1]:
        mosaic = frames[name][...]
        print(f"{len(frames)} frames verified; {name} is {mosaic.shape} {mosaic.dtype}")


def simulate_shoot(folder: Path, seeds: range) -> None:
    folder.mkdir(parents=True)
    for seed in seeds:
        np.save(folder / f"frame_{seed:03}.npy", simulate_mosaic(seed=seed))


def main() -> None:
    if len(sys.argv) == 3:
        store_and_check(Path(sys.argv[1]), Path(sys.argv[2]))
        return
    if len(sys.argv) > 1:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder, store = Path(scratch, "shoots"), Path(scratch, "shoots.zarr")
        print("Simulated frames, first day:")
        simulate_shoot(folder / "monday", range(3))
        store_and_check(folder, store)
        print("Second day, the same call:")
        simulate_shoot(folder / "tuesday", range(3, 5))
        store_and_check(folder, store)


if __name__ == "__main__":
    main()
