"""Safe paths: a stored name as a path that stays in the folder that the user gave."""

from pathlib import Path

from xstt_codec.errors import XSTTError


def path_within(folder: Path, name: str) -> Path:
    """A stored name is whatever its writer chose, and a link can lead anywhere."""
    relative = Path(name)
    plain = relative.parts and not (relative.anchor or ".." in relative.parts or "\0" in name)
    if not (plain and (folder / relative).resolve().is_relative_to(folder.resolve())):
        raise XSTTError(f"the name leads outside {folder}")
    return folder / relative
