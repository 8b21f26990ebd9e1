"""The paper's tables for the corpus and for its edge set, on one core.

Lossless rates and Dg energies are of whole frames, and BD-PSNRs of a crop from the middle of each.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from harness import CORPUS, Frame, bayer_frames
from matplotlib.figure import Figure
from PIL import Image

from xstt_codec import evaluation, raw
from xstt_codec.simulate import SENSOR, simulate_mosaic


def with_levels(frame: Frame) -> raw.RawFrame:
    """The camera's file where there is one, and otherwise what the manifest knows."""
    entries = json.loads((CORPUS / "manifest.json").read_text(encoding="utf-8"))
    [entry] = (entry for entry in entries if entry["name"] == frame.name)
    if entry["raw"]:
        return raw.read(CORPUS / entry["raw"])
    levels = {"black_level": entry["black_level"], "white_level": 2**frame.bits - 1}
    return raw.RawFrame(frame.mosaic, frame.pattern, levels)


def measure(frame: raw.RawFrame, crop: int) -> evaluation.Measurements:
    whole = evaluation.measure(frame, crop=None, lossy=False, threads=1)
    part = evaluation.measure(frame, crop=crop, threads=1)
    return replace(whole, curves=part.curves, left_out=part.left_out)


def save_small(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=80, bbox_inches="tight")
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)


def save_pictures(folder: Path, results: dict[str, evaluation.Measurements]) -> None:
    """The pictures of docs/paper.md. Those that show a frame show a simulated one."""
    folder.mkdir(parents=True, exist_ok=True)
    frame = raw.RawFrame(simulate_mosaic((256, 256)), "RGGB", {"black_level": SENSOR.black_level})
    figures = evaluation.plot_frame(frame) | {"curves": evaluation.plot_curves(results)}
    for name, figure in figures.items():
        save_small(figure, folder / f"paper-{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--crop", type=int, default=512, help="side of the crop for BD-PSNR")
    parser.add_argument("--pictures", type=Path, help="a folder for the pictures")
    args = parser.parse_args()
    frames = bayer_frames()
    results = {frame.name: measure(with_levels(frame), args.crop) for frame in frames}
    edges = {frame.name: results[frame.name] for frame in frames if frame.many_edges}
    print(f"BD-PSNR, and which frames it leaves out, go by the middle {args.crop} pixels square.")
    print("\n# The edge set\n\n" + evaluation.report(edges))
    print("# The corpus\n\n" + evaluation.report(results, each_frame=True))
    if args.pictures:
        save_pictures(args.pictures, edges)


if __name__ == "__main__":
    main()
