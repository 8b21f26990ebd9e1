"""Save and load a mosaic, store it in Zarr through Dask, and compare the sizes.

Usage: python examples/demo.py [CAMERA_FILE]
"""

import argparse
import tempfile
from pathlib import Path

import dask.array as da
import imageio.v3 as iio
import numpy as np

import xstt_codec
from xstt_codec.simulate import simulate_mosaic


def load_source(path):
    """A label, a mosaic and the options that describe it."""
    if path is None:
        label = "a simulated sensor frame, not camera data"
        return label, simulate_mosaic((1024, 1536)), {"pattern": "RGGB"}
    camera_file = xstt_codec.raw.read(path)
    options = {"pattern": camera_file.pattern, "metadata": camera_file.metadata}
    return path.name, camera_file.mosaic, options


def report(label, mosaic, restored, nbytes):
    if restored.dtype != mosaic.dtype or not np.array_equal(restored, mosaic):
        raise SystemExit(f"{label}: the mosaic did not come back as it was written")
    print(f"{label:<28}{nbytes:>12,} bytes {8 * nbytes / mosaic.size:6.2f} bits/pixel   identical")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("camera_file", nargs="?", type=Path, help="default: simulate a sensor")
    source = parser.parse_args().camera_file
    try:
        label, mosaic, options = load_source(source)
    except (OSError, xstt_codec.XSTTError) as error:
        raise SystemExit(str(error)) from error

    print(f"Source: {label} ({mosaic.shape[1]} x {mosaic.shape[0]}, {mosaic.dtype})")
    print(
        f"{'Array in memory':<28}{mosaic.nbytes:>12,} bytes {8 * mosaic.itemsize:6.2f} bits/pixel"
    )
    if source is not None:
        print(f"{'Camera file':<28}{source.stat().st_size:>12,} bytes")

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mosaic.xstt")
        iio.imwrite(file, mosaic, **options)
        report(".xstt file, through imageio", mosaic, iio.imread(file), file.stat().st_size)

        store = Path(folder, "mosaic.zarr")
        xstt_codec.archive.to_zarr(da.from_array(mosaic, chunks=1024), store)
        nbytes = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        report("Zarr array, through Dask", mosaic, da.from_zarr(store).compute(), nbytes)


if __name__ == "__main__":
    main()
