"""Random 256x256 crops from a Zarr array of 256x256 chunks, as a training loop reads them."""

import tempfile
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import peers
import zarr
from harness import large_frame, median_seconds
from numcodecs import Blosc, register_codec
from numcodecs.abc import Codec

from xstt_codec import XSTT

SIDE, CROPS = 256, 100


class JpegXl(Codec):
    """Effort 3, on a chunk's four planes side by side."""

    codec_id = "benchmark-jpegxl"

    def encode(self, buf: peers.Array) -> bytes:
        return imagecodecs.jpegxl_encode(*peers.side_by_side(buf), lossless=True, effort=3)

    def decode(self, buf: bytes, out: None = None) -> peers.Array:
        planes = imagecodecs.jpegxl_decode(buf, numthreads=1).reshape(2, SIDE // 2, 2, SIDE // 2)
        return np.ascontiguousarray(planes.transpose(1, 0, 3, 2))


CODECS = {
    "Blosc Zstd 5": Blosc("zstd", 5),
    "xstt rans": XSTT(coder="rans"),
    "xstt rans max": XSTT(coder="rans", effort="max"),
    "JPEG XL effort 3": JpegXl(),
}


def read_crops(array: zarr.Array, corners: peers.Array) -> list[peers.Array]:
    return [array[y : y + SIDE, x : x + SIDE] for y, x in corners]


def main() -> None:
    register_codec(JpegXl)
    frame = large_frame((1536, 2304))
    corners = 2 * np.random.default_rng(0).integers(
        np.subtract(frame.shape, SIDE) // 2, size=(CROPS, 2)
    )
    with tempfile.TemporaryDirectory() as folder:
        settings = {"data": frame, "chunks": (SIDE, SIDE), "zarr_format": 2}
        arrays = {
            name: zarr.create_array(Path(folder, name), compressors=codec, **settings)
            for name, codec in CODECS.items()
        }
        assert all(np.array_equal(array[...], frame) for array in arrays.values())
        seconds = median_seconds(
            {name: partial(read_crops, it, corners) for name, it in arrays.items()}
        )
        for name, array in arrays.items():
            bits = 8 * array.nbytes_stored() / frame.size
            print(f"{name}: {CROPS / seconds[name]:.0f} crops a second, {bits:.2f} bits per pixel")


if __name__ == "__main__":
    main()
