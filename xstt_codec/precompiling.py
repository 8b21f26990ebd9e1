"""`precompile`: paying for all compiling at once."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from xstt_codec import coders, transforms
from xstt_codec.coders import rans_v1
from xstt_codec.decoding.reader import decode
from xstt_codec.encoding import encode
from xstt_codec.kernels import cache
from xstt_codec.kernels.jit import in_use
from xstt_codec.kernels.portable import compile_for_levels
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.support.progress import Progress, counting, reporting


def precompile(*, portable: bool = False, progress: Progress = None) -> Path:
    """Compile every inner loop for this CPU, and return the folder in which the code is kept.

    Later processes then start without compiling, even if they cannot write to that folder.

    Parameters
    ----------
    portable
        Also compile for each level of the architecture: on x86-64, for AVX-512, AVX2 and the
        baseline. A process on another model of CPU then loads the best that it can run.
    progress
        True shows a bar. A function is called with the steps that are done, and the number of all.

    Raises
    ------
    XSTTError
        If the code cannot be saved.
    """
    steps: list[Callable[[], object]] = [partial(_code_with, it) for it in _option_sets()]
    steps += [_compile_the_rest, cache.check_saved, *[_compile_portably] * portable]
    with reporting(progress, "Compiling") as advance:
        for step in counting(steps, len(steps), advance):
            step()
    return cache.folders()[-1]


def _code_with(options: dict[str, Any]) -> None:
    mosaic = simulate_mosaic((256, 260))
    # A tile within a frame, and wide values that take a value map.
    for array in (mosaic[:, 1:], 3 * mosaic[:128, :128].astype(np.uint32)):
        decode(encode(array, threads=1, **options), threads=1)


def _compile_the_rest() -> None:
    with suppress(ModuleNotFoundError):  # Reading camera files is an extra.
        from xstt_codec.raw import originals

        originals.precompile()
    rans_v1.precompile()
    for wavelet, name in product(("5/3", "9/7"), ("xstt1", "exstt1")):
        planes = transforms.forward(simulate_mosaic((256, 260)), name, wavelet=wavelet)
        transforms.inverse(planes, name, wavelet=wavelet)


def _compile_portably() -> None:
    compile_for_levels(
        it for it in in_use if it.fingerprint and it.__module__.startswith(f"{__package__}.")
    )


def _option_sets() -> Iterator[dict[str, Any]]:
    """Options that between them reach every kernel."""
    for coder in coders.CODERS:
        yield {"coder": coder}
        yield {"coder": coder, "bpp": 2}
        yield from ({"coder": coder, "effort": effort} for effort in coders.traits(coder).efforts)
        if coders.traits(coder).search:
            yield {"coder": coder, "transform": "fitted"}
            yield {"coder": coder, "transform": "exstt1", "bpp": 2}
