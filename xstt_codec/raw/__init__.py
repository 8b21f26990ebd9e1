"""Camera files and saved mosaics in; their originals, DNG files and previews out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xstt_codec.frames import RawFrame
    from xstt_codec.raw.formats.dng.writing import write_dng
    from xstt_codec.raw.previews import preview
    from xstt_codec.raw.reading import read
    from xstt_codec.raw.storing.compress import Compressed, compress
    from xstt_codec.raw.storing.restore import restore

__all__ = ["Compressed", "RawFrame", "compress", "preview", "read", "restore", "write_dng"]

_HOMES = {
    "Compressed": ".storing.compress",
    "RawFrame": "..frames",
    "compress": ".storing.compress",
    "preview": ".previews",
    "read": ".reading",
    "restore": ".storing.restore",
    "write_dng": ".formats.dng.writing",
}


def __getattr__(name: str) -> Any:
    """Load names on first use, so that listing a folder costs neither NumPy nor LibRaw."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
