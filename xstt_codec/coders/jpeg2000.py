"""JPEG 2000 part 1, through OpenJPEG."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import imagecodecs
import numpy as np

from xstt_codec.coders import Traits, codestreams
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Bytes, Cursor
from xstt_codec.support.arrays import Array
from xstt_codec.transforms.choice import THOROUGH

TRAITS = Traits(THOROUGH)

# OpenJPEG 2.5 silently returns wrong samples from 24 bits on.
_MAX_BITS = 23
# Its 9/7 path adds 11 bits to the lowest band, and silently overflows from about 2^20 on.
_LOSSY_PEAK = 2**19
# Lossy planes are scaled until the error is this many units, so that rounding them adds little.
_UNITS_PER_RMSE = 5


def encode(planes: Planes, levels: Sequence[int]) -> bytes:
    """One codestream for each number of wavelet levels."""
    payload = []
    for count in sorted(set(levels)):
        sites = [site for site in range(4) if levels[site] == count]
        # With no wavelet, samples are coded as they are, and cost least around zero.
        centres = [int(np.median(planes[site][::7, ::7])) for site in sites]
        stack, offsets = codestreams.centred(planes, sites, centres)
        payload.append(codestreams.pack(sites, offsets, _code(stack, resolutions=count + 1)))
    return b"".join(payload)


def encode_lossy(planes: Planes, rmse: float) -> tuple[bytes, float]:
    stack = planes.stack
    peak = max(float(stack.max()), -float(stack.min()), 1.0)
    scale = min(_UNITS_PER_RMSE / rmse, _LOSSY_PEAK / peak)
    samples = np.rint(stack * scale).astype(np.int16 if peak * scale < 2**14 else np.int32)
    psnr = 20 * math.log10((2 ** _bits(samples) - 1) / (rmse * scale))
    codestream = _code(samples, level=max(psnr, 1), reversible=False)
    return codestreams.pack(range(4), [0] * 4, codestream), scale


def decode(cursor: Cursor, planes: Planes) -> None:
    codestreams.decode(cursor, planes, partial(imagecodecs.jpeg2k_decode, planar=True))


def _bits(samples: Array) -> int:
    return min(8 * samples.itemsize, _MAX_BITS)


def _code(samples: Array, **settings: Any) -> Bytes:
    image = codestreams.as_image(samples)
    codestream = imagecodecs.jpeg2k_encode(
        image,
        codecformat="j2k",
        planar=image.ndim == 3,
        mct=False,
        bitspersample=_bits(samples),
        **settings,
    )
    return memoryview(codestream)
