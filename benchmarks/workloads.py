"""Calls that any release can make, for `releases.worker`."""

import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any
from unittest import mock

import peers
from harness import CODINGS, bayer_frames, extra_megabytes, hard_frames, large_frame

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
        arrays = [chunk for chunk in cut if chunk.shape == (side, side)][::4]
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


def python_seconds(coding: str, side: int, direction: str) -> tuple[float, float]:
    """For each chunk: the time outside kernels, with zlib and checksums, and the kernel calls."""
    from xstt_codec.kernels.jit import Kernel

    function, inputs = _prepared(coding, side)[direction]
    call, inside = Kernel.__call__, []

    def timed(*arguments: Any) -> object:
        start, result = time.perf_counter(), call(*arguments)
        inside.append(time.perf_counter() - start)
        return result

    with mock.patch.object(Kernel, "__call__", timed):
        start = time.perf_counter()
        for each in inputs:
            function(each)
        outside = time.perf_counter() - start - sum(inside)
    return outside / len(inputs), len(inside) / len(inputs)


def peak_megabytes(coding: str, side: int | None, direction: str) -> tuple[float, float]:
    """While a new thread codes: how far resident memory rises, and how much is allocated."""
    codec, mosaic = xstt_codec.XSTT(**CODINGS[coding]), large_frame((side or 4000, side or 6000))
    function, given = (
        (codec.encode, mosaic) if direction == "encode" else (codec.decode, codec.encode(mosaic))
    )
    function(given)
    with ThreadPoolExecutor(1) as pool:
        resident = extra_megabytes(lambda: pool.submit(function, given).result())
    with ThreadPoolExecutor(1) as pool:
        tracemalloc.start()
        pool.submit(function, given).result()
        _, allocated = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return resident, allocated / 1e6


def sizes(coding: str, side: int | None) -> list[int]:
    """The bytes of each frame of the corpus and the hard set, whole or in chunks."""
    encode = xstt_codec.XSTT(**CODINGS[coding]).encode
    mosaics = [frame.mosaic for frame in bayer_frames() + hard_frames()]
    return [sum(map(len, map(encode, peers.chunks(it, side) if side else [it]))) for it in mosaics]
