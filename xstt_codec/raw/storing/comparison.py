"""Comparison: the one decision whether a source is stored already, in a file or an archive."""

import math
from abc import ABC, abstractmethod
from collections.abc import Set
from enum import Enum, auto
from typing import NamedTuple

from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.storing.intake import Terms


class Differs(Enum):
    """In what a stored thing differs from the one that a run would store."""

    CONTENT = auto()
    CONTENT_OR_LOSS = auto()  # Loss hides whether it is this picture or one much like it.
    FURTHER_FRAMES = auto()  # It was made of this source, and has since been appended to.
    OPTIONS = auto()  # It is this picture, read, labelled or coded in another way.
    UNWANTED_ORIGINAL = auto()
    PRIVATE_METADATA = auto()
    NO_ORIGINAL = auto()  # The run would keep one, if the source can be rebuilt.


class Difference(NamedTuple):
    kind: Differs
    text: str

    @property
    def is_in_picture(self) -> bool:
        """Or else only in what is kept beside it."""
        beside = Differs.UNWANTED_ORIGINAL, Differs.PRIVATE_METADATA, Differs.NO_ORIGINAL
        return self.kind not in beside


STORED_WITHOUT = "an earlier run stored only its pixels and tags"
_OTHER_CONTENT = "its content is not what was stored"
_OTHER_VALUES = (
    "it is read as other values than were stored, which were read with another packing, "
    "byte order, array name, noise or release"
)
_PRIVATE = "it was stored earlier with private metadata, such as GPS data"


class Stored(ABC):
    """What lies under a source's name: an .xstt file, or a frame of an archive.

    Attributes
    ----------
    source_sha256
        The hash of its source, or None if it records none.
    original, may_have_original
        Whether it holds an original, and whether a thing of its kind can.
    private
        Whether it has no original, but metadata that this run is asked to leave out.
    """

    shape: tuple[int, ...]
    dtype_name: str
    pattern: str | None
    lossless: bool
    source_sha256: str | None
    original: bool
    may_have_original = True
    private = False

    @abstractmethod
    def has_values(self, clip: Clip, terms: Terms) -> bool:
        """Whether it is as near to a clip of its shape and dtype as the terms promise."""

    def has_labels(self, clip: Clip, terms: Terms) -> bool:
        """Whether it has the rest of what the run would store with these values."""
        return True


def find_difference(
    stored: Stored, terms: Terms, hashes: tuple[str, ...] | None, clip: Clip | None
) -> Difference | None:
    """Why `stored` does not stand for a source, or None if it does.

    Parameters
    ----------
    hashes
        The source's, in each form that may have been recorded. None if its stamp has shown it to be
        the same file.
    clip
        The source as this run reads it. None if a record shows that it was read in the same way.
    """
    other_form = _other_form(stored, terms, clip) if clip is not None else {}
    text = f"its {' as stored, and its '.join(other_form.values())} as stored" if other_form else ""
    if hashes is not None and stored.source_sha256 not in (None, *hashes):
        return Difference(Differs.CONTENT, text or _OTHER_CONTENT)
    if clip is not None and (kind := _other_reading(stored, terms, clip, other_form.keys())):
        return Difference(kind, text or _OTHER_VALUES)
    if stored.original and terms.originals == "no":
        return Difference(Differs.UNWANTED_ORIGINAL, "it was stored earlier with its original")
    if stored.private:
        return Difference(Differs.PRIVATE_METADATA, _PRIVATE)
    if terms.keeps_originals and stored.may_have_original and not stored.original:
        return Difference(Differs.NO_ORIGINAL, STORED_WITHOUT)
    return None


def _other_form(stored: Stored, terms: Terms, clip: Clip) -> dict[str, str]:
    """How the shape, dtype and pattern differ. A run that gives no pattern contradicts none."""
    pattern = clip.pattern if clip.pattern or terms.labels.pattern else stored.pattern
    facts = {
        "shape": (clip.shape, stored.shape),
        "dtype": (clip.dtype.name, stored.dtype_name),
        "pattern": (pattern or "none", stored.pattern or "none"),
    }
    return {key: f"{key} is {new}, not {old}" for key, (new, old) in facts.items() if new != old}


def _other_reading(stored: Stored, terms: Terms, clip: Clip, other: Set[str]) -> Differs | None:
    """The same file gives other pixels under another layout. Only its hash shows that it is one."""
    is_same_source = stored.source_sha256 is not None
    if other - {"pattern"}:
        are_alike = clip.shape[-2:] == stored.shape[-2:] and "dtype" not in other
        if is_same_source and are_alike and math.prod(stored.shape) > math.prod(clip.shape):
            return Differs.FURTHER_FRAMES
        return Differs.OPTIONS if is_same_source else Differs.CONTENT
    has_values = stored.has_values(clip, terms)
    if has_values and not other and stored.has_labels(clip, terms):
        return None
    if is_same_source or (has_values and stored.lossless):
        return Differs.OPTIONS
    return Differs.CONTENT if stored.lossless else Differs.CONTENT_OR_LOSS
