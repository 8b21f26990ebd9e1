"""Arrays that are no plain mosaics: floats, colour pictures, and chunks of awkward shapes."""

import math
import warnings
from functools import partial

import imagecodecs
import numpy as np
import peers
import rawpy
from harness import CODINGS, CORPUS, at_most, bayer_frames, cpu, large_frame, median_seconds
from numcodecs import Blosc

import xstt_codec
from xstt_codec import XSTT

CODERS = {name: it for name, it in CODINGS.items() if "effort" not in it}
CAMERA_FILES = ["canon_30d.cr2", "nikon_d5000.dng", "bmpcc_cdng.dng", "canon_mlv_dng.dng"]
# Each has at least 64 KiB.
SHAPES = [
    *[(32768,), (32768, 1), (1, 32768), (16384, 2), (2, 16384), (4096, 8), (8, 4096), (683, 48)],
    *[(32, 32, 32), (31, 33, 33), (2, 128, 128), (512, 8, 8), (8192, 2, 2), (32768, 1, 1)],
    *[(128, 1, 256), (4096, 3, 3), (256, 128, 5), (2, 2048, 8), (3125, 32, 32), (128, 256, 1)],
    *[(1, 128, 128, 2), (1, 105, 105, 3), (32, 32, 32, 1), (1, 91, 91, 4), (128, 8, 8, 4)],
    *[(2048, 2, 2, 4), (1, 4, 2048, 4), (1, 2048, 4, 4), (512, 4, 4, 4), (4, 256, 256, 2)],
]


def size(array: peers.Array, options: dict[str, str]) -> int:
    return len(xstt_codec.encode(array, **options))


def scaled_counts() -> None:
    for name, options in CODERS.items():
        for side in 256, 1024:
            crops = [(it.mosaic[:side, :side], 2**it.bits - 1) for it in bayer_frames()]
            for dtype in "f4", "f8":
                ratios = [
                    size((it / top).astype(dtype), options) / size(it, options) for it, top in crops
                ]
                label = f"{name}, {side}x{side} counts as {dtype} (mean {np.mean(ratios):.3f})"
                at_most(f"{label} against the counts, worst frame", max(ratios), 1.05)


def other_floats() -> None:
    random, frame = np.random.default_rng(0), large_frame((512, 768))
    y, x = np.indices(frame.shape) / 500
    arrays = {
        "a frame over a flat field": frame / random.normal(1, 0.01, frame.shape),
        "noise around zero": random.normal(size=frame.shape),
        "uniform noise": random.random(frame.shape),
        "a smooth field": np.sin(3 * y) * np.cos(2 * x),
        "sparse values": random.normal(size=frame.shape) * (random.random(frame.shape) < 0.05),
    }
    blosc = Blosc("zstd", 5, Blosc.SHUFFLE)
    for label, values in arrays.items():
        typed = [values.astype(dtype) for dtype in ("f2", "f4", "f8")]
        ratios = [size(it, how) / len(blosc.encode(it)) for it in typed for how in CODERS.values()]
        at_most(f"{label} (from {min(ratios):.3f}) against Blosc Zstd", max(ratios), 1)


def colour() -> None:
    for path in (path for name in CAMERA_FILES for path in CORPUS.rglob(name)):
        for half_size in True, False:
            with rawpy.imread(str(path)) as file:
                linear = {"gamma": (1, 1), "no_auto_bright": True, "output_bps": 16}
                picture = file.postprocess(half_size=half_size, **linear)[:512, :768].copy()
            peer = len(imagecodecs.jpegxl_encode(picture, lossless=True, effort=7))
            ratios = {name: size(picture, it) / peer for name, it in CODINGS.items()}
            others = ", ".join(f"{name} {it:.2f}" for name, it in ratios.items() if name != "rans")
            label = f"{path.name}, {'half size' if half_size else 'interpolated'} ({others})"
            at_most(f"{label} against JPEG XL", ratios["rans"], 1.2)


def one_channel() -> None:
    for name, options in CODERS.items():
        stacks = [np.stack([it.mosaic, it.mosaic[::-1]]) for it in bayer_frames()]
        stacks += [it[:, :side, :side] for it in stacks[:4] for side in (33, 255, 256)]
        worst = max(size(it[..., None], options) / size(it, options) for it in stacks)
        at_most(f"{name}: (N, H, W, 1) against (N, H, W), worst", worst, 1.02)


def cut_up(frame: peers.Array, shape: tuple[int, ...]) -> peers.Array:
    """Real pixels in this shape: patches of the frame, or their packed planes."""
    if len(shape) == 4:
        mosaics = cut_up(frame, (shape[0], 2 * shape[1], 2 * shape[2]))
        return np.stack([mosaics[:, at // 2 :: 2, at % 2 :: 2] for at in range(shape[3])], -1)
    if len(shape) == 1 or max(shape[-2:]) > min(frame.shape):
        return frame.ravel()[: math.prod(shape)].reshape(shape)
    windows = np.lib.stride_tricks.sliding_window_view(frame, shape[-2:])
    patches = windows[:: shape[-2] + shape[-2] % 2, :: shape[-1] + shape[-1] % 2]
    return patches.reshape(-1, *shape[-2:])[: math.prod(shape[:-2])].reshape(shape).copy()


def chunk_shapes() -> None:
    frame = large_frame((2048, 3072))
    chunks = [cut_up(frame, shape) for shape in [(256, 256), *SHAPES]]
    for name, options in CODERS.items():
        codec = XSTT(**options)
        for work, given in (codec.encode, chunks), (codec.decode, [*map(codec.encode, chunks)]):
            seconds = median_seconds({str(at): partial(work, it) for at, it in enumerate(given)})
            per_pixel = np.array([*seconds.values()]) / [it.size for it in chunks]
            label = f"{name}: time to {work.__name__} a pixel of {chunks[per_pixel.argmax()].shape}"
            at_most(f"{label} against 256x256", per_pixel.max() / per_pixel[0], 5)


def main() -> None:
    warnings.filterwarnings("ignore", "chunks of")
    print(cpu())
    for measure in scaled_counts, other_floats, colour, one_channel, chunk_shapes:
        measure()


if __name__ == "__main__":
    main()
