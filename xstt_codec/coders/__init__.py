"""Coders turn the four planes of a tile into bytes and back, one module each."""

from collections.abc import Sequence
from importlib import import_module
from typing import Protocol, cast

from xstt_codec.planes import Planes
from xstt_codec.wire import Cursor

# Streams name a coder by its position here: add new ones at the end.
CODERS = ("jpeg2000", "htj2k", "rans")


class Coder(Protocol):
    """What the module of every coder provides. Planes hold integers, and are of equal size."""

    def encode(self, planes: Planes, levels: Sequence[int]) -> bytes:
        """Code the planes exactly. `levels` advises how many wavelet levels suit each."""

    def decode(self, cursor: Cursor, planes: Planes) -> None:
        """Fill the planes from what `encode` or `encode_lossy` wrote."""


class LossyCoder(Coder, Protocol):
    """A coder that also serves `rmse` and `bpp`."""

    def encode_lossy(self, planes: Planes, rmse: float) -> tuple[bytes, float]:
        """Code float32 planes to about `rmse`. Also return the factor they were scaled by."""


def load(name: str) -> Coder:
    return cast("Coder", import_module(f"{__name__}.{name}"))


def load_lossy(name: str) -> LossyCoder:
    return cast("LossyCoder", load(name))
