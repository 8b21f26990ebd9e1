"""Shows whether a result depends on memory that was never written."""

from unittest import mock

import numpy as np


def dirty_memory(seed):
    """Within this context `np.empty` gives random bytes, where it often happens to give zeros."""
    empty, noise = np.empty, np.random.default_rng(seed).integers(256, size=4099, dtype=np.uint8)

    def dirty(*arguments, **keywords):
        array = empty(*arguments, **keywords)
        if array.dtype.kind in "iuf":
            array.ravel("K").view(np.uint8)[:] = np.resize(noise, array.nbytes)
        return array

    return mock.patch("numpy.empty", dirty)
