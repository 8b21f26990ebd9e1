"""The tile layout: how frames are cut into tiles."""

from collections.abc import Iterator
from typing import NamedTuple, Self

MAX_TILE_SIDE = 2**16
MAX_TILE_PIXELS = 2**22
_TILE_SIDE = 1024
_WIDEST_BAND, _MOST_BAND_PIXELS = 20480, 3 * 2**20
_MOST_GATHERED = 11 * 2**18  # Arranging a tile adds up to a third, and a little padding.
# A tile costs about ten bytes of framing. Gathering frames up to this size keeps that under 1%.
GROUP_BYTES = 1024

Window = tuple[slice, slice]


class Layout(NamedTuple):
    """The grid of tiles over a group: one frame, or a few tiny ones, one below the other."""

    height: int
    width: int
    frames_per_group: int
    tile_height: int
    tile_width: int

    @classmethod
    def choose(cls, height: int, width: int, itemsize: int, *, bands: bool = False) -> Self:
        """Tiles of about a megapixel: square ones, or bands as wide as the frame."""
        if not height * width:
            return cls(height, width, 1, 1, 1)
        frames = -(-GROUP_BYTES // (height * width * itemsize))
        rows = frames * height
        sides = _band(rows, width) if bands else (_tile_side(rows, width), _tile_side(width, rows))
        return cls(height, width, frames, *sides)

    def gathered(self, count: int, unit: int, *, is_only: bool) -> Self:
        """With tiles of about a megapixel, for `count` small frames.

        Each `unit` of them is one picture, which perhaps `is_only` one in the array.
        """
        size, pictures = self.height * self.width, count // unit
        if unit * size <= _TILE_SIDE**2:
            parts = max(round(count * size / _TILE_SIDE**2), 1)
            frames = unit * -(-pictures // parts)
        else:
            frames = _rows_of_picture(unit, size, must_divide=not is_only)
        return self._replace(
            frames_per_group=frames, tile_height=frames * self.height, tile_width=self.width
        )

    def group_count(self, frame_count: int) -> int:
        return -(-frame_count // self.frames_per_group) if self.height * self.width else 0

    def tile_count(self, frames: int) -> int:
        """The tiles of a group of `frames` frames."""
        return -(-frames * self.height // self.tile_height) * -(-self.width // self.tile_width)

    def frames_in(self, group: int, frame_count: int) -> range:
        first = group * self.frames_per_group
        return range(first, min(first + self.frames_per_group, frame_count))

    def windows(self, frames: int) -> Iterator[Window]:
        """The tiles of a group of `frames` frames, row by row."""
        rows = frames * self.height
        for y in range(0, rows, self.tile_height):
            for x in range(0, self.width, self.tile_width):
                yield (
                    slice(y, min(y + self.tile_height, rows)),
                    slice(x, min(x + self.tile_width, self.width)),
                )


def frame_size(frame_shape: tuple[int, ...]) -> tuple[int, int]:
    """Height and width of a frame. A vector is one row, and a scalar one pixel."""
    height, width = (1, 1, *frame_shape)[-2:]
    return height, width


def _rows_of_picture(rows: int, size: int, must_divide: bool) -> int:
    """A tile that took in two pictures of odd height would change its Bayer phase half-way."""
    parts = max(round(rows * size / _TILE_SIDE**2), 1)
    if must_divide:
        for count in range(parts, max(parts // 3, 1) - 1, -1):
            if rows % count == 0 and rows // count * size <= _MOST_GATHERED:
                return rows // count
    return min(_part(rows, parts), _MOST_GATHERED // size // 2 * 2)


def _tile_side(length: int, across: int) -> int:
    wanted = min(_TILE_SIDE**2 // min(across, _TILE_SIDE), MAX_TILE_SIDE // 2)
    return _part(length, max(1, round(length / wanted)))


def _band(rows: int, width: int) -> tuple[int, int]:
    """Larger bands are coded faster, so they grow with the frame once threads have eight."""
    across = _part(width, -(-width // _WIDEST_BAND))
    pixels = min(max(rows * width // 8, _TILE_SIDE**2), _MOST_BAND_PIXELS)
    wanted = min(pixels // across, MAX_TILE_SIDE // 2)
    down = _part(rows, max(1, round(rows / wanted)))
    return min(down, MAX_TILE_PIXELS // across // 64 * 64), across  # 64 rows fill a vector.


def _part(length: int, parts: int) -> int:
    """Near-equal parts that hold whole JPEG 2000 code blocks, and whole vectors."""
    return min(length, -(-length // (128 * parts)) * 128)
