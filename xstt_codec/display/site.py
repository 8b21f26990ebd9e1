"""A gallery's files: one page that lists all frames, and the parts that it loads on demand."""

import hashlib
import html
import json
from collections.abc import Callable
from importlib.resources import files
from string import Template
from typing import Any

from xstt_codec.display.cards import Card
from xstt_codec.display.facts import all_metadata, main_metadata, plain
from xstt_codec.support.wording import counted, size

PAGE, PARTS = "index.html", "xstt-gallery"
_BATCH = 100  # Frames whose details share a file.
_SEARCHED_KEYS = 64


class Site:
    """Takes cards one at a time, and holds little of each.

    `save` is given each part's relative path and content. A part is named by its hash, so that
    neither a browser's cache nor an interrupted run can put a picture under another frame's name.
    """

    def __init__(self, title: str, save: Callable[[str, bytes], None]) -> None:
        self._title, self._save = title, save
        self.parts: set[str] = set()
        self._frames: list[dict[str, Any]] = []
        self._waiting: list[dict[str, Any]] = []
        self._batches: list[str] = []

    def add(self, card: Card) -> None:
        before, after = card.source_bytes or card.array_bytes, card.stored_bytes
        searched = card.form + main_metadata(card.metadata, _SEARCHED_KEYS)
        self._frames.append(
            {
                "name": plain(card.name),
                "picture": card.picture and self._part(card.picture, ".jpg"),
                "sizes": _change(before, after) if before and after else "",
                "status": card.status,
                "words": " ".join(f"{key}={text}" for key, text in searched),
            }
        )
        self._waiting.append(
            {
                "facts": card.facts,
                "metadata": all_metadata(card.metadata),
                "histogram": card.histogram and card.histogram._asdict(),
                "remarks": card.remarks,
            }
        )
        if len(self._waiting) == _BATCH:
            self._save_details()

    def page(self, bytes_before: int, bytes_after: int) -> bytes:
        """Save the remaining parts, and return the page. The sizes are those of all frames."""
        self._save_details()
        totals = [counted(len(self._frames), "frame")]
        totals += [_change(bytes_before, bytes_after)] if bytes_before else []
        for status in "Damaged", "Not shown":
            if count := sum(it["status"] == status for it in self._frames):
                totals.append(f"{count:,} {status.lower()}")
        listing = {"frames": self._frames, "details": self._batches, "batch": _BATCH}
        page = Template(_asset("gallery.html").decode()).substitute(
            title=html.escape(plain(self._title)),
            totals=" · ".join(totals),
            style=self._part(_asset("gallery.css"), ".css"),
            script=self._part(_asset("gallery.js"), ".js"),
            listing=_json(listing),
        )
        return page.encode()

    def _save_details(self) -> None:
        """As a script, since a page that is opened from disk may not fetch JSON."""
        if self._waiting:
            call = f"receiveDetails({len(self._batches)},{_json(self._waiting)});\n"
            self._batches.append(self._part(call.encode(), ".js"))
            self._waiting = []

    def _part(self, content: bytes, suffix: str) -> str:
        name = f"{PARTS}/{hashlib.sha256(content).hexdigest()[:24]}{suffix}"
        if name not in self.parts:
            self._save(name, content)
            self.parts.add(name)
        return name


def _change(before: int, after: int) -> str:
    return f"{size(before)} → {size(after)} ({after / before:.0%})"


def _asset(name: str) -> bytes:
    return (files(__package__) / "assets" / name).read_bytes()


def _json(value: object) -> str:
    """In ASCII and without "<", so that no text can end the script that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
