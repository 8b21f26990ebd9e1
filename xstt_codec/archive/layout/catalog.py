"""The catalog: the names, hashes and metadata of a stack's frames, in pages of gzipped JSON.

A page is kept twice. The full one has the metadata. The brief one has only its plain values, so
that an archive opens quickly, and the full one stands in for it if it is damaged.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise, product
from typing import Any, Literal, NamedTuple

from xstt_codec.archive.layout.documents import ANNOTATED, EXTENDED, PLAIN, Stack, look_twice
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.model.labels import black_levels, lit_area
from xstt_codec.support.parallel import ordered_map

PAGE_FRAMES = 256
MAX_METADATA_BYTES = 2**20
_MAX_PAGE_BYTES = 2 * PAGE_FRAMES * MAX_METADATA_BYTES
_LONGEST_FACT = 256
_NO_FACTS = ("raw_version", "tags")

Kind = Literal["brief", "full"]
KINDS: tuple[Kind, ...] = ("full", "brief")
Row = dict[str, Any]


class Entry(NamedTuple):
    """What the catalog knows of a frame, but for its metadata. See docs/format-archive.md."""

    name: str
    size: int
    sha256: str
    source_sha256: str
    source_stamp: str
    original_size: int = 0
    original_sha256: str = ""
    reading: str = ""
    part: int = -1
    stripped: bool = False
    readers: int = 0
    lossy: bool = False
    suspect: bool = False
    incomplete: bool = False
    labels: str = ""
    source_loss: str = ""

    def labelled(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """The metadata that its source or its shard gives, as `label` has changed it since."""
        return with_labels(metadata, json.loads(self.labels)) if self.labels else metadata


def with_labels(metadata: Mapping[str, Any], labels: Mapping[str, Any]) -> dict[str, Any]:
    """None removes a key."""
    merged = {**metadata, **labels}
    return {key: it for key, it in merged.items() if it is not None or key not in labels}


def differ(one: object, other: object) -> bool:
    """As values of JSON, in which true is not 1."""
    return one != other or isinstance(one, bool) != isinstance(other, bool)


def check_size(metadata: dict[str, Any]) -> None:
    if len(json.dumps(metadata)) > MAX_METADATA_BYTES:
        raise XSTTError("the metadata is larger than an archive's limit of 1 MiB for a frame")


def page_key(stack: Stack, kind: Kind, page: int) -> str:
    return f"{stack.name}/catalog/{kind}-{page}.json.gz"


def pages(stack: Stack) -> range:
    return range(-(-stack.length // PAGE_FRAMES))


def read_page(store: Store, stack: Stack, kind: Kind, page: int) -> list[Row]:
    """The rows of the stored frames. A killed writer may have left more, which mean nothing."""
    return look_twice(store, partial(_read_page, store, stack, kind, page))


def _read_page(store: Store, stack: Stack, kind: Kind, page: int) -> list[Row]:
    wanted = min(PAGE_FRAMES, stack.length - page * PAGE_FRAMES)
    if wanted <= 0:
        return []
    key = page_key(stack, kind, page)
    if len(rows := rows_on(store, key, kind)) < wanted:
        raise _damaged(key)
    return rows[:wanted]


def rows_on(store: Store, key: str, kind: Kind) -> list[Row]:
    try:
        content = json.loads(_unzip(store.read(key)))
        rows = [checked_row(row, kind) for row in content["frames"]]
        for before, row in pairwise(rows):
            for repeated in row.pop("repeats", ()):
                row["metadata"][repeated] = before["metadata"][repeated]
        if content["path"] == key:
            return rows
    except FileNotFoundError:
        raise CorruptDataError(f"the catalog page {key} is missing") from None
    except (LookupError, RecursionError, TypeError, ValueError, zlib.error):
        pass
    raise _damaged(key)


def may_have_lossy_source(page: bytes) -> bool:
    """A page that is damaged cannot deny it."""
    with suppress(LookupError, RecursionError, TypeError, ValueError, zlib.error):
        return any("lossy" in row for row in json.loads(_unzip(page))["frames"])
    return True


def _damaged(key: str) -> CorruptDataError:
    return CorruptDataError(f"the catalog page {key} is damaged")


def _unzip(data: bytes) -> bytes:
    if data.startswith(b'{"path":'):
        # A web server declared the page as gzip-encoded, so the client unzipped and tested it.
        return data
    stream = zlib.decompressobj(wbits=31)
    text = stream.decompress(data, _MAX_PAGE_BYTES)
    if not stream.eof:  # The CRC comes last, and has not been tested.
        raise ValueError("the page is cut short, or too large")
    return text


def checked_row(row: Row, kind: Kind) -> Row:
    """The row with its defaults. Raises LookupError or TypeError if it is none."""
    row = Entry._field_defaults | row
    typed = all(type(row[name]) is type_ for name, type_ in Entry.__annotations__.items())
    if not (typed and (kind == "brief" or isinstance(row["metadata"], dict))):
        raise TypeError("not a row of the catalog")
    return row


def read_rows(
    store: Store, stack: Stack, frames: Collection[int], keep: Collection[int]
) -> dict[int, Row]:
    """Read the full pages of `frames`, and return the rows of those to `keep`."""
    return {
        at: row
        for page in {frame // PAGE_FRAMES for frame in frames}
        for at, row in enumerate(read_page(store, stack, "full", page), page * PAGE_FRAMES)
        if at in keep
    }


def read_entries(store: Store, stack: Stack) -> list[Entry]:
    def read(page: int) -> list[Entry]:
        try:
            rows = read_page(store, stack, "brief", page)
        except (CorruptDataError, PermissionError):  # A store may forbid what is missing.
            rows = read_page(store, stack, "full", page)
        return [entry_of(row) for row in rows]

    found = ordered_map(read, pages(stack), store.requests_at_once)
    return [entry for entries in found for entry in entries]


def places(entries_by_stack: list[list[Entry]]) -> dict[str, tuple[int, int]]:
    """The stack number and frame number of each name."""
    return {
        entry.name: (stack, frame)
        for stack, entries in enumerate(entries_by_stack)
        for frame, entry in enumerate(entries)
    }


def page_checks(store: Store, stack: Stack) -> list[tuple[str, Callable[[], object]]]:
    """Each page's key, with a function that raises if the page is damaged."""
    return [
        (page_key(stack, kind, page), partial(read_page, store, stack, kind, page))
        for page, kind in product(pages(stack), KINDS)
    ]


