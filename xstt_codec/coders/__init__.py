"""Coders turn a tile's samples into bytes and back, one module or package each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Protocol, cast

from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array
from xstt_codec.transforms.choice import Search

# Each module of this package, and the option's value that picks it. Streams name a module by its
# position here: add new ones at the end. Of two with one name, the later one writes.
MODULES = {"jpeg2000": "jpeg2000", "htj2k": "htj2k", "rans_v1": "rans", "rans": "rans"}
CODERS = tuple(dict.fromkeys(MODULES.values()))
_NUMBERED = tuple(MODULES)


@dataclass(frozen=True)
class Traits:
    """What a coder takes."""

    search: Search | None  # How hard to look for a transform. None makes it a `MosaicCoder`.
    efforts: tuple[str, ...] = ()  # The first is the default.
    bands: bool = False  # Whether it prefers tiles as wide as the frame to square ones.


class PlaneCoder(Protocol):
    """A module that codes the four transformed planes, which are of equal size."""

    def encode(self, planes: Planes, levels: Sequence[int]) -> bytes:
        """Code int32 planes exactly. `levels` advises how many wavelet levels suit each."""

    def encode_lossy(self, planes: Planes, rmse: float) -> tuple[bytes, float]:
        """Code float32 planes to about `rmse`. Also return the factor they were scaled by."""

    def decode(self, cursor: Cursor, planes: Planes) -> None:
        """Fill int32 planes from what `encode` or `encode_lossy` wrote."""


class MosaicCoder(Protocol):
    """A module that does its own prediction, on a contiguous uint16 mosaic of even size.

    It always codes exactly. For `rmse` and `bpp` the samples are rounded first.
    """

    def encode(self, mosaic: Array, effort: str | None, *, trellis: bool = False) -> bytes:
        """With `trellis`, the samples follow the rule of `tiles.trellis`."""

    def decode(self, cursor: Cursor, mosaic: Array) -> None:
        """Fill the mosaic."""


@cache
def traits(module: str) -> Traits:
    return cast("Traits", import_module(f"{__name__}.{module}").TRAITS)


@cache
def plane_coder(module: str) -> PlaneCoder:
    return cast("PlaneCoder", import_module(f"{__name__}.{module}"))


@cache
def mosaic_coder(module: str) -> MosaicCoder:
    return cast("MosaicCoder", import_module(f"{__name__}.{module}"))


def number_of(module: str) -> int:
    return _NUMBERED.index(module)


def read_module(cursor: Cursor) -> str:
    return cursor.choice(_NUMBERED, "coder")


def that(takes: Callable[[Traits], object]) -> str:
    """The coders whose traits pass a test, as an error message lists them."""
    return " or ".join(name for name in CODERS if takes(traits(name)))
