"""Calls that any release can make, for `releases.worker`."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import peers
from harness import CODINGS, bayer_frames, hard_frames, large_frame

import xstt_codec

DIRECTIONS = ("encode", "decode")


@cache
def _prepared(coding: str, side: int | None) -> dict[str, tuple[Any, list[Any]]]:
    """For each direction, a function and its inputs. Chunks come from all frames of the corpus."""
    codec = xstt_codec.XSTT(**CODINGS[coding])
    if side is None:
        arrays = [large_frame()]
    else:
        cut = (chunk for frame in bayer_frames() for chunk in peers.chunks(frame.mosaic, side))
        arrays = [chunk for chunk in cut if chunk.shape == (side, side)][::2]
    return {
        "encode": (codec.encode, arrays),
        "decode": (codec.decode, [*map(codec.encode, arrays)]),
    }


def run(coding: str, side: int | None, direction: str, threads: int = 1) -> int:
    """Code chunks of this side, or else the 24 MP frame. Return how many there were."""
    function, inputs = _prepared(coding, side)[direction]

    def share(first: int) -> None:
        for each in inputs[first::threads]:
            function(each)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(share, range(threads)))
    return len(inputs)


def sizes(coding: str, side: int | None) -> list[int]:
    """The bytes of each frame of the corpus and the hard set, whole or in chunks."""
    encode = xstt_codec.XSTT(**CODINGS[coding]).encode
    mosaics = [frame.mosaic for frame in bayer_frames() + hard_frames()]
    return [sum(map(len, map(encode, peers.chunks(it, side) if side else [it]))) for it in mosaics]
