"""Files of several named arrays, .npz and .mat: choosing the picture, and keeping the rest."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NoMosaic, NotRestorable
from xstt_codec.raw.model.plain_values import plain_value
from xstt_codec.raw.originals.placement import Placement

KEPT = "variables"
_MOST_LETTERS = 2**12
_MOST_NUMBERS = 64  # Room for a colour matrix, or a grid of black levels.
_MOST_KEPT, _MOST_LISTED = 256, 16


@dataclass(frozen=True)
class Variable:
    """What a file holds under one name. Nothing of it has been read but its header.

    Attributes
    ----------
    kind
        As in NumPy: "i", "u" or "f" for numbers, "b" for truth values, and "U" for text. Any other
        kind, such as "O" for a struct, is never read.
    value
        Reads it, as an array or a text.
    clip
        Reads it as the file's picture.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    value: Callable[[], Any]
    clip: Callable[[], Clip]

    @property
    def holds_numbers(self) -> bool:
        return self.kind in ("i", "u", "f")

    @property
    def is_small(self) -> bool:
        most = _MOST_LETTERS if self.kind == "U" else _MOST_NUMBERS
        return math.prod(max(1, side) for side in self.shape) <= most


def read_chosen(variables: Sequence[Variable], name: str | None) -> Clip:
    """The array of that name, or else the only picture, with the small variables as metadata."""
    chosen = _choose(variables, name)
    others = [it for it in variables if it is not chosen]
    kept = dict(_values(others))
    left_out = [it.name for it in others if it.name not in kept]
    noted = {"array_name": chosen.name, KEPT: kept, "variables_left_out": left_out}
    clip = chosen.clip()
    return replace(
        clip,
        metadata=clip.metadata | {key: it for key, it in noted.items() if it},
        locate=partial(_naming, left_out, clip.locate),
        locate_planes=partial(_naming, left_out, clip.locate_planes),
    )


def _choose(variables: Sequence[Variable], name: str | None) -> Variable:
    for repeated, count in Counter(it.name for it in variables).items():
        if count > 1:
            raise XSTTError(f"the file is damaged: {count} of its arrays are named {repeated!r}")
    if name is not None:
        chosen = next((it for it in variables if it.name == name), None)
        if chosen is None:
            raise XSTTError(f"the file has no array {name!r}: it holds {_listed(variables)}")
        if not chosen.holds_numbers:
            raise XSTTError(f"{name!r} is no full array of real numbers, so it is no mosaic")
        return chosen
    grids = [it for it in variables if it.holds_numbers and sum(n > 1 for n in it.shape) > 1]
    pictures = [it for it in grids if not it.is_small] or grids
    if not pictures:
        raise NoMosaic(f"the file has no array that could be a mosaic: {_listed(variables)}")
    if pictures[1:]:
        raise XSTTError(
            f"the file holds {len(pictures)} arrays, {_listed(pictures)}: "
            "choose one with --array-name, or array_name="
        )
    return pictures[0]


def _values(variables: Sequence[Variable]) -> Iterator[tuple[str, Any]]:
    simple = [it for it in variables if (it.holds_numbers or it.kind in ("b", "U")) and it.is_small]
    for variable in simple[:_MOST_KEPT]:
        value = variable.value()
        with suppress(XSTTError):  # JSON has no infinity.
            yield variable.name, plain_value(value)


def _naming(
    left_out: list[str], locate: Callable[..., Iterable[Placement]], *where: object
) -> Iterable[Placement]:
    """Without an original these variables are lost with the file, so the reason names them."""
    try:
        return locate(*where)
    except NotRestorable as error:
        if not left_out:
            raise
        names = _some([*map(repr, left_out)])
        raise NotRestorable(f"{error}, and these variables are left out: {names}") from None


def _listed(variables: Sequence[Variable]) -> str:
    def described(it: Variable) -> str:
        has_shape = it.holds_numbers and it.shape
        return f"{it.name!r} ({'x'.join(map(str, it.shape))})" if has_shape else repr(it.name)

    return _some([*map(described, variables)]) or "nothing"


def _some(words: list[str]) -> str:
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
