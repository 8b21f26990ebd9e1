"""Planes for a network: R, G, G and B of the lit area, with black at 0 and white at 1."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xstt_codec.errors import XSTTError
from xstt_codec.frames import Frame, Picture, RawFrame
from xstt_codec.raw.model.clips import as_mosaic
from xstt_codec.raw.model.labels import LEVELS, black_levels, lit_area
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import PATTERNS, check_pattern, pattern_of

Planes = NDArray[np.float32]
_EXAMPLES = {"cfa": '["RG", "GB"]', "black_level": "64", "white_level": "4095"}


class Lacking(XSTTError):
    """Says what a frame lacks. `example` is a dict of metadata that would supply it."""

    def __init__(self, keys: list[str]) -> None:
        lacking = ("Bayer pattern" if key == "cfa" else key for key in keys)
        super().__init__(f"has no {' and no '.join(lacking)}")
        self.example = "{" + ", ".join(f'"{key}": {_EXAMPLES[key]}' for key in keys) + "}"


@dataclass(frozen=True)
class Sensor:
    """`red` numbers the site of red at the frame's origin. `rows` and `columns` are lit."""

    red: int
    black: tuple[tuple[float, ...], ...]
    white: float
    rows: range
    columns: range

    @classmethod
    def of(cls, frame: Frame) -> Self:
        metadata, (height, width) = frame.metadata, frame.shape
        pattern = frame.pattern or pattern_of(metadata.get("cfa"))
        if not pattern and metadata.get("cfa"):
            raise XSTTError(f"is from no Bayer sensor, as its cfa is {metadata['cfa']}")
        black, white = black_levels(metadata), metadata.get("white_level")
        known = pattern, black is not None, LEVELS["white_level"][0](white)
        if not (pattern and black is not None and all(known)):
            raise Lacking([key for key, it in zip(_EXAMPLES, known, strict=True) if not it])
        if (top := float(np.min(white or 0))) <= black.max():
            raise XSTTError(f"has a white_level of {top:g}, which is not above its black_level")
        area = lit_area(metadata) or {"top": 0, "left": 0, "height": height, "width": width}
        return cls(
            PATTERNS.index(check_pattern(pattern)),
            tuple(map(tuple, black.tolist())),
            top,
            range(height)[area["top"] :][: area["height"]],
            range(width)[area["left"] :][: area["width"]],
        )

    @property
    def cells(self) -> tuple[slice, slice]:
        """The lit area, without a last row or column that makes no whole cell."""
        rows, columns = (slice(it.start, it.stop - len(it) % 2) for it in (self.rows, self.columns))
        return rows, columns

    def red_at(self, top: int, left: int) -> int:
        return self.red ^ (top % 2 * 2 + left % 2)

    def planes(self, window: Array, top: int, left: int) -> Planes:
        """Of a window of the frame. The second is the green in red's rows."""
        red, (height, width) = self.red_at(top, left), window.shape
        planes = np.empty((4, height // 2, width // 2), np.float32)
        for number, plane in enumerate(planes):
            y, x = divmod(red ^ number, 2)
            black = self._black(top + y, left + x, plane.shape)
            exact = np.float32 if window.dtype.itemsize < 4 else np.float64
            above = np.subtract(window[y::2, x::2], black, dtype=exact)
            np.divide(above, self.white - black, out=plane, dtype=exact, casting="same_kind")
        return planes

    def fill(self, window: Array, top: int, left: int, planes: Array) -> None:
        """The inverse of `planes`."""
        red = self.red_at(top, left)
        for number, plane in enumerate(planes):
            y, x = divmod(red ^ number, 2)
            black = self._black(top + y, left + x, plane.shape)
            values = plane.astype(float) * (self.white - black) + black
            if window.dtype.kind != "f":
                values = np.rint(values).clip(
                    np.iinfo(window.dtype).min, np.iinfo(window.dtype).max
                )
            window[y::2, x::2] = values

    def _black(self, top: int, left: int, shape: tuple[int, ...]) -> Any:
        """For every second site from this one on."""
        grid = self.black
        if len(grid) <= 2 and len(grid[0]) <= 2:
            return grid[top % len(grid)][left % len(grid[0])]
        rows = (top + 2 * np.arange(shape[0])) % len(grid)
        columns = (left + 2 * np.arange(shape[1])) % len(grid[0])
        return np.array(grid)[np.ix_(rows, columns)]


def to_planes(frame: Picture) -> Planes:
    """A whole frame as `Crops` gives its items: float32 of shape (4, height / 2, width / 2).

    The planes are R, the G in red's rows, the other G, and B. They cover the lit area, but for an
    odd last row or column. Each site's black level is 0 and the white level 1. Nothing is clipped.

    Raises
    ------
    XSTTError
        If the frame lacks a Bayer pattern, `black_level` or `white_level`.
    """
    frame, sensor = _with_sensor(frame)
    return sensor.planes(frame.mosaic[sensor.cells], sensor.rows.start, sensor.columns.start)


def from_planes(planes: ArrayLike, frame: Picture) -> RawFrame:
    """The inverse of `to_planes`: a copy of `frame`, with these planes in place of its own.

    For a frame of integers, values are rounded, and limited to the range of its dtype.
    """
    (frame, sensor), values = _with_sensor(frame), np.asarray(planes)
    shape = 4, len(sensor.rows) // 2, len(sensor.columns) // 2
    if values.shape != shape:
        raise XSTTError(f"the planes of this frame have the shape {shape}, not {values.shape}")
    if values.dtype.kind not in "fiu" or np.isnan(values).any():
        raise XSTTError("the planes must be numbers, and none of them NaN")
    mosaic = frame.mosaic.copy()
    sensor.fill(mosaic[sensor.cells], sensor.rows.start, sensor.columns.start, values)
    return replace(frame, mosaic=mosaic)


def _with_sensor(picture: Picture) -> tuple[RawFrame, Sensor]:
    if (frame := as_mosaic(picture)).ndim != 2:
        raise XSTTError(f"expected one frame, not shape {frame.shape}")
    try:
        return frame, Sensor.of(frame)
    except Lacking as error:
        fix = f"pass raw.RawFrame(mosaic, metadata={error.example}) with the sensor's values"
        raise XSTTError(f"the frame {error}: {fix}") from None
    except XSTTError as error:
        raise XSTTError(f"the frame {error}") from None
