"""Records: numbers and arrays of fixed sizes in one block of memory, which kernels can change.

A tuple of arrays costs seven words for each array in every call, and much time to compile. A record
is one pointer.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.support.arrays import CACHE_LINE, Array, aligned


def field(kind: DTypeLike, *shape: int) -> Any:
    """A number, an array of this shape, or with a record's `dtype` another record."""
    return np.dtype((kind, shape)) if shape else np.dtype(kind)


class Record:
    """A subclass names the fields. It is only a type: the values are NumPy's records."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = {name: it for name, it in vars(cls).items() if isinstance(it, np.dtype)}
        offsets, size = [], 0
        for kind in fields.values():
            size += -size % (CACHE_LINE if kind.itemsize >= CACHE_LINE else 8)
            offsets.append(size)
            size += kind.itemsize
        layout = {"names": [*fields], "formats": [*fields.values()], "offsets": offsets}
        cls.dtype = np.dtype(
            (np.record, layout | {"itemsize": size + -size % CACHE_LINE, "aligned": True})
        )

    @classmethod
    def new(cls) -> Array:
        """An array of one record that is not filled in. Numba takes that faster than a record."""
        return aligned((1,), cls.dtype)
