"""The four colour planes of a mosaic, inside margins that let kernels ignore the edges."""

from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import Variable, lanewise, repeat, single
from xstt_codec.support.arrays import Array, read_only

MARGIN = 4


class Planes:
    """A mosaic split by site: plane `2 * (y % 2) + x % 2` holds pixel (y, x).

    `data` is what kernels work on, margins included. `planes[site]` is a view of the samples.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = np.int32) -> None:
        self.height, self.width = self.shape = shape
        rows, columns = self.plane_shape(0)
        self.data = np.empty((4, rows + 2 * MARGIN, columns + 2 * MARGIN), dtype)

    @classmethod
    def split(cls, mosaic: Array, dtype: DTypeLike = np.int32) -> Self:
        planes = cls(mosaic.shape, dtype)
        if mosaic.dtype == np.uint16 and mosaic.flags.c_contiguous and mosaic.flags.aligned:
            _split(planes.data, read_only(mosaic))
        else:
            for site in range(4):
                planes[site][...] = mosaic[site // 2 :: 2, site % 2 :: 2]
        return planes

    def merge(self, dtype: DTypeLike) -> Array:
        return self.merge_into(np.empty(self.shape, dtype))

    def merge_into(self, mosaic: Array) -> Array:
        """Fill a contiguous mosaic, and return it."""
        if mosaic.dtype == np.uint16 and self.data.dtype.kind in "iu":
            _merge(self.data, mosaic)
        else:
            for site in range(4):
                mosaic[site // 2 :: 2, site % 2 :: 2] = self[site]
        return mosaic

    def copy(self) -> Self:
        twin = type(self)(self.shape, self.data.dtype)
        twin.data[...] = self.data
        return twin

    def plane_shape(self, site: int) -> tuple[int, int]:
        return (self.height + 1 - site // 2) // 2, (self.width + 1 - site % 2) // 2

    def __getitem__(self, site: int) -> Array:
        rows, columns = self.plane_shape(site)
        return self.data[site, MARGIN : MARGIN + rows, MARGIN : MARGIN + columns]

    @property
    def stack(self) -> Array:
        """All four planes of a mosaic of even size, as one view."""
        return self.data[:, MARGIN:-MARGIN, MARGIN:-MARGIN]

    def mirror(self, site: int) -> None:
        """Fill a plane's margin from the mosaic mirrored about its edge pixels."""
        if self[site].size:
            _mirror(
                self.data[site],
                _reflection(self.height, site // 2),
                _reflection(self.width, site % 2),
            )
        else:  # A mosaic of one row or column lacks two of its planes. They count as zero.
            self.data[site] = 0

    def mirror_all(self) -> None:
        for site in range(4):
            self.mirror(site)


def by_site(mosaic: Array) -> Array:
    """A contiguous mosaic of even size as a view by (y % 2, x % 2, y // 2, x // 2)."""
    return mosaic.reshape(len(mosaic) // 2, 2, -1, 2).transpose(1, 3, 0, 2)


def green_diagonal(planes: Planes | Array) -> int:
    """0 if the greens lie as in RGGB, 1 if as in GRBG: they are the more alike diagonal pair."""
    return _green_diagonal(planes.data if isinstance(planes, Planes) else read_only(planes))


@kernel
def _green_diagonal(samples: Array) -> int:
    return find_green_diagonal(samples)


@lanewise
def find_green_diagonal(samples: Array) -> int:
    """For a mosaic of even size, or the `data` of its planes."""
    is_mosaic = len(samples.shape) == 2
    rows, columns = (it // 2 if is_mosaic else it - 2 * MARGIN for it in samples.shape[-2:])
    falling, rising = Variable(single(0, float)), Variable(single(0, float))
    for y in repeat(0, rows, rows // 24 + 1):
        # Sums compare colours, where pixels would compare detail.
        sums = [Variable(single(0, float)) for _ in range(4)]
        for x in repeat(0, columns, columns // 24 + 1):
            for site, total in enumerate(sums):
                if is_mosaic:
                    total.value += samples[2 * y + site // 2][2 * x + site % 2]
                else:
                    total.value += samples[site][MARGIN + y][MARGIN + x]
        falling.value += abs(sums[0].value - sums[3].value)
        rising.value += abs(sums[1].value - sums[2].value)
    return falling.value < rising.value


def even_size(shape: tuple[int, ...]) -> tuple[int, int]:
    return shape[0] + shape[0] % 2, shape[1] + shape[1] % 2


def pad_to_even(mosaic: Array) -> Array:
    """Add a row or column of the right colours where one is missing, so the planes are equal."""
    height, width = mosaic.shape
    if height % 2 or width % 2:
        return np.pad(mosaic, ((0, height % 2), (0, width % 2)), mode="reflect")
    return mosaic


@lru_cache(maxsize=64)
def _reflection(length: int, parity: int) -> Array:
    """Pairs of a margin line of a plane and the line that it mirrors."""
    lines = np.r_[-MARGIN:0, (length + 1 - parity) // 2 : (length + 1) // 2 + MARGIN]
    period = max(1, 2 * (length - 1))
    position = (2 * lines + parity) % period
    return np.stack([lines + MARGIN, np.minimum(position, period - position) // 2 + MARGIN], axis=1)


@kernel
def _mirror(plane: Array, rows: Array, columns: Array) -> None:
    for y in range(MARGIN, plane.shape[0] - MARGIN):
        for pair in range(len(columns)):
            plane[y, columns[pair, 0]] = plane[y, columns[pair, 1]]
    for pair in range(len(rows)):
        target, source = plane[rows[pair, 0]], plane[rows[pair, 1]]
        for x in range(len(target)):
            target[x] = source[x]


@kernel
def _split(data: Array, mosaic: Array) -> None:
    width = mosaic.shape[1]
    for y in range(len(mosaic)):
        row = mosaic[y]
        even = data[2 * (y % 2), MARGIN + y // 2, MARGIN:]
        odd = data[2 * (y % 2) + 1, MARGIN + y // 2, MARGIN:]
        for x in range(width // 2):
            even[x] = row[2 * x]
            odd[x] = row[2 * x + 1]
        if width % 2:
            even[width // 2] = row[width - 1]


@kernel
def _merge(data: Array, mosaic: Array) -> None:
    width = mosaic.shape[1]
    for y in range(len(mosaic)):
        row = mosaic[y]
        even = data[2 * (y % 2), MARGIN + y // 2, MARGIN:]
        odd = data[2 * (y % 2) + 1, MARGIN + y // 2, MARGIN:]
        for x in range(width // 2):
            row[2 * x] = even[x]
            row[2 * x + 1] = odd[x]
        if width % 2:
            row[width - 1] = even[width // 2]
