"""High-throughput JPEG 2000 (part 15), through OpenJPH."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import imagecodecs
import numpy as np

from xstt_codec.coders import Traits, codestreams
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array
from xstt_codec.transforms import estimate
from xstt_codec.transforms.choice import HURRIED

TRAITS = Traits(HURRIED)

# imagecodecs takes the step as a share of the range, and codes losslessly below 1e-5.
_FINEST_STEP = 1.1e-5
# The steps to try, as multiples of the error wanted.
_STEPS = np.geomspace(1.6, 6, 24)


def encode(planes: Planes, levels: Sequence[int]) -> bytes:
    """One codestream of five levels: imagecodecs versions disagree on what other counts mean."""
    return _code(*codestreams.centred(planes, range(4), [0] * 4), reversible=True)


def encode_lossy(planes: Planes, rmse: float) -> tuple[bytes, float]:
    stack = planes.stack
    # OpenJPH wraps samples that overshoot the range, so leave room for the error as well.
    room = 1.5 * max(float(stack.max()), -float(stack.min())) + 16 * rmse
    step = _step_for(planes, rmse) / (2 * room)
    if step < _FINEST_STEP:  # Then round the samples themselves, and code those exactly.
        scale = min(1 / (math.sqrt(12) * rmse), 2**24 / room)
        rounded = Planes(planes.shape)
        rounded.stack[...] = np.rint(stack * scale)
        return encode(rounded, ()), scale
    # 16 bits are read more widely, but rounding to them must stay well below the error.
    dtype = np.int16 if rmse * 2**15 / room >= 3 else np.int32
    scale = np.iinfo(dtype).max / room
    return _code(np.rint(stack * scale).astype(dtype), [0] * 4, level=step, reversible=False), scale


def decode(cursor: Cursor, planes: Planes) -> None:
    codestreams.decode(cursor, planes, partial(imagecodecs.htj2k_decode, planar=True))


def _step_for(planes: Planes, rmse: float) -> float:
    """OpenJPH takes a step, not an error. Its dead zone makes the error depend on the signal."""
    deviations, shares = estimate.deviations(estimate.sample(planes, 24))
    squares = np.interp(deviations / (rmse * _STEPS[:, None]), *_dead_zone_errors())
    errors = _STEPS * np.sqrt((squares * shares).sum(axis=1))
    return rmse * float(np.interp(1, np.maximum.accumulate(errors), _STEPS))


@cache
def _dead_zone_errors() -> tuple[Array, Array]:
    """Deviations of a normal signal, and its mean square errors at a step of 1."""
    deviations, values = np.geomspace(0.02, 40, 60), np.arange(0.01, 160, 0.02)
    errors = np.where(values < 1, values, values % 1 - 0.5)
    chances = np.exp(-0.5 * (values / deviations[:, None]) ** 2)
    return deviations, (chances * errors**2).sum(axis=1) / chances.sum(axis=1)


def _code(samples: Array, offsets: Sequence[int], **settings: Any) -> bytes:
    image = codestreams.as_image(samples)
    codestream = imagecodecs.htj2k_encode(image, planar=image.ndim == 3, rgb=False, **settings)
    return codestreams.pack(range(4), offsets, memoryview(codestream))


def _warm_up() -> None:
    """Make the first calls while the import lock keeps other threads out.

    The OpenJPH in imagecodecs 2026.3.6 builds its tables on first use without a lock. A thread that
    comes in meanwhile writes a corrupt codestream, with no error.
    """
    for dtype in (np.int16, np.int32):
        for settings in ({"reversible": True}, {"reversible": False, "level": 0.001}):
            ramp = np.arange(256, dtype=dtype).reshape(16, 16) * (np.iinfo(dtype).max // 512)
            imagecodecs.htj2k_decode(imagecodecs.htj2k_encode(ramp, **settings))


_warm_up()
