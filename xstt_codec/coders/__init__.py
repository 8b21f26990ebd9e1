"""Coders turn the four planes of a tile into bytes and back, one module each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor
from xstt_codec.transforms.choice import Search

# The modules of this package. Streams name a coder by its position here: add new ones at the end.
CODERS = ("jpeg2000", "htj2k", "rans")
LOSS_TARGETS = ("bpp", "rmse", "max_error", "noise")


@dataclass(frozen=True)
class Traits:
    """What a coder takes."""

    search: Search | None  # How hard to look for a transform. None if it takes no transform.
    plane_type: type[np.integer] = np.int32
    losses: tuple[str, ...] = LOSS_TARGETS


class Coder(Protocol):
    """What the module of every coder provides. Planes hold integers, and are of equal size."""

    TRAITS: Traits

    def encode(self, planes: Planes, levels: Sequence[int]) -> bytes:
        """Code the planes exactly. `levels` advises how many wavelet levels suit each."""

    def decode(self, cursor: Cursor, planes: Planes) -> None:
        """Fill the planes from what `encode` or `encode_lossy` wrote."""


class LossyCoder(Coder, Protocol):
    """A coder that also serves `rmse` and `bpp`."""

    def encode_lossy(self, planes: Planes, rmse: float) -> tuple[bytes, float]:
        """Code float32 planes to about `rmse`. Also return the factor they were scaled by."""


@cache
def load(name: str) -> Coder:
    return cast("Coder", import_module(f"{__name__}.{name}"))


def load_lossy(name: str) -> LossyCoder:
    return cast("LossyCoder", load(name))


def that(takes: Callable[[Traits], object]) -> str:
    """The coders whose traits pass a test, as an error message lists them."""
    return " or ".join(name for name in CODERS if takes(load(name).TRAITS))
