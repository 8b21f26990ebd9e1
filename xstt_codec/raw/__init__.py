"""Camera files and saved mosaics in; their originals, DNG files and previews out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xstt_codec.raw.compressing import Compressed, compress
    from xstt_codec.raw.dng.writing import write_dng
    from xstt_codec.raw.frame import RawFrame
    from xstt_codec.raw.previews import preview
    from xstt_codec.raw.reading import read
    from xstt_codec.raw.restoring import restore

__all__ = ["Compressed", "RawFrame", "compress", "preview", "read", "restore", "write_dng"]

_HOMES = {
    "Compressed": "compressing",
    "RawFrame": "frame",
    "compress": "compressing",
    "preview": "previews",
    "read": "reading",
    "restore": "restoring",
    "write_dng": "dng.writing",
}


def __getattr__(name: str) -> Any:
    """Load names on first use, so that listing a folder costs neither NumPy nor LibRaw."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
