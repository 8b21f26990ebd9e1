"""The HTML of a notebook's panel. It is built as a tree, so that no text can become markup."""

from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, SubElement, tostring

from xstt_codec.display.cards import Card
from xstt_codec.display.facts import Facts, main_metadata, plain

_LONGEST_NAME = 300
_KEYS_IN_CAPTION = 4


def panel(title: str, facts: Facts, cards: Sequence[Card], count: int | None) -> str:
    """`count` is the number of frames that the cards were taken from, or None for a lone frame."""
    # Without the last two, MathJax would typeset whatever lies between two dollar signs.
    root = Element("div", {"class": "xstt-panel tex2jax_ignore mathjax_ignore"})
    SubElement(root, "style").text = (files(__package__) / "assets/notebook.css").read_text("utf-8")
    _add(root, "div", "title", plain(title, _LONGEST_NAME))
    body = _add(root, "div", "body")
    pictures = _add(body, "div", "lone" if count is None else "pictures")
    for card in cards:
        _add_card(pictures, card, captioned=count is not None)
    listing = _add(body, "div", "facts")
    for label, text in facts:
        _add(listing, "span", "dim", label)
        _add(listing, "span", "value", text)
    if count and count > len(cards):
        _add(root, "div", "dim", f"Showing the first {len(cards)} of {count:,} frames.")
    return tostring(root, "unicode", method="html")


def _add_card(parent: Element, card: Card, captioned: bool) -> None:
    figure, name = _add(parent, "div", "card"), plain(card.name, _LONGEST_NAME)
    if card.picture:
        url = "data:image/jpeg;base64," + b64encode(card.picture).decode()
        SubElement(figure, "img", src=url, alt="Thumbnail")
    if captioned:
        _add(figure, "div", "value", name)
        for key, text in main_metadata(card.metadata, _KEYS_IN_CAPTION):
            _add(figure, "div", "caption", f"{key}: {text}")
    for remark in card.remarks:
        _add(figure, "div", "fault" if card.damaged else "dim", remark)


def _add(parent: Element, tag: str, role: str, text: str = "") -> Element:
    element = SubElement(parent, tag, {"class": f"xstt-{role}"})
    element.text = text
    return element
