"""`forward` and `inverse` on plain arrays."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.errors import XSTTError, one_of
from xstt_codec.kernels.planes import Planes
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import PATTERNS, check_pattern
from xstt_codec.transforms import edge_weights
from xstt_codec.transforms.edge_weights import Weights
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import TRANSFORMS, pick_wavelet

NAMES = tuple(TRANSFORMS)
# Steps add at most two bits, and the edge-aware kernel is exact up to 22.
_MOSAIC_BITS, _PLANE_BITS = 20, 22
_MOST_GAMMA = 8


@overload
def forward(
    mosaic: ArrayLike,
    transform: str = ...,
    *,
    wavelet: str | None = ...,
    pattern: str = ...,
    gamma: float | None = ...,
    return_weights: Literal[False] = False,
) -> tuple[Array, ...]: ...
@overload
def forward(
    mosaic: ArrayLike,
    transform: str = ...,
    *,
    wavelet: str | None = ...,
    pattern: str = ...,
    gamma: float | None = ...,
    return_weights: Literal[True],
) -> tuple[tuple[Array, ...], Weights]: ...
def forward(
    mosaic: ArrayLike,
    transform: str = "xstt1",
    *,
    wavelet: str | None = None,
    pattern: str = "RGGB",
    gamma: float | None = None,
    return_weights: bool = False,
) -> tuple[Array, ...] | tuple[tuple[Array, ...], Weights]:
    """Transform a mosaic into its planes (Y, Dg, C1, C2).

    Parameters
    ----------
    mosaic
        A 2-D array. Integers (within 2^20) give int32 planes and an exactly reversible transform.
        Floats, or the 9/7 wavelet, give float64 planes and the real-valued transform.
        An odd size gives planes of unequal sizes.
    transform
        One of `NAMES`.
    wavelet
        "haar", "5/3" or "9/7". The default is "5/3", and "haar" for "msst".
    pattern
        The colours of the top left 2x2 cell.
    gamma
        For an edge-aware transform, the power of the differences that make its weights, from 0 to
        8. At 0 it is the plain transform. The default is 1 for int32 planes and 1/2 for float64.
    return_weights
        Return `(planes, weights)`. `weights` has an array (round, height, width) for each of the
        sites "R", "B" and "G2" that is predicted along edges. It holds the weight, from 0 to 1, of
        the horizontal pair of neighbours or the falling diagonal. The other pair has the rest.
    """
    lifting = _lifting(transform, wavelet, pattern)
    samples = np.asarray(mosaic)
    planes = Planes.split(samples, _working_dtype([samples], lifting, _MOSAIC_BITS))
    weights = _run(lifting, planes, 1, gamma, return_weights)
    result = tuple(planes[site] for site in lifting.outputs)
    return (result, weights) if return_weights else result


@overload
def inverse(
    planes: Sequence[ArrayLike],
    transform: str = ...,
    *,
    wavelet: str | None = ...,
    pattern: str = ...,
    gamma: float | None = ...,
    return_weights: Literal[False] = False,
) -> Array: ...
@overload
def inverse(
    planes: Sequence[ArrayLike],
    transform: str = ...,
    *,
    wavelet: str | None = ...,
    pattern: str = ...,
    gamma: float | None = ...,
    return_weights: Literal[True],
) -> tuple[Array, Weights]: ...
def inverse(
    planes: Sequence[ArrayLike],
    transform: str = "xstt1",
    *,
    wavelet: str | None = None,
    pattern: str = "RGGB",
    gamma: float | None = None,
    return_weights: bool = False,
) -> Array | tuple[Array, Weights]:
    """Rebuild a mosaic, as int32 or float64, from the planes and arguments of `forward`.

    `return_weights` gives `(mosaic, weights)`, with the weights that it finds from these planes.
    """
    lifting = _lifting(transform, wavelet, pattern)
    arrays = [np.asarray(plane) for plane in planes]
    if len(arrays) != 4:
        raise XSTTError(f"expected the four planes (Y, Dg, C1, C2), got {len(arrays)}")
    dtype = _working_dtype(arrays, lifting, _PLANE_BITS)
    by_site = dict(zip(lifting.outputs, arrays, strict=True))
    result = Planes(tuple(np.add(by_site[0].shape, by_site[3].shape).tolist()), dtype)
    if any(plane.shape != result.plane_shape(site) for site, plane in by_site.items()):
        shapes = [plane.shape for plane in arrays]
        raise XSTTError(f"planes of shapes {shapes} do not make up one {pattern} mosaic")
    for site, plane in by_site.items():
        result[site][...] = plane
    weights = _run(lifting, result, -1, gamma, return_weights)
    return (result.merge(dtype), weights) if return_weights else result.merge(dtype)


def _run(
    lifting: Lifting, planes: Planes, sign: int, gamma: float | None, wants_weights: bool
) -> Weights:
    if gamma is not None:
        _check_gamma(gamma, lifting.name)
        return edge_weights.run(lifting, planes, sign, float(gamma))
    if wants_weights:
        return edge_weights.run(lifting, planes, sign, None)
    (lifting.forward if sign > 0 else lifting.inverse)(planes)
    return {}


def _check_gamma(gamma: object, transform: str) -> None:
    if (
        isinstance(gamma, bool)
        or not isinstance(gamma, Real)
        or not 0 <= float(gamma) <= _MOST_GAMMA
    ):
        raise XSTTError(f"gamma must be a number from 0 to {_MOST_GAMMA}, not {gamma!r}")
    if not TRANSFORMS[transform].edge_aware:
        aware = ", ".join(name for name in NAMES if TRANSFORMS[name].edge_aware)
        raise XSTTError(f"{transform} has no edge weights, and so no gamma: use one of {aware}")


def _lifting(transform: str, wavelet: str | None, pattern: str) -> Lifting:
    one_of("transform", transform, NAMES)
    red = PATTERNS.index(check_pattern(pattern))
    return Lifting(transform, pick_wavelet(transform, wavelet, "5/3"), red)


def _working_dtype(arrays: Sequence[Array], lifting: Lifting, bits: int) -> type[np.number]:
    for array in arrays:
        if array.ndim != 2 or array.dtype.kind not in "iuf":
            raise XSTTError(f"expected 2-D numbers, got {array.dtype} of shape {array.shape}")
    if lifting.wavelet == "9/7" or any(array.dtype.kind == "f" for array in arrays):
        return np.float64
    for array in arrays:
        if array.itemsize > 2 and array.size and max(-int(array.min()), array.max()) > 2**bits:
            raise XSTTError(
                f"integer transforms take values within 2^{bits}: pass floats, or use encode()"
            )
    return np.int32
