"""The reader that napari.yaml names. napari asks it of every folder, so it imports little."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Layer = tuple[Any, dict[str, Any], str]  # The data, the keywords of its layer, and its kind.


def get_reader(path: Paths) -> Callable[[Paths], list[Layer]] | None:
    """None unless every path is an .xstt file or an archive."""
    paths = _each(path)
    return read if paths and all(_is_stream(it) or _is_archive(it) for it in paths) else None


def read(path: Paths) -> list[Layer]:
    """A lazy image layer for each file, and for each stack of an archive."""
    from xstt_plugins.napari_layers import archive_layers, stream_layer
    from xstt_plugins.napari_names import keep_file_name_plain

    layers = []
    for each in _each(path):
        keep_file_name_plain(each)
        layers += archive_layers(each) if each.is_dir() else [stream_layer(each)]
    return layers


def _each(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [*map(Path, path)]


def _is_stream(path: Path) -> bool:
    return path.suffix.lower() == ".xstt" and path.is_file()


def _is_archive(path: Path) -> bool:
    try:
        return "xstt_archive" in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (KeyError, OSError, RecursionError, TypeError, ValueError):
        return False
