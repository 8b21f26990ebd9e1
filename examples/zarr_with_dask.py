"""Store a Dask array of simulated frames in Zarr, and compute on it lazily."""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np

from xstt_codec import archive
from xstt_codec.simulate import simulate_mosaic

SHAPE = (600, 800)


def main() -> None:
    expose = dask.delayed(simulate_mosaic)
    frames = da.stack(
        [da.from_delayed(expose(SHAPE, seed=seed), SHAPE, np.uint16) for seed in range(4)]
    )
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "frames.zarr")
        written = archive.to_zarr(frames, store, pattern="RGGB")
        print(f"chunks {written.chunks} in shards {written.shards}")
        print(f"{frames.nbytes:,} simulated bytes became {written.nbytes_stored():,}")

        # From here on it is plain Dask and Zarr, which find the codec by themselves.
        stored = da.from_zarr(store)
        if not (stored == frames).all().compute():
            raise SystemExit("the stored frames differ")
        print("mean red of each frame:", stored[:, ::2, ::2].mean(axis=(1, 2)).compute().round(1))


if __name__ == "__main__":
    main()
