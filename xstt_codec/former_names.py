"""The modules that earlier releases kept their names in, since pickles refer to them."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# For each former module: where its names went, and those names.
_MOVED = {
    "archive.catalog": {"archive.layout.catalog": "Entry"},
    "archive.contents": {"archive.layout.contents": "Contents Outdated Place"},
    "archive.creating": {"archive.write.create": "create", "archive.write.report": "Report"},
    "archive.documents": {"archive.layout.documents": "Stack"},
    "archive.editing": {"archive.layout.edit_records": "Edit StackEdit"},
    "archive.frames": {"archive.read.frames": "StoredFrame"},
    "archive.reading": {"archive.read.archive": "Archive open"},
    "archive.removing": {"archive.write.remove": "remove"},
    "archive.runs": {"archive.write.report": "Report"},
    "archive.shards": {"archive.layout.shards": "Grid=ChunkGrid"},
    "archive.stores": {"archive.store.backends": "LocalStore RemoteStore"},
    "archive.views": {"archive.read.dask_view": "_Frames"},
    "noise_fit": {"noise.estimation": "estimate_noise"},
    "raw.compressing": {"raw.storing.compress": "Compressed compress"},
    "raw.dng": {"raw.formats.dng.writing": "write_dng"},
    "raw.dng.writing": {"raw.formats.dng.writing": "write_dng"},
    "raw.frame": {"frames": "RawFrame", "raw.model.errors": "Unsupported"},
    "raw.originals.rebuilding": {"raw.originals.original": "NoOriginal"},
    "raw.restoring": {"raw.storing.restore": "restore"},
    "raw.sources": {"raw.model.errors": "ColourPicture"},
    "raw.tiff_structure": {"raw.model.errors": "CutShort"},
    "recording.recovering": {"recording.recovery": "Recovered recover"},
    "tile_info": {"tiles.info": "TileInfo"},
    "tiles.describing": {"tiles.info": "TileInfo"},
}
# The same for modules that are still there.
_LEFT = {
    "decoding": {"decoding.reader": "Reader StreamInfo decode info"},
    "encoding": {"recording.writer": "Writer"},
    "raw.originals.placement": {"raw.model.errors": "NotRestorable"},
}


def install() -> None:
    """Each stands in `sys.modules`, and imports nothing until one of its names is asked for."""
    for former, homes in _MOVED.items():
        module = ModuleType(f"{__package__}.{former}", "Names that have moved.")
        vars(module)["__getattr__"] = partial(_find, homes)
        sys.modules.setdefault(module.__name__, module)


def serve_from(module: str) -> None:
    """Let a module that is being imported find the names that have left it."""
    homes = _LEFT[module.partition(".")[2]]
    vars(sys.modules[module])["__getattr__"] = partial(_find, homes)


def _find(homes: dict[str, str], wanted: str) -> Any:
    for home, names in homes.items():
        for name in names.split():
            former, _, present = name.partition("=")
            if former == wanted:
                return getattr(import_module(f"{__package__}.{home}"), present or former)
    raise AttributeError(wanted)
