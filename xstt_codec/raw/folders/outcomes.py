"""Outcomes: what became of each source of a run, for its report and its summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import NoMosaic

STAYS_LOSSLESS = "it stays lossless"  # How a warning starts if a source shows no usable noise.


class Fate(Enum):
    DONE = auto()
    ALREADY_DONE = auto()
    CHANGED = auto()  # What an earlier run stored under its name is not what this one would.
    FAILED = auto()
    SKIPPED = auto()  # It is no source.
    REMOVED = auto()  # A stored frame that its file no longer gives.


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of a file, or of a frame.

    Attributes
    ----------
    cause
        Why it failed or was skipped, or what has changed.
    no_original
        Why its file cannot be restored, if it is stored and that is so.
    file
        The name of its file, if it is one frame of several.
    replaces
        Whether it took the place of a stored frame.
    warnings
        What its user must hear of, though nothing failed.
    details
        Further facts, as the command's JSON gives them.
    """

    fate: Fate
    name: str = ""
    cause: str = ""
    bytes_before: int = 0
    bytes_after: int = 0
    no_original: str | None = None
    file: str = ""
    replaces: bool = False
    warnings: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def failed(cls, cause: str, name: str = "") -> Self:
        return cls(Fate.FAILED, name, cause)

    @classmethod
    def of_error(cls, error: Exception, subject: str | None = None) -> Self:
        fate = Fate.SKIPPED if isinstance(error, NoMosaic) else Fate.FAILED
        return cls(fate, cause=explain(error, subject))

    def of_source(self, name: str, searched: Path | None = None) -> Self:
        """With its name. Only a file that was `searched` out can be skipped, under that path."""
        if self.fate is not Fate.SKIPPED:
            return replace(self, name=name)
        return replace(
            self, name=str(searched or name), fate=self.fate if searched else Fate.FAILED
        )

    @property
    def grew(self) -> bool:
        """A copy of a shard may gain a label, which is not worth a mention."""
        is_larger = self.bytes_after > self.bytes_before and not self.details.get("copied")
        return self.fate is Fate.DONE and is_larger


def explain(error: Exception, subject: str | None = "") -> str:
    """The cause in one line. It names any file but the known `subject`, and with None no file."""
    if isinstance(error, OSError) and error.strerror:
        is_known = error.filename is None or subject in (None, str(error.filename))
        return error.strerror if is_known else f"{error.filename}: {error.strerror}"
    if isinstance(error, XSTTError | OSError | ImportError):
        return str(error)
    return " ".join(f"{type(error).__name__}: {error}".split())
