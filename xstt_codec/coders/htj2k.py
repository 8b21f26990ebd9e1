"""High-throughput JPEG 2000 (part 15), through OpenJPH."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import imagecodecs
import numpy as np

from xstt_codec.arrays import Array
from xstt_codec.coders import codestreams
from xstt_codec.planes import Planes
from xstt_codec.wire import Cursor

# imagecodecs takes the step as a share of the range, and codes losslessly below 1e-5.
_FINEST_STEP = 1.1e-5
_STEP_PER_RMSE = 2.7


def encode(planes: Planes, levels: Sequence[int]) -> bytes:
    """One codestream of five levels: imagecodecs versions disagree on what other counts mean."""
    return _code(*codestreams.centred(list(planes.stack), [0] * 4), reversible=True)


def encode_lossy(stack: Array, rmse: float) -> tuple[bytes, float]:
    # OpenJPH wraps samples that overshoot the range, so leave room for the error as well.
    room = 1.5 * max(float(stack.max()), -float(stack.min())) + 16 * rmse
    step = _STEP_PER_RMSE * rmse / (2 * room)
    if step < _FINEST_STEP:  # Then round the samples themselves, and code those exactly.
        scale = min(1 / (math.sqrt(12) * rmse), 2**24 / room)
        rounded = list(np.rint(stack * scale).astype(np.int32))
        return _code(*codestreams.centred(rounded, [0] * 4), reversible=True), scale
    # 16 bits are read more widely, but rounding to them must stay well below the error.
    dtype = np.int16 if rmse * 2**15 / room >= 3 else np.int32
    scale = np.iinfo(dtype).max / room
    return _code(np.rint(stack * scale).astype(dtype), [0] * 4, level=step, reversible=False), scale


def decode(cursor: Cursor, planes: Planes) -> None:
    codestreams.decode(cursor, planes, partial(imagecodecs.htj2k_decode, planar=True))


def _code(samples: Array, offsets: Sequence[int], **settings: Any) -> bytes:
    image = codestreams.as_image(samples)
    codestream = imagecodecs.htj2k_encode(image, planar=image.ndim == 3, rgb=False, **settings)
    return codestreams.pack(range(4), offsets, memoryview(codestream))
