"""The four colour planes of a mosaic, inside margins that let kernels ignore the edges."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    deinterleave,
    interleave,
    lanewise,
    load,
    load_within,
    maximum,
    minimum,
    repeat,
    single,
    splat,
    store,
    store_within,
    when,
    where,
)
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

    def mirror(self, *sites: int) -> None:
        """Fill the margins of these planes, or of all."""
        _mirror(self.data, self.shape, sum(1 << site for site in sites or range(4)))


def by_site(mosaic: Array) -> Array:
    """A contiguous mosaic of even size as a view by (y % 2, x % 2, y // 2, x // 2)."""
    return mosaic.reshape(len(mosaic) // 2, 2, -1, 2).transpose(1, 3, 0, 2)


def green_diagonal(planes: Planes | Array) -> int:
    """0 if the greens lie as in RGGB, 1 if as in GRBG: they are the more alike diagonal pair."""
    return _green_diagonal(planes.data if isinstance(planes, Planes) else read_only(planes))


@kernel
def _green_diagonal(samples: Array) -> int:
    red: int = find_green_diagonal(samples)
    return red


@lanewise
def find_green_diagonal(samples: Array) -> Single:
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


@kernel
def _mirror(data: Array, shape: tuple[int, ...], sites: int) -> None:
    for site in range(4):
        if sites >> site & 1:
            fill_margin(data, shape[0], shape[1], site)


@lanewise
def fill_margin(data: Array, height: int, width: int, site: int) -> None:
    """From the mosaic mirrored about its edge pixels."""
    plane = data[site]
    rows, columns = plane.shape
    is_there = (height > site >> 1) & (width > site & 1)
    with when(is_there, often=True):
        for target, source in _reflections(width, site & 1):
            for y in repeat(MARGIN, rows - MARGIN):
                plane[y][target] = plane[y][source]
        for target, source in _reflections(height, site >> 1):
            for x in repeat(0, columns, 8):  # The margins alone are as wide as that.
                at = minimum(columns - 8, x)
                store(plane[target], at, load(plane[source], at, lanes=8))
    with when(~is_there):  # A mosaic of one row or column lacks two planes. They count as zero.
        for y in repeat(0, rows):
            for x in repeat(0, columns):
                plane[y][x] = 0


def _reflections(length: int, parity: int) -> Iterator[tuple[Single, Single]]:
    """Each margin line of a plane, and the line that it mirrors."""
    own, period = length + 1 - parity >> 1, maximum(2 * (length - 1), 1)
    for number in repeat(0, (length + 1 >> 1) - own + 2 * MARGIN):
        line = where(number < MARGIN, number, number + own)
        position = abs(2 * (line - MARGIN) + parity) % period
        yield line, (minimum(position, period - position) >> 1) + MARGIN


@kernel
def _split(data: Array, mosaic: Array) -> None:
    _split_rows(data, mosaic)


@kernel
def _merge(data: Array, mosaic: Array) -> None:
    _merge_rows(data, mosaic)


@lanewise
def _split_rows(data: Array, mosaic: Array) -> None:
    for row, x, places in _runs(data, mosaic):
        for at, samples in zip(
            places, deinterleave(load_within(row, x, splat(0, "u2"))), strict=True
        ):
            store(data, at, samples)


@lanewise
def _merge_rows(data: Array, mosaic: Array) -> None:
    for row, x, places in _runs(data, mosaic):
        store_within(
            row, x, interleave(*(load(data, at, LANES // 2).astype("u2") for at in places))
        )


def _runs(data: Array, mosaic: Array) -> Iterator[tuple[Array, int, list[int]]]:
    """Each row and start of a vector in a mosaic, with its place in the two planes of that row.

    The last of a row runs on into the margin, and at most into rows that come later.
    """
    for y in repeat(0, mosaic.shape[0]):
        for x in repeat(0, mosaic.shape[1], LANES):
            yield mosaic[y], x, [place(data, 2 * (y & 1) + it, y >> 1, x >> 1) for it in (0, 1)]


def place(data: Array, site: int, y: int, x: int) -> Single:
    """Where a sample lies in the `data` of planes, counted through all axes."""
    return (site * data.shape[1] + MARGIN + y) * data.shape[2] + MARGIN + x
