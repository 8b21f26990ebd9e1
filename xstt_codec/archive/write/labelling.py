"""The pattern and metadata that a run gives each frame, which may depend on its name."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.outcomes import explain
from xstt_codec.raw.model.labels import Labels

OfName = Callable[[str], Any]


@dataclass(frozen=True)
class Labeller:
    """The `fixed` labels, and a function in place of either. They run in the caller alone."""

    fixed: Labels
    pattern: OfName | None = None
    metadata: OfName | None = None

    def labels(self, name: str, file: str, own: Mapping[str, Any]) -> Labels:
        """The run's metadata overrules the source's `own`."""
        if not (self.pattern or self.metadata or own):
            return self.fixed
        pattern = _ask("pattern", self.pattern, name, file) or self.fixed.pattern
        metadata = _ask("metadata", self.metadata, name, file)
        given = self.fixed.metadata if metadata is None else Labels.parse(None, metadata).metadata
        return Labels.parse(pattern, {**own, **given})


def _ask(option: str, function: OfName | None, name: str, file: str) -> Any:
    """If the function does not know a frame of several, it is asked for their file."""
    if function is None:
        return None
    try:
        try:
            answer = function(name)
        except LookupError:
            if file and (answer := function(file)) is not None:
                return answer
            raise
        if answer is None and file:
            with suppress(Exception):  # It has answered for the frame, so need not know the file.
                return function(file)
        return answer
    except Exception as error:
        raise XSTTError(f"the function for its {option} raised {explain(error)}") from error
