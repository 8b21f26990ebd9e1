"""The size of packed planes against that of their mosaic, and of narrow frames against before."""

import io

import numpy as np
from harness import at_most, bayer_frames

import xstt_codec
from xstt_codec.coders import CODERS
from xstt_codec.support.bayer import PATTERNS

# By colour, as sites of an RGGB cell.
ORDERS = {"R G G B": (0, 1, 2, 3), "R G B G": (0, 1, 3, 2)}
STRIPS = 12


def frame_by_frame(stack: np.ndarray, coder: str) -> int:
    with xstt_codec.Writer(file := io.BytesIO(), coder=coder) as writer:
        for frame in stack:
            writer.append(frame)
    return file.tell()


def main() -> None:
    frames = bayer_frames()
    for coder in CODERS:
        ratios: dict[str, list[float]] = {name: [] for name in (*ORDERS, "narrow")}
        for frame in frames:
            mosaic, red = frame.mosaic, PATTERNS.index(frame.pattern)
            size = len(xstt_codec.encode(mosaic, coder=coder))
            for name, order in ORDERS.items():
                sites = [divmod(site ^ red, 2) for site in order]
                planes = np.stack([mosaic[y::2, x::2] for y, x in sites], axis=-1)
                ratios[name].append(len(xstt_codec.encode(planes, coder=coder)) / size)
            lefts = np.linspace(0, mosaic.shape[1] // 2 - 2, STRIPS).astype(int) * 2
            strips = np.stack([mosaic[:, left : left + 4] for left in lefts])
            size = len(xstt_codec.encode(strips, coder=coder))
            ratios["narrow"].append(size / frame_by_frame(strips, coder))
        for name in ORDERS:
            at_most(f"{coder}, {name} to the mosaic, worst frame", max(ratios[name]), 1.02)
        at_most(f"{coder}, 4-pixel strips to their frames, worst", max(ratios["narrow"]), 1.05)


if __name__ == "__main__":
    main()
