"""The record of an edit, which says what a removal or a replacement is about to change."""

import json
import re
import zlib
from dataclasses import dataclass

from xstt_codec.archive.layout import catalog
from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.store.backends import STAGING, Store
from xstt_codec.errors import CorruptDataError

_STAGED_OR_SHARD = re.compile(rf"{STAGING}/[0-9a-f]+|mosaics_\d+/c\.\d+\.0\.0")


@dataclass(frozen=True)
class StackEdit:
    """A stack's new length, and for each place that changes, its row and where its shard waits.

    A shard that has been lost waits nowhere.
    """

    number: int
    old_length: int
    length: int
    rows: dict[int, Row]
    waiting: dict[int, str | None]


@dataclass(frozen=True)
class Edit:
    """The record of an edit. `version` is the archive's once the edit is finished.

    `removed` has the names that go, so that a killed `remove` can be repeated without an error.
    """

    version: int
    removed: list[str]
    stacks: list[StackEdit]


def read_edit(store: Store, key: str, stack_count: int) -> Edit:
    try:
        record = json.loads(zlib.decompress(store.read(_checked(key))))
        changes = [
            StackEdit(
                range(stack_count)[each["number"]],
                int(each["old_length"]),
                int(each["length"]),
                {int(at): catalog.checked_row(row, "full") for at, row in each["rows"].items()},
                {int(at): it and _checked(it) for at, it in each["waiting"].items()},
            )
            for each in record["stacks"]
        ]
        return Edit(int(record["version"]), list(record["removed"]), changes)
    except (FileNotFoundError, AttributeError, LookupError, TypeError, ValueError, zlib.error):
        raise CorruptDataError(
            f"the archive is damaged: {key}, the record of an unfinished edit, cannot be read"
        ) from None


def _checked(key: str) -> str:
    """A record must not make a writer move a file from outside the archive."""
    if not _STAGED_OR_SHARD.fullmatch(key):
        raise ValueError(key)
    return key
