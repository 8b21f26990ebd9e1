"""Lossy coding beside the peers: PSNR at equal size, size at equal error bound, and speed."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import peers
from harness import CODINGS, Frame, at_least, at_most, bayer_frames, large_frame, median_seconds

import xstt_codec
from xstt_codec.evaluation import development
from xstt_codec.evaluation.scene import Scene
from xstt_codec.raw import RawFrame

RATES = (2, 3, 4)
Coding = Callable[[float], tuple[int, float]]


def psnr(frame: Frame, source: peers.Array, decoded: peers.Array) -> float:
    return 10 * math.log10((2**frame.bits - 1) ** 2 / np.mean((decoded - source * 1.0) ** 2))


def ours(frame: Frame, bpp: float, **options: str) -> tuple[int, float]:
    stream = xstt_codec.encode(frame.mosaic, bpp=bpp, **options)
    return len(stream), psnr(frame, frame.mosaic, xstt_codec.decode(stream))


def our_psnr(frame: Frame, bpp: float, **options: str) -> float:
    """At exactly `bpp`: the little that a stream leaves of its budget is worth 6 dB a bit."""
    size, quality = ours(frame, bpp, **options)
    return quality + 6.02 * (bpp - 8 * size / frame.mosaic.size)


def jpeg_2000(frame: Frame, quality: float) -> tuple[int, float]:
    # Three more bits spare the peer the rounding of its samples, as they do us.
    image = peers.components(frame.mosaic)[0].astype(np.int32)
    codec = peers.jpeg_2000(level=45 + 55 * quality, bitspersample=17, reversible=False)
    stream = codec.encode(image.astype(np.uint32) << 3)
    return len(stream), psnr(frame, image, np.rint(codec.decode(stream) / 8))


def jpeg_xl(frame: Frame, quality: float) -> tuple[int, float]:
    # JPEG XL takes the dtype's range for black to white.
    image, shift = peers.side_by_side(frame.mosaic)[0].astype(np.uint16), 16 - frame.bits
    codec = peers.jpeg_xl(distance=0.01**quality * 2 ** (1 - quality), effort=5)
    stream = codec.encode(image << shift)
    return len(stream), psnr(frame, image, np.rint(codec.decode(stream) / 2**shift))


def psnr_at(coding: Coding, size: int) -> float:
    """Search the qualities from 0 to 1, and interpolate between the codings around `size` bytes."""
    low, high, tried = 0.0, 1.0, []
    for _ in range(6):
        tried.append(coding(middle := (low + high) / 2))
        low, high = (middle, high) if tried[-1][0] < size else (low, middle)
    sizes, qualities = zip(*sorted(tried), strict=True)
    assert sizes[0] <= size <= sizes[-1], "the peer cannot reach this size"
    return float(np.interp(size, sizes, qualities))


def gain_over(peer: Callable[[Frame, float], tuple[int, float]], frame: Frame, bpp: int) -> float:
    size, quality = ours(frame, bpp)
    return quality - psnr_at(partial(peer, frame), size)


def quality(frames: list[Frame]) -> None:
    variants = {
        "exstt1": {"transform": "exstt1"},
        "wsst": {"transform": "wsst"},
        "htj2k": {"coder": "htj2k"},
    }
    for bpp in RATES:
        for name, peer, target in (("JPEG 2000", jpeg_2000, 1.5), ("JPEG XL", jpeg_xl, 0)):
            gains = [gain_over(peer, frame, bpp) for frame in frames]
            at_least(f"{bpp} bpp, dB above {name} (least {min(gains):.2f})", np.mean(gains), target)
        default = np.mean([our_psnr(frame, bpp) for frame in frames])
        loss = {
            name: default - np.mean([our_psnr(frame, bpp, **options) for frame in frames])
            for name, options in variants.items()
        }
        at_most(f"{bpp} bpp, dB of exstt1 below xstt1", loss["exstt1"], 0.15)
        print(
            f"{bpp} bpp, dB below the default: wsst {loss['wsst']:.2f}, htj2k {loss['htj2k']:.2f}"
        )


def bounded(frames: list[Frame]) -> None:
    def size(codec: peers.Codec) -> float:
        return float(np.mean([codec.bits_per_pixel(frame.mosaic) for frame in frames]))

    for bound in (1, 2, 8):
        peer = size(peers.jpeg_ls(bound))
        for coder in ("jpeg2000", "rans"):
            ratio = size(peers.ours(threads=2, coder=coder, max_error=bound)) / peer
            label = f"{coder} max_error={bound}, size against JPEG-LS ({peer:.2f} bpp)"
            at_most(label, ratio, 1) if bound < 8 else print(f"{label}: {ratio:.3f}")


def rans_against_default(frames: list[Frame]) -> None:
    """By the PSNR of the mosaic, and by that of the developed picture."""
    targets = {"fast": {2: 0.5, 3: 1.8, 4: 2.5}, "max": {2: 1.0, 3: 2.5, 4: 3.2}}

    def qualities(bpp: float, **options: str) -> np.ndarray:
        found = []
        for frame in frames:
            stream = xstt_codec.encode(frame.mosaic, bpp=bpp, **options)
            decoded, unused = xstt_codec.decode(stream), bpp - 8 * len(stream) / frame.mosaic.size
            levels = {"black_level": frame.black, "white_level": 2**frame.bits - 1}
            scene = Scene.of(RawFrame(frame.mosaic, frame.pattern, levels))
            pictures = (development.render(scene, each) for each in (frame.mosaic, decoded))
            both = psnr(frame, frame.mosaic, decoded), development.psnr(*pictures)
            found.append(np.add(both, 6.02 * unused))
        return np.mean(found, axis=0)

    for bpp in (0.5, 1, 1.5, *RATES):
        default = qualities(bpp)
        for effort, least in targets.items():
            mosaic, developed = qualities(bpp, coder="rans", effort=effort) - default
            label = f"{bpp} bpp, dB of rans {effort} above the default (developed {developed:.2f})"
            at_least(label, mosaic, least[bpp]) if bpp in least else print(f"{label}: {mosaic:.2f}")


def cost_of_bpp(name: str, mosaics: list[peers.Array], label: str, threads: int | None) -> None:
    def encode_all(**options: float) -> None:
        for mosaic in mosaics:
            xstt_codec.encode(mosaic, threads=threads, **CODINGS[name], **options)

    calls = {str(bpp): partial(encode_all, bpp=bpp) for bpp in (1, 3, 5)}
    seconds = median_seconds(calls | {"plain": encode_all}, 7 if name == "rans" else 3)
    for bpp in calls:
        ratio, most = seconds[bpp] / seconds["plain"], 3 if "rans" in name else 2.5
        at_most(f"{name} bpp={bpp} on {label}, time against lossless", ratio, most)


def main() -> None:
    frames = bayer_frames()
    quality([frame for frame in frames if frame.many_edges])
    rans_against_default([frame for frame in frames if frame.many_edges])
    bounded(frames)
    for name in CODINGS:
        cost_of_bpp(name, [large_frame()], "24 MP", threads=None)
    # With few tiles, the later ones cannot make up for a miss, so more are coded again.
    for name in ("rans", "rans max"):
        cost_of_bpp(name, [frame.mosaic for frame in frames], "the corpus", threads=1)


if __name__ == "__main__":
    main()
