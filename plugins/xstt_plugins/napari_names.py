"""Keeping names plain text in napari, whose labels and tooltips take one with a tag for HTML."""

import re
import sys
import threading
from pathlib import Path

_MARKUP = re.compile("<|&(?=lt;)")  # What `Qt.mightBeRichText` looks for.


def layer_name(name: str) -> str:
    """An invisible word joiner breaks each tag."""
    return _MARKUP.sub("\\g<0>\N{WORD JOINER}", name)


def keep_file_name_plain(path: Path) -> None:
    """The status bar of napari 0.10 shows the file's own name, which no reader can change."""
    widgets, core = sys.modules.get("qtpy.QtWidgets"), sys.modules.get("qtpy.QtCore")
    may_touch_widgets = threading.current_thread() is threading.main_thread()
    if widgets and core and may_touch_widgets and _MARKUP.search(path.name):
        for widget in widgets.QApplication.allWidgets():
            if isinstance(widget, widgets.QLabel) and widget.objectName() == "layer_base status":
                widget.setTextFormat(core.Qt.TextFormat.PlainText)
