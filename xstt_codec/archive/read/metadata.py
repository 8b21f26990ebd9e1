"""A stored frame's metadata, read from the catalog a page at a time."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.layout.contents import Outdated, Place, current_page, find_again
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import XSTTError

_PAGES = 4
Item = TypeVar("Item")


class PageCache:
    """Holds the pages that were read last, for the frames of one open archive."""

    def __init__(self) -> None:
        self._last: dict[object, list[Row]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return PageCache, ()

    def metadata(self, store: Store, place: Place) -> dict[str, Any]:
        """A copy. Follows a frame that an edit has moved."""
        while True:
            with suppress(Outdated):
                return copy.deepcopy(dict((place.row or self._row(store, place))["metadata"]))
            place = find_again(store, place)

    def _row(self, store: Store, place: Place) -> Row:
        page, row = divmod(place.number, catalog.PAGE_FRAMES)
        wanted = store.location, place.revision, place.stack.number, page
        if row >= len(rows := self._last.get(wanted, [])):  # A page grows while it is written.
            rows = current_page(store, place.revision, place.stack, "full", page)
            self._last = dict([*self._last.items()][1 - _PAGES :]) | {wanted: rows}
        return rows[row]


def read_ahead(
    items: Sequence[Item], place_of: Callable[[Item], Place], read: Callable[[Item], object]
) -> None:
    """In the catalog's order, if they come in another, in which each would cost a whole page."""
    orders = [place_of(it).order for it in items]
    if orders != sorted(orders):
        for item in sorted(items, key=lambda it: place_of(it).order):
            with suppress(OSError, XSTTError):  # It comes again when the item's turn does.
                read(item)