def entry_of(row: Row) -> Entry:
    return Entry._make(row[name] for name in Entry._fields)


def facts(metadata: dict[str, Any]) -> dict[str, Any]:
    """What suits a table: numbers, truth values and short text."""
    return {
        key: value
        for key, value in metadata.items()
        if isinstance(value, int | float)
        or (isinstance(value, str) and len(value) <= _LONGEST_FACT)
        if not (key in _NO_FACTS and metadata.get("raw_version"))
    }


def sensor_facts(metadata: dict[str, Any]) -> dict[str, Any]:
    """The black level's grid and the lit area, as plain values."""
    grid = black_levels(metadata) if isinstance(metadata.get("black_level"), list) else None
    black = {} if grid is None else {"black_level": float(grid.mean())}
    return black | {f"visible_{key}": it for key, it in (lit_area(metadata) or {}).items()}


def write_rows(store: Store, stack: Stack, rows: Mapping[int, Row], version: int) -> None:
    """Write fields by frame number. They update a stored frame's row, or follow the last."""
    for page in sorted({frame // PAGE_FRAMES for frame in rows}):
        first = page * PAGE_FRAMES
        known = dict(enumerate(read_page(store, stack, "full", page), first))
        frames = (at for at in range(first, first + PAGE_FRAMES) if at in known or at in rows)
        full = [known.get(at, {}) | rows.get(at, {}) for at in frames]
        for kind in KINDS:
            write_page(store, stack, kind, page, full, version)


def version_for(row: Row) -> int:
    """The earliest version of the layout that can hold it."""
    if row["lossy"] or row["labels"]:
        return ANNOTATED
    return EXTENDED if row["original_size"] or row["part"] >= 0 else PLAIN


def trim(store: Store, stack: Stack, version: int) -> None:
    """Drop the rows past the stack's end."""
    kept = {page_key(stack, kind, page) for page, kind in product(pages(stack), KINDS)}
    for name in store.children(f"{stack.name}/catalog"):
        if (key := f"{stack.name}/catalog/{name}") not in kept and name.endswith(".json.gz"):
            store.remove(key)
    if stack.length % PAGE_FRAMES:
        write_rows(store, stack, {stack.length - 1: {}}, version)


def _without_repeats(rows: list[Row]) -> Iterator[Row]:
    """The frames of a clip share tags that are too long for gzip to find again."""
    before: dict[str, Any] = {}
    for row in rows:
        metadata = row["metadata"]
        repeats = [
            key
            for key, value in metadata.items()
            if isinstance(value, str) and len(value) > _LONGEST_FACT and value == before.get(key)
        ]
        shorter = {"metadata": metadata | dict.fromkeys(repeats), "repeats": repeats}
        yield row | shorter if repeats else row
        before = metadata


def write_page(
    store: Store, stack: Stack, kind: Kind, page: int, rows: list[Row], version: int
) -> None:
    """From full rows. A default is left out."""
    if kind == "brief":
        rows = [
            entry_of(row)._asdict()
            | {"facts": facts(row["metadata"]), "sensor": sensor_facts(row["metadata"])}
            for row in rows
        ]
    elif version != PLAIN:
        rows = list(_without_repeats(rows))
    key, defaults = page_key(stack, kind, page), Entry._field_defaults.items()
    rows = [dict(item for item in row.items() if item not in defaults) for row in rows]
    text = json.dumps({"path": key, "frames": rows}, separators=(",", ":"))
    store.replace(key, gzip.compress(text.encode(), compresslevel=1, mtime=0))
