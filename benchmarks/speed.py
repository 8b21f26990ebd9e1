"""Speed on a 24 MP frame: against the bare libraries, on two threads, and at ten times the size."""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import peers
from harness import at_least, at_most, large_frame, median_seconds

import xstt_codec

# The library to compare with, and the least speeds of encoding and of decoding against it.
BARE = {
    "jpeg2000": (peers.jpeg_2000(), 0.9, 0.9),
    "htj2k": (peers.HTJ2K, 0.65, 0.65),
    "rans": (peers.HTJ2K, 1.2, 1.4),
}
TWO_THREADS = {"jpeg2000": 1.6, "htj2k": 1.6, "rans": 1.7}
DIRECTIONS = ("encode", "decode")


@cache
def own_calls(coder: str) -> dict[str, Callable[[], object]]:
    encode, decode = peers.ours(coder=coder).calls([large_frame()])
    encode()
    return {"encode": encode, "decode": decode}


def call_here(coder: str, direction: str) -> None:
    own_calls(coder)[direction]()


def side_by_side(workers: list[ProcessPoolExecutor], coder: str, direction: str) -> None:
    """A whole call in each process. They share nothing, so this is all that the cores can give."""
    for future in [worker.submit(call_here, coder, direction) for worker in workers]:
        future.result()


def against_libraries(frame: peers.Array, coder: str) -> None:
    codecs = {"one": peers.ours(coder=coder), "two": peers.ours(threads=2, coder=coder)}
    codecs["bare"], *targets = BARE[coder]
    calls = {
        f"{direction} {name}": call
        for name, codec in codecs.items()
        for direction, call in zip(DIRECTIONS, codec.calls([frame]), strict=True)
    }
    spawn = get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as first, ProcessPoolExecutor(1, spawn) as second:
        for direction in DIRECTIONS:
            calls[f"{direction} apart"] = partial(side_by_side, [first, second], coder, direction)
        seconds = median_seconds(calls, 3 if coder == "jpeg2000" else 15)
    for direction, target in zip(DIRECTIONS, targets, strict=True):
        label, one = f"{coder} {direction}", seconds[f"{direction} one"]
        print(f"{label}: {frame.size / 1e6 / one:.3g} MP/s on one thread")
        at_least(f"{label} against bare", seconds[f"{direction} bare"] / one, target)
        at_least(f"{label} on two threads", one / seconds[f"{direction} two"], TWO_THREADS[coder])
        print(f"{label} in two separate processes: {2 * one / seconds[f'{direction} apart']:.3g}")


def transforms_alone(frame: peers.Array) -> None:
    targets = {"xstt1": 5, "exstt1": 1.5}
    calls = {name: partial(xstt_codec.transforms.forward, frame, name) for name in targets}
    seconds = median_seconds(calls | {"bare": peers.HTJ2K.calls([frame])[0]}, 9)
    for name, target in targets.items():
        at_least(f"{name} against bare HTJ2K encoding", seconds["bare"] / seconds[name], target)


def ten_times_the_pixels(frame: peers.Array, huge: peers.Array, coder: str) -> None:
    codec = peers.ours(threads=2, coder=coder)
    calls = {
        f"{direction} {mosaic.size}": call
        for mosaic in (frame, huge)
        for direction, call in zip(DIRECTIONS, codec.calls([mosaic]), strict=True)
    }
    for mosaic in (frame, huge):  # With `out`, the system has no fresh memory to provide.
        stream, out = codec.encode(mosaic), mosaic.copy()
        calls[f"decode into out {mosaic.size}"] = partial(codec.decode, stream, out=out)
    seconds = median_seconds(calls, 3 if coder == "jpeg2000" else 9)
    for direction in (*DIRECTIONS, "decode into out"):
        small, large = (seconds[f"{direction} {each.size}"] / each.size for each in (frame, huge))
        at_most(f"{coder} {direction}, time per pixel at 240 MP against 24", large / small, 1.2)


def main() -> None:
    frame = large_frame()
    transforms_alone(frame)
    for coder in sys.argv[1:] or BARE:
        against_libraries(frame, coder)
    huge = large_frame((12650, 18974))
    for coder in sys.argv[1:] or BARE:
        ten_times_the_pixels(frame, huge, coder)


if __name__ == "__main__":
    main()
