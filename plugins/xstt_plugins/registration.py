"""The entries in imageio's and Pillow's tables. The plugins themselves load on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

EXTENSION = ".xstt"
PILLOW_FORMAT = "XSTT"
# A copy of the container's, so that looking at other formats' files never loads the codec.
SIGNATURE = b"\x89XSTT\r\n\x1a"


def _register_imageio() -> None:
    from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins

    if "xstt" in known_plugins:
        return
    # Without an extension imageio tries its plugins in order, and its Pillow plugin would take
    # our streams. So a reader that knows our signature goes first. The writer must stay last.
    module = "xstt_plugins.imageio_plugin"
    others = list(known_plugins)
    known_plugins["xstt-sniffer"] = PluginConfig("xstt-sniffer", "XSTTSniffer", module)
    for name in others:
        known_plugins[name] = known_plugins.pop(name)
    known_plugins["xstt"] = PluginConfig("xstt", "XSTTPlugin", module)
    # imageio 2.38 lowers the case of a file's suffix, but not that of `extension=`.
    for extension in (EXTENSION, EXTENSION.upper()):
        entry = FileExtension(extension=extension, priority=["xstt"], name="Raw camera mosaic")
        known_extensions[extension] = [entry]


def _register_pillow() -> None:
    from PIL import Image

    Image.register_open(
        PILLOW_FORMAT, _deferred("XSTTImageFile"), lambda prefix: prefix.startswith(SIGNATURE)
    )
    Image.register_save(PILLOW_FORMAT, _deferred("save_frame"))
    Image.register_save_all(PILLOW_FORMAT, _deferred("save_frames"))
    Image.register_extension(PILLOW_FORMAT, EXTENSION)


def _deferred(name: str) -> Callable[..., Any]:
    """Call into the Pillow plugin, which needs PIL.ImageFile: that may be half imported now."""
    return lambda *arguments: getattr(import_module("xstt_plugins.pillow_plugin"), name)(*arguments)


REGISTER = {"imageio": _register_imageio, "PIL.Image": _register_pillow}
