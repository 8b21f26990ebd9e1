"""Whole numbers: reading floats and 64-bit integers exactly, where they hold a sensor's counts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.support.arrays import Array, check_dtype

# No 8 bits, so that a dark frame gets the same type as the others from its camera.
_NARROW_TYPES = tuple(map(np.dtype, ("uint16", "int16", "uint32", "int32")))


def conversion(
    stored: np.dtype[Any], parts: Iterable[Array], zero: int = 0, scale: int = 1
) -> Numbers:
    """How numbers of type `stored` become samples. `parts` are all of them, read only if needed.

    Floats stay floats, unless all are whole and fit 32 bits.
    """
    if stored.kind not in "iuf" or stored.itemsize > 8:
        check_dtype(stored)
    if stored.kind != "f" and stored.itemsize <= 4 and scale == 1:
        if not zero:
            return Numbers(stored, stored)
        for sample in (np.dtype(f"{kind}{stored.itemsize}") for kind in "ui"):
            if np.iinfo(sample).min == np.iinfo(stored).min + zero:  # How FITS changes the sign.
                return Numbers(sample, stored, zero)
    try:
        return Numbers(_narrowest(stored, parts, zero, scale), stored, zero, scale)
    except _NoCounts:
        if stored.kind != "f" or (zero, scale) != (0, 1):
            raise
    return Numbers(stored, stored)


class _NoCounts(XSTTError):
    pass


def _narrowest(
    stored: np.dtype[Any], parts: Iterable[Array], zero: int, scale: int
) -> np.dtype[Any]:
    lows, highs = zip(*map(_extremes, parts), strict=True)
    low, high = min(lows) * scale + zero, max(highs) * scale + zero
    for sample in _NARROW_TYPES:
        if np.iinfo(sample).min <= low and high <= np.iinfo(sample).max:
            return sample
    raise _NoCounts(
        f"its {stored.name} values reach from {low:.10g} to {high:.10g}, which takes over 32 bits"
    )


def noted(numbers: Numbers) -> dict[str, str]:
    """The metadata that tells of a change of type."""
    widened = numbers.stored.kind == "f" or numbers.stored.itemsize > 4
    widened &= numbers.sample.kind != "f"
    return {"source_dtype": numbers.stored.name} if widened else {}


def _extremes(numbers: Array) -> tuple[int, int]:
    if numbers.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            whole = (np.rint(numbers) == numbers) & (np.abs(numbers) < np.float64(2**62))
        if not whole.all():
            raise _NoCounts(
                f"its {numbers.dtype.name} values are not all whole counts, such as "
                f"{numbers[~whole][0]!s}: save the sensor's own values, without scaling them"
            )
    return int(numbers.min()), int(numbers.max())
