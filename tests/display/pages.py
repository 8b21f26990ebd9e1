"""Frames to show, and readers for the HTML that shows them."""

import base64
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from PIL import Image

from xstt_codec.raw import RawFrame

HOSTILE = "<img src=x onerror=alert(1)>"
HOSTILE_METADATA = {
    "note": "</script><script>alert(2)</script><!--",
    '"><svg onload=alert(3)>': "&amp; $title ${listing}",
    "__proto__": "</style>",
}
XTRANS = ["GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG"]
LEVELS = {"black_level": 0, "white_level": 4095, "white_balance": [1, 1, 1]}


def halves(shape=(96, 144), rows=("RG", "GB"), left="R", right="B"):
    """A mosaic that is lit in one colour on its left, and in another on its right."""
    y, x = np.indices(shape)
    letters = np.array([list(row) for row in rows])[y % len(rows), x % len(rows[0])]
    return np.where(letters == np.where(x < shape[1] // 2, left, right), 3000, 100).astype("u2")


def red_and_blue(shape=(96, 144), **metadata):
    return RawFrame(halves(shape), "RGGB", LEVELS | metadata)


def colours(picture):
    """The strongest colour in the middle of each half, or "-" where it is grey."""
    height, width = picture.shape[:2]
    pixels = picture[height // 2, [width // 4, 3 * width // 4]].astype(int)
    return "".join("RGB"[it.argmax()] if np.ptp(it) > 60 else "-" for it in pixels)


def decoded(data):
    with Image.open(io.BytesIO(data)) as picture:
        return np.array(picture)


def damage(path):
    data = bytearray(Path(path).read_bytes())
    data[len(data) // 3] ^= 0xFF
    Path(path).write_bytes(data)


def shard_of(store, number):
    return Path(store, "mosaics_0", f"c.{number}.0.0")


class Html(HTMLParser):
    """Its tags, attributes, texts and inline pictures."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.texts, self.pictures = [], set(), [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= dict(attrs).keys()
        if tag == "img":
            data = dict(attrs)["src"].removeprefix("data:image/jpeg;base64,")
            self.pictures.append(decoded(base64.b64decode(data)))

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, label):
        return self.texts[self.texts.index(label) + 1]

    def says(self, words):
        return any(words in text for text in self.texts)


def gallery_frames(site):
    """Each frame's entry with its details, by name, found as the page's script finds them."""
    texts = Html(Path(site, "index.html").read_text("utf-8")).texts
    listing = json.loads(next(it for it in texts if it.startswith('{"frames"')))
    details = []
    for name in listing["details"]:
        call = re.fullmatch(r"receiveDetails\(\d+,(.*)\);\n", Path(site, name).read_text("ascii"))
        details += json.loads(call[1])
    return {it["name"]: it | more for it, more in zip(listing["frames"], details, strict=True)}
