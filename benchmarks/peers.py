"""The codecs that users would pick instead, each on one thread, through imagecodecs.

JPEG XL and lossless JPEG get the four colour planes side by side in one grey image, as an
interleaved DNG stores them. JPEG-LS gets them one by one, and JPEG 2000 as four components.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import imagecodecs as codecs
import numpy as np
from numpy.typing import NDArray

import xstt_codec

Array = NDArray[Any]


@dataclass(frozen=True)
class Codec:
    """`arrange` is not timed, so a peer does not pay for splitting the mosaic."""

    arrange: Callable[[Array], list[Array]]
    encode: Callable[[Array], bytes]
    decode: Callable[[bytes], object]

    def calls(self, mosaics: list[Array]) -> tuple[Callable[[], Any], Callable[[], None]]:
        """One call that encodes all the mosaics, and one that decodes what that gave last."""
        images = [image for mosaic in mosaics for image in self.arrange(mosaic)]
        streams: list[bytes] = []

        def encode() -> list[bytes]:
            streams[:] = map(self.encode, images)
            return streams

        def decode() -> None:
            for stream in streams:
                self.decode(stream)

        return encode, decode

    def bits_per_pixel(self, mosaic: Array) -> float:
        return 8 * sum(len(self.encode(image)) for image in self.arrange(mosaic)) / mosaic.size


def planes(mosaic: Array) -> list[Array]:
    return [np.ascontiguousarray(mosaic[y::2, x::2]) for y in (0, 1) for x in (0, 1)]


def components(mosaic: Array) -> list[Array]:
    return [np.stack(planes(mosaic))]


def side_by_side(mosaic: Array) -> list[Array]:
    a, b, c, d = planes(mosaic)
    return [np.block([[a, b], [c, d]])]


def chunks(mosaic: Array, side: int = 256) -> list[Array]:
    height, width = mosaic.shape
    corners = ((y, x) for y in range(0, height, side) for x in range(0, width, side))
    return [mosaic[y : y + side, x : x + side].copy() for y, x in corners]


def ours(
    arrange: Callable[[Array], list[Array]] = lambda mosaic: [mosaic],
    threads: int = 1,
    **options: Any,
) -> Codec:
    encode = partial(xstt_codec.encode, threads=threads, **options)
    return Codec(arrange, encode, partial(xstt_codec.decode, threads=threads))


def jpeg_xl(**settings: Any) -> Codec:
    encode = partial(codecs.jpegxl_encode, numthreads=1, **settings)
    return Codec(side_by_side, encode, partial(codecs.jpegxl_decode, numthreads=1))


def jpeg_ls(max_error: int = 0) -> Codec:
    return Codec(planes, partial(codecs.jpegls_encode, level=max_error), codecs.jpegls_decode)


def jpeg_2000(**settings: Any) -> Codec:
    encode = partial(codecs.jpeg2k_encode, codecformat="j2k", planar=True, **settings)
    return Codec(components, encode, partial(codecs.jpeg2k_decode, planar=True))


def _blosc(mosaic: Array) -> bytes:
    return codecs.blosc_encode(
        mosaic, 5, compressor="zstd", shuffle=1, typesize=mosaic.itemsize, numthreads=1
    )


def _lossless_jpeg(image: Array) -> bytes:
    return codecs.jpeg8_encode(image, lossless=True, predictor=7, bitspersample=8 * image.itemsize)


HTJ2K = Codec(
    components,
    partial(codecs.htj2k_encode, planar=True, rgb=False),
    partial(codecs.htj2k_decode, planar=True),
)
LOSSLESS_JPEG = Codec(side_by_side, _lossless_jpeg, codecs.jpeg8_decode)
BLOSC = Codec(lambda mosaic: [mosaic], _blosc, partial(codecs.blosc_decode, numthreads=1))
