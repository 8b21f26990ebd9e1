"""Paying for all compiling at once."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from xstt_codec import coders, transforms
from xstt_codec.coders import rans_v1
from xstt_codec.decoding import decode
from xstt_codec.encoding import encode
from xstt_codec.kernels import cache
from xstt_codec.kernels.jit import in_use
from xstt_codec.kernels.portable import compile_for_levels
from xstt_codec.simulate import simulate_mosaic


def precompile(*, portable: bool = False) -> Path:
    """Compile every inner loop for this CPU, and return the folder in which the code is kept.

    Later processes then start without compiling, even if they cannot write to that folder.

    Parameters
    ----------
    portable
        Also compile for each level of the architecture: on x86-64, for AVX-512, AVX2 and the
        baseline. A process on another model of CPU then loads the best that it can run.

    Raises
    ------
    XSTTError
        If the code cannot be saved.
    """
    mosaic = simulate_mosaic((256, 260))
    for options in _option_sets():
        # A tile within a frame, and wide values that take a value map.
        for array in (mosaic[:, 1:], 3 * mosaic[:128, :128].astype(np.uint32)):
            decode(encode(array, threads=1, **options), threads=1)
    with suppress(ModuleNotFoundError):  # Reading camera files is an extra.
        from xstt_codec.raw import originals

        originals.precompile()
    rans_v1.precompile()
    for wavelet in ("5/3", "9/7"):
        for name in ("xstt1", "exstt1"):
            planes = transforms.forward(mosaic, name, wavelet=wavelet)
            transforms.inverse(planes, name, wavelet=wavelet)
    cache.check_saved()
    if portable:
        compile_for_levels(
            it for it in in_use if it.fingerprint and it.__module__.startswith(f"{__package__}.")
        )
    return cache.folders()[-1]


def _option_sets() -> Iterator[dict[str, Any]]:
    """Options that between them reach every kernel."""
    for coder in coders.CODERS:
        yield {"coder": coder}
        yield {"coder": coder, "bpp": 2}
        yield from ({"coder": coder, "effort": effort} for effort in coders.traits(coder).efforts)
        if coders.traits(coder).search:
            yield {"coder": coder, "transform": "fitted"}
            yield {"coder": coder, "transform": "exstt1", "bpp": 2}
