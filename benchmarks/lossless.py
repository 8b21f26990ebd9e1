"""Lossless size and speed on the corpus, beside the peers. Takes about five minutes."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import peers
from harness import CODINGS, at_least, at_most, bayer_frames, hard_frames, median_seconds

OURS = {name: peers.ours(**options) for name, options in CODINGS.items()}
PEERS = {
    "JPEG XL effort 7": peers.jpeg_xl(lossless=True, effort=7),
    "JPEG XL effort 3": peers.jpeg_xl(lossless=True, effort=3),
    "JPEG-LS": peers.jpeg_ls(),
    "JPEG 2000": peers.jpeg_2000(),
    "HTJ2K": peers.HTJ2K,
    "Lossless JPEG": peers.LOSSLESS_JPEG,
    "Blosc Zstd 5": peers.BLOSC,
}
VARIANTS = {
    "jpeg2000, xstt1": peers.ours(transform="xstt1"),
    "rans, chunks": peers.ours(peers.chunks, coder="rans"),
}
SLOW = ["jpeg2000", "JPEG 2000", "jpeg2000, xstt1", "JPEG XL effort 7"]


@dataclass(frozen=True)
class Result:
    """The bits per pixel of each frame, and megapixels per second over all."""

    frames: np.ndarray
    encode: float
    decode: float

    @property
    def size(self) -> float:
        return float(self.frames.mean())


def measure(rounds: int) -> dict[str, Result]:
    mosaics = [frame.mosaic for frame in bayer_frames()]
    megapixels = sum(mosaic.size for mosaic in mosaics) / 1e6
    codecs, seconds = OURS | PEERS | VARIANTS, {}
    # Codecs that are compared take turns in short rounds, so that they meet the same noise.
    for names, count in (
        (SLOW, rounds),
        ([name for name in codecs if name not in SLOW], 2 * rounds),
    ):
        calls = {}
        for name in names:
            calls[f"encode {name}"], calls[f"decode {name}"] = codecs[name].calls(mosaics)
        seconds |= median_seconds(calls, count)
    return {
        name: Result(
            np.array([codec.bits_per_pixel(mosaic) for mosaic in mosaics]),
            megapixels / seconds[f"encode {name}"],
            megapixels / seconds[f"decode {name}"],
        )
        for name, codec in codecs.items()
    }


def report(results: dict[str, Result]) -> None:
    e7, e3, bare = (results[name] for name in ("JPEG XL effort 7", "JPEG XL effort 3", "JPEG 2000"))
    default, rans, chunks = (results[name] for name in ("jpeg2000", "rans", "rans, chunks"))
    print("| Codec | Bits per pixel | Against JPEG XL effort 7 | Encode, MP/s | Decode, MP/s |")
    for name, result in results.items():
        size = f"{result.size:.2f} | {result.size / e7.size:.3f}"
        print(f"| {name} | {size} | {result.encode:.3g} | {result.decode:.3g} |")
    at_most("default size against JPEG XL effort 3", default.size / e3.size, 0.985)
    at_most("default size against JPEG XL effort 7", default.size / e7.size, 1)
    worst = (default.frames / results["jpeg2000, xstt1"].frames).max()
    at_most("default size against xstt1, worst frame", worst, 1.005)
    at_least("default encode against bare JPEG 2000", default.encode / bare.encode, 0.8)
    at_least("default decode against bare JPEG 2000", default.decode / bare.decode, 0.8)
    most = results["rans max"]
    at_most("rans size against JPEG XL effort 7", rans.size / e7.size, 0.944)
    at_most("rans size against it, worst frame", (rans.frames / e7.frames).max(), 1.02)
    at_most("rans max size against JPEG XL effort 7", most.size / e7.size, 0.915)
    at_most("rans max size against it, worst frame", (most.frames / e7.frames).max(), 1)
    for name, result, targets in (("rans", rans, (4, 5)), ("rans max", most, (0.5, 1.5))):
        at_least(f"{name} encode against JPEG XL effort 3", result.encode / e3.encode, targets[0])
        at_least(f"{name} decode against JPEG XL effort 3", result.decode / e3.decode, targets[1])
    at_most("rans size in 256x256 chunks against whole", chunks.size / rans.size, 1.03)
    at_least("rans encode in chunks against whole", chunks.encode / rans.encode, 0.5)
    at_least("rans decode in chunks against whole", chunks.decode / rans.decode, 0.5)


def hard_set() -> None:
    e7 = PEERS["JPEG XL effort 7"]
    whole = replace(e7, arrange=lambda mosaic: [mosaic])
    frames = hard_frames()
    peer = [(e7 if frame.pattern else whole).bits_per_pixel(frame.mosaic) for frame in frames]
    for name, target in (("rans", 1.03), ("rans max", 1)) if frames else ():
        ratios = np.divide([OURS[name].bits_per_pixel(frame.mosaic) for frame in frames], peer)
        label = f"{name} size against JPEG XL effort 7, hard set (best {ratios.min():.3f})"
        at_most(label, ratios.max(), target)


def plot(results: dict[str, Result], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9.6, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for axis, direction in zip(axes, ("encode", "decode"), strict=True):
        for name in OURS | PEERS:
            point = getattr(results[name], direction), results[name].size
            colour, label = ("#c2410c", f"xstt {name}") if name in OURS else ("#475569", name)
            axis.plot(*point, "o", color=colour)
            below = name in (*OURS, "JPEG 2000", "HTJ2K")
            offset, align = (0, -13 if below else 6), "center"
            if name == "JPEG XL effort 7":
                offset, align = (6, -2), "left"
            axis.annotate(
                label, point, offset, textcoords="offset points", ha=align, color=colour, size=9
            )
        axis.set(xscale="log", xlabel=f"{direction.title()}, MP/s on one thread (right is faster)")
        axis.xaxis.set_major_formatter("{x:g}")
        axis.margins(0.16, 0.12)
        axis.grid(alpha=0.25)
    axes[0].set_ylabel("Bits per pixel (lower is smaller)")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="where to save a plot of size against speed")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    results = measure(arguments.rounds)
    report(results)
    hard_set()
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
