"""Coding at the paper's rates, with coders that only take a target for the error."""

from collections.abc import Callable, Iterator

RATES = (5, 4, 3, 2)
TOLERANCE = 0.1
_ATTEMPTS = 12
# A level is log2 of the rmse. Beyond these, a coder's size no longer changes.
_FINEST, _COARSEST = -6, 24
_STRIDE = 3


def at_rates(
    code: Callable[[float], bytes], pixels: int, level: float
) -> Iterator[tuple[float, bytes]]:
    """For each of RATES, the bpp and the bytes of a `code(rmse)` near it, if the frame allows.

    `level` is a guess for the first. Every coding corrects the bits that one level is worth.
    """
    body = code(2**level)
    bpp, slope = 8 * len(body) / pixels, 1.0
    for rate in RATES:
        for _ in range(_ATTEMPTS):
            lowest, highest = max(-_STRIDE, _FINEST - level), min(_STRIDE, _COARSEST - level)
            step = min(max((bpp - rate) / slope, lowest), highest)
            if abs(bpp - rate) <= TOLERANCE or not step:
                break
            level += step
            body, before = code(2**level), bpp
            bpp = 8 * len(body) / pixels
            slope = max((before - bpp) / step, 0.3)
        yield bpp, body
